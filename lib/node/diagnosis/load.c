#include "node/diagnosis/load.h"

#include "node/endpoint/endpoint.h"
#include "node/endpoint/packer.h"

#define LEAST_WAITING 3U  /* datagrams */
#define MOST_AT_ONCE 512U /* in a millisecond */
/*
 * The load has a ceiling, since nothing else slows the sender where a link has no feedback, or a
 * relay runs an older release.
 */
#define CEILING_FACTOR 3.0 /* times what the other end receives */
#define CEILING_MEMORY 0.9
#define LEAST_CEILING 0.25 /* bytes a microsecond */
#define BURST_TIME (50.0 * MS)

static struct context *context_of(const struct load *load)
{
    return load->direction->flow->context;
}

bool hnc_load_is_on_backup(const struct direction *direction)
{
    for (size_t i = 0; i < direction->outputs->count; i++) {
        const struct hop *hop = direction->outputs->hop[i];
        if (hop_status(hop).state == PATH_ACTIVE &&
            (hop_is_backup(hop) || hop->peer->path->settings.backup))
            return true;
    }
    return false;
}

/*
 * The bytes to keep queued: enough that every path is used, and too few to be dropped. The
 * application's queued datagrams count towards this, so they take precedence.
 */
static size_t wanted_waiting(const struct load *load, const struct packer *packer, size_t size)
{
    const struct fq_limits *limits = &packer->limits;
    double rate = rate_of(&load->sent, context_of(load)->now);
    double wanted = fmin(fmax(rate * (double)limits->target / 2, (double)limits->backlog),
                         rate * (double)limits->span / 2);
    return HNC_MAX((size_t)wanted, LEAST_WAITING * size) + (packer->fq.count ? 0 : 2 * load->added);
}

static void fill(struct load *load)
{
    uint64_t now = context_of(load)->now;
    const struct packer *packer = hnc_endpoint_packer(load->direction, load->entry);
    size_t size = HNC_MAX(packer->capacity, RECORD_BYTES + SPEED_LOAD_BYTES) - RECORD_BYTES;
    size_t wanted = wanted_waiting(load, packer, size);
    uint8_t data[ROW_BYTES] = {0};
    hnc_speed_message_write(data, &(struct speed_message){.test = load->test});
    load->added = 0;
    while (packer->fq.bytes < wanted && load->added < MOST_AT_ONCE * size &&
           bucket_fill(&load->allowed, now, load->ceiling, load->ceiling * BURST_TIME)) {
        hnc_endpoint_send_to(load->direction, load->entry, CHANNEL_LOAD, data, size);
        load->allowed.tokens -= (double)size;
        load->added += size;
    }
    rate_add(&load->sent, now, (double)load->added);
}

static void on_timer(struct timer *timer)
{
    struct load *load = OWNER(timer, struct load, timer);
    struct context *context = context_of(load);
    if (context->now >= load->until)
        return;
    if (!hnc_load_is_on_backup(load->direction))
        fill(load);
    hnc_timer_by(&context->timers, timer, context->now + MS);
}

void hnc_load_begin(struct load *load, struct direction *direction, uint16_t entry, uint32_t test)
{
    *load = (struct load){.direction = direction,
                          .entry = entry,
                          .test = test,
                          .timer.fire = on_timer,
                          .ceiling = LEAST_CEILING};
}

void hnc_load_end(struct load *load)
{
    if (load->direction)
        hnc_timer_cancel(&context_of(load)->timers, &load->timer);
    load->direction = NULL;
}

void hnc_load_send(struct load *load, uint64_t until)
{
    load->until = until;
    if (until > context_of(load)->now && !load->timer.when)
        hnc_timer_by(&context_of(load)->timers, &load->timer, context_of(load)->now);
}

bool hnc_load_hear(struct load *load, const struct speed_message *message)
{
    uint32_t time = message->clock - load->latest.clock;
    if (load->heard && (time > INT32_MAX || message->bytes < load->latest.bytes))
        return false;
    double rate = (double)(message->bytes - load->latest.bytes) / fmax(time, BURST_TIME);
    load->ceiling =
        fmax(fmax(CEILING_MEMORY * load->ceiling, CEILING_FACTOR * rate), LEAST_CEILING);
    load->latest = *message;
    load->heard = true;
    return true;
}

void hnc_load_tell(const struct load *load, uint32_t channel, struct speed_message message)
{
    uint8_t bytes[SPEED_MESSAGE_BYTES];
    message.test = load->test;
    message.clock = (uint32_t)context_of(load)->now;
    message.bytes = load->received;
    hnc_speed_message_write(bytes, &message);
    hnc_endpoint_send_to(load->direction, load->entry, channel, bytes, sizeof bytes);
}
