#include "node/recovery/ack.h"

#include "util/rate.h"

#include <string.h>

#define URGENT_GAPS 24U      /* are acked at once, before they outgrow an ack */
#define URGENT_PACKETS 256U  /* likewise, so that the sender holds few rows */
#define COUNT_LAG (100 * MS) /* a packet that is later than this counts as lost */
#define LEAST_RANGES 16U
#define RANGES_PER_GAP (2 * ACK_TELLINGS)
#define MOST_FURTHER 4U
/*
 * Acks are spaced by a part of the queue that they meet, so on a link that they would fill, the
 * queue settles at this many times the spacing that fits.
 */
#define ACKS_PER_QUEUE 4.0
/* The spacing falls over many round trips. If it followed the queue down, both would oscillate. */
#define SPACING_MEMORY (4.0 * SECOND)
/* Acks that are under this share of what is sent do not cause its queue, and are left alone. */
#define HARMLESS_SHARE 0.1
#define USUAL_ACK_BYTES 80.0 /* on the link */
/* Every release waits for an ack at least this part of a round trip longer than it asks (rtt.c). */
#define SLACK_PER_RTT (1.0 / 8)

void hnc_acks_start(struct acks *acks, const struct window *window, uint64_t now)
{
    acks->counted = acks->count_until = window->top;
    acks->largest_at = now;
    memset(acks->largest, 0, sizeof acks->largest);
    memset(acks->late, 0, sizeof acks->late);
}

uint64_t hnc_acks_count_loss(struct acks *acks, const struct window *window, struct loss_stats *in,
                             uint64_t now)
{
    if (now < acks->count_at && window->top - acks->count_until < WINDOW_BITS / 4)
        return 0;
    /*
     * Packets that have left the window were lost in an outage. They count as lost, but stay out of
     * the loss statistics.
     */
    uint64_t reach = window->top - HNC_MIN(window->top, WINDOW_BITS * 3 / 4);
    uint64_t count = HNC_MAX(reach, acks->counted) - acks->counted;
    acks->counted += count;
    while (acks->counted < acks->count_until) {
        bool lost = hnc_window_is_new(window, ++acks->counted);
        count += lost;
        hnc_loss_stats_add(in, lost, now);
    }
    acks->count_until = window->top;
    acks->count_at = now + COUNT_LAG;
    return count;
}

void hnc_acks_thin(struct acks *acks, double queue, double rtt, double rate, uint64_t now)
{
    double kept = (double)acks->spacing * exp(-(double)(now - acks->sent_at) / SPACING_MEMORY);
    acks->spacing = (uint64_t)fmax(kept, queue / ACKS_PER_QUEUE);
    double harmless = rate > 0 ? USUAL_ACK_BYTES / (HARMLESS_SHARE * rate) : INFINITY;
    acks->own_spacing = (uint64_t)fmin((double)acks->spacing, harmless);
    acks->slack = (uint64_t)(SLACK_PER_RTT * rtt);
}

/* The time from one ack to the next, where the neighbour asks for this much. */
static uint64_t thinned(const struct acks *acks, uint64_t asked)
{
    return HNC_MAX(asked, HNC_MIN(acks->own_spacing, asked + acks->slack));
}

void hnc_acks_on_packet(struct acks *acks, const struct window *window, const struct frame *frame,
                        bool feedback, uint64_t now)
{
    bool gap = frame->sequence > window->top + 1;
    if (frame->sequence > window->top)
        acks->largest_at = now;
    if (!feedback)
        return;
    acks->gaps += gap;
    uint64_t *late = &acks->late[acks->count % ACK_TELLINGS];
    if (frame->sequence < window->top && (!*late || frame->sequence < *late))
        *late = frame->sequence;
    if (frame->urgency == URGENCY_NONE)
        return;
    acks->elicited_at = now;
    enum urgency urgency = gap && frame->urgency == URGENCY_CALM ? URGENCY_PROMPT : frame->urgency;
    uint64_t acked = acks->largest[(acks->count - 1) % ACK_HISTORY];
    uint64_t due = acks->gaps >= URGENT_GAPS || frame->sequence > acked + URGENT_PACKETS
                       ? now
                       : HNC_MAX(acks->sent_at + thinned(acks, ack_interval(urgency)), now);
    if (!acks->due || due < acks->due)
        acks->due = due;
    acks->repeats = urgency == URGENCY_PROMPT;
}

static size_t write_ack(struct acks *acks, const struct window *window, unsigned key_phase,
                        uint64_t now, const uint8_t *ranges, size_t count, uint8_t *to)
{
    struct control_item item = {.type = CONTROL_ACK};
    item.ack = (struct ack){
        .top = (uint32_t)window->top,
        .clock = (uint32_t)acks->largest_at,
        .delay = (uint32_t)HNC_MIN(now - acks->largest_at, UINT32_MAX),
        .key_phase = (uint8_t)key_phase,
        .runs = ranges,
        .run_count = count,
    };
    uint64_t told = 0;
    for (size_t i = 0; i < count; i++)
        told += ranges[i];
    acks->untold = acks->bottom && acks->bottom + told <= window->top ? window->top - told : 0;
    return hnc_control_write(to, &item);
}

static uint64_t lowest_late(const struct acks *acks, const struct window *window)
{
    uint64_t lowest = 0;
    for (unsigned i = 0; i < ACK_TELLINGS; i++)
        if (acks->late[i] && window->top - acks->late[i] < WINDOW_BITS * 3 / 4 &&
            (!lowest || acks->late[i] < lowest))
            lowest = acks->late[i];
    return lowest;
}

/* Each ack repeats those before it, so a lost one costs only time. */
size_t hnc_acks_write(struct acks *acks, const struct window *window, unsigned key_phase,
                      uint64_t now, uint8_t *to, size_t room)
{
    uint64_t *bottom = &acks->largest[acks->count++ % ACK_HISTORY];
    acks->usual_gaps += (acks->gaps - acks->usual_gaps) / 8;
    size_t wanted = LEAST_RANGES + (size_t)(RANGES_PER_GAP * fmax(acks->usual_gaps, acks->gaps)) +
                    2 * (size_t)HNC_MIN(window->top - *bottom, WINDOW_BITS) / UINT8_MAX;

    uint8_t ranges[GUARD_MAX_COVER];
    size_t count = hnc_window_runs(window, window->top, *bottom, ranges,
                                   HNC_MIN(wanted, room - ACK_ITEM_BYTES));
    acks->bottom = lowest_late(acks, window);
    size_t length = write_ack(acks, window, key_phase, now, ranges, count, to);
    if (acks->untold) {
        count = hnc_window_runs(window, window->top, acks->bottom, ranges, room - ACK_ITEM_BYTES);
        length = write_ack(acks, window, key_phase, now, ranges, count, to);
    }
    *bottom = window->top;
    acks->late[acks->count % ACK_TELLINGS] = 0;
    acks->gaps = acks->further = 0;
    acks->due = 0;
    acks->sent_at = now;
    return length;
}

/*
 * The packets that earlier acks covered are written as missing, which is harmless, since an ack is
 * never taken back.
 */
size_t hnc_acks_write_further(struct acks *acks, const struct window *window, unsigned key_phase,
                              uint64_t now, uint8_t *to, size_t room)
{
    uint8_t ranges[GUARD_MAX_COVER];
    size_t count = 0;
    if (!acks->untold || acks->further++ >= MOST_FURTHER)
        return 0;
    for (uint64_t left = window->top - acks->untold - 1; left || !count; count += 2) {
        ranges[count] = !count;
        ranges[count + 1] = (uint8_t)HNC_MIN(left, UINT8_MAX);
        left -= ranges[count + 1];
    }
    if (count >= room - ACK_ITEM_BYTES)
        return 0;
    count += hnc_window_runs(window, acks->untold, acks->bottom, ranges + count,
                             room - ACK_ITEM_BYTES - count);
    return write_ack(acks, window, key_phase, now, ranges, count, to);
}

void hnc_acks_repeat(struct acks *acks, unsigned copies, uint64_t now)
{
    if (acks->repeats && acks->repeats++ < copies)
        acks->due = now + thinned(acks, ack_interval(URGENCY_PROMPT) / 4);
    else
        acks->repeats = 0;
}
