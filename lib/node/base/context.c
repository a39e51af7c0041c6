#include "node/base/context.h"

#include "util/sized.h"
#include "wire/keys.h"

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
