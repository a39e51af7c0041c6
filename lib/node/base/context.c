#include "node/base/context.h"

#include "util/sized.h"
#include "wire/keys.h"

/*
 * An exit refuses rows that are older than the node, so a step of the clock must not age the node.
 * While it is young it asks to run often, and does not count a longer pause.
 */
#define YOUTH (2 * SECOND)
#define YOUTH_STEP (50 * MS)

bool hnc_context_draw(struct context *context, uint8_t *to, size_t length)
{
    uint8_t counter[8];
    uint8_t out[KEY_BYTES];
    put_be(counter, context->draws++, sizeof counter);
    if (!hnc_keys_hmac(context->seed, counter, sizeof counter, out))
        return false;
    memcpy(to, out, length);
    return true;
}

bool hnc_context_draw_challenge(struct context *context, uint64_t *challenge)
{
    uint8_t bytes[8];
    if (!hnc_context_draw(context, bytes, sizeof bytes))
        return false;
    *challenge = get_be(bytes, sizeof bytes) | 1;
    return true;
}

bool hnc_context_init(struct context *context, const struct hnc_node_io *io,
                      const uint8_t seed[KEY_BYTES])
{
    sized_read(&context->io, sizeof context->io, io);
    memcpy(context->seed, seed, KEY_BYTES);
    context->now = CLOCK_OFFSET;
    uint8_t numbers[16];
    if (!hnc_context_draw(context, numbers, sizeof numbers))
        return false;
    context->random = get_be(numbers, 8);
    context->salt = get_be(numbers + 8, 8);
    return true;
}

static bool is_young(const struct context *context)
{
    return context->now < context->started + YOUTH;
}

void hnc_context_set_time(struct context *context, uint64_t now)
{
    uint64_t step = now + CLOCK_OFFSET - HNC_MIN(now + CLOCK_OFFSET, context->now);
    if (is_young(context) && step > YOUTH_STEP)
        context->started += step - YOUTH_STEP;
    context->now += step;
}

uint64_t hnc_context_next_run(const struct context *context)
{
    uint64_t next = is_young(context) ? context->now + YOUTH_STEP : HNC_NEVER;
    if (context->timers.first)
        next = earlier(next, context->timers.first->when);
    return next == HNC_NEVER ? next : next - CLOCK_OFFSET;
}

void hnc_context_tell(struct context *context, enum hnc_event event, size_t peer, size_t flow,
                      unsigned value)
{
    if (context->io.event && !context->configuring)
        context->io.event(context->io.context, event, peer, flow, value);
}

void hnc_context_begin_configuring(struct context *context)
{
    context->configuring = true;
}

void hnc_context_end_configuring(struct context *context, bool applied)
{
    context->configuring = false;
    if (applied && !context->started)
        context->started = context->now;
}

void hnc_context_note_restart(struct context *context)
{
    context->restarted = true;
}
