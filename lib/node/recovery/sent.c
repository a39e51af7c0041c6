#include "node/recovery/sent.h"

#include <stdlib.h>

#define FIRST_PACKETS 64U
#define MOST_PACKETS 65536U
#define FORGOTTEN (10 * SECOND) /* a packet this old is not worth a larger ring */
#define RETIRE_LAG (30 * MS)
#define REORDERING_HALF_LIFE (2 * SECOND)
/*
 * Rows declared lost at each timeout. With no ack at all, it is likelier that acks were lost than
 * that every row was.
 */
#define ROWS_PER_TIMEOUT 4U
#define TIMEOUT_INTERVAL (12 * MS)
#define MOST_BACKOFF 3U /* doublings of that, once the path has failed */
#define TAIL_BYTES 12000U

static struct sent_packet *packet_at(const struct sent *sent, uint64_t number)
{
    return &sent->ring[number & (sent->size - 1)];
}

static unsigned row_bytes(const struct sent_packet *packet)
{
    return packet->kind >= PACKET_SEGMENT ? packet->bytes : 0;
}

void hnc_sent_init(struct sent *sent, struct memory *memory,
                   void (*on_packet)(struct sent *, const struct sent_packet *, enum packet_event))
{
    *sent = (struct sent){.memory = memory, .on_packet = on_packet};
}

uint64_t hnc_sent_timeout(const struct sent *sent, enum urgency urgency)
{
    return hnc_rtt_timeout(&sent->rtt, sent->reordering) + ack_interval(urgency);
}

static void decide_next(struct sent *sent)
{
    struct sent_packet *packet = packet_at(sent, sent->decided++);
    sent->segments_lost += !packet->acked && packet->kind >= PACKET_SEGMENT;
    if (packet->acked)
        hnc_black_hole_on_other_arrival(&sent->black_hole);
    if (packet->kind <= PACKET_SEGMENT)
        return;
    bool arrived = sent->segments_lost <= packet->spare;
    hnc_black_hole_on_row(&sent->black_hole, packet->sent_at, arrived);
    struct sent_owner *owner = packet->owner;
    packet->owner = NULL;
    if (owner)
        owner->on_row(owner, packet, arrived ? ROW_ACKED : ROW_LOST);
    sent->segments_lost = 0;
}

static void retire_oldest(struct sent *sent)
{
    if (sent->decided == sent->oldest)
        decide_next(sent);
    const struct sent_packet *packet = packet_at(sent, sent->oldest);
    if (sent->oldest++ > sent->largest_acked)
        sent->in_flight -= row_bytes(packet);
    if (packet->kind != PACKET_HELLO && packet->kind != PACKET_PMTU_PROBE &&
        (packet->acked || packet->missed_for))
        sent->on_packet(sent, packet, PACKET_RETIRED);
}

static void resize(struct sent *sent, size_t size)
{
    struct sent_packet *ring = size ? calloc(size, sizeof *ring) : NULL;
    if (size && !ring)
        return;
    for (uint64_t number = sent->oldest; size && number < sent->next; number++)
        ring[number & (size - 1)] = *packet_at(sent, number);
    free(sent->ring);
    hnc_memory_count_ring(sent->memory, sent->size * sizeof *ring, size * sizeof *ring);
    sent->ring = ring;
    sent->size = size;
}

void hnc_sent_reset(struct sent *sent, uint64_t number)
{
    while (sent->oldest < sent->next)
        retire_oldest(sent);
    resize(sent, 0);
    hnc_sent_init(sent, sent->memory, sent->on_packet);
    sent->oldest = sent->decided = sent->next = number;
}

void hnc_sent_shrink(struct sent *sent)
{
    if (sent->size > FIRST_PACKETS && sent->next - sent->oldest < FIRST_PACKETS)
        resize(sent, FIRST_PACKETS);
}

void hnc_sent_give_up(struct sent *sent, uint64_t time)
{
    while (sent->oldest < sent->next && packet_at(sent, sent->oldest)->sent_at <= time)
        retire_oldest(sent);
    if (sent->oldest == sent->next)
        resize(sent, 0);
    hnc_sent_shrink(sent);
}

static bool make_room(struct sent *sent, uint64_t now)
{
    if (sent->next - sent->oldest < sent->size)
        return true;
    if (!sent->size)
        resize(sent, FIRST_PACKETS);
    else if (sent->size < MOST_PACKETS && memory_has_room_for_rings(sent->memory) &&
             now - packet_at(sent, sent->oldest)->sent_at < FORGOTTEN)
        resize(sent, 2 * sent->size);
    if (sent->size && sent->next - sent->oldest == sent->size)
        retire_oldest(sent);
    return sent->size > 0;
}

bool hnc_sent_add(struct sent *sent, const struct sent_packet *packet, bool feedback)
{
    if (packet->urgency != URGENCY_NONE)
        sent->eliciting_at = packet->sent_at;
    if (!feedback || !make_room(sent, packet->sent_at)) {
        sent->oldest = sent->decided = ++sent->next;
        return false;
    }
    *packet_at(sent, sent->next++) = *packet;
    sent->in_flight += row_bytes(packet);
    return true;
}

void hnc_sent_on_new_session(struct sent *sent)
{
    sent->eliciting_at = 0;
}

void hnc_sent_on_move(struct sent *sent)
{
    sent->rtt = (struct rtt){0};
    sent->reordering = 0;
    sent->black_hole = (struct black_hole){0};
}

unsigned hnc_sent_forget(struct sent *sent, const struct sent_owner *owner, unsigned most)
{
    unsigned count = 0;
    for (uint64_t number = sent->decided; count < most && number < sent->next; number++) {
        struct sent_packet *packet = packet_at(sent, number);
        if (packet->owner == owner) {
            packet->owner = NULL;
            count++;
        }
    }
    return count;
}

static void note_acked(struct sent *sent, struct sent_packet *packet, uint64_t now)
{
    packet->acked = true;
    if (packet->missed_for && packet->missed_for * 1.25 > sent->reordering) {
        sent->reordering = packet->missed_for * 1.25 + 100;
        sent->reordered_at = now;
    }
    sent->on_packet(sent, packet, PACKET_ACKED);
}

static void note_missing(struct sent *sent, struct sent_packet *packet, uint64_t now)
{
    if (!packet->missed_for && packet->kind > PACKET_PMTU_PROBE)
        sent->gap_at = now;
    sent->missed_bytes += packet->missed_for ? 0 : row_bytes(packet);
    packet->missed_for = 1 + (uint32_t)HNC_MIN(sent->seen_until - packet->sent_at, FORGOTTEN);
}

static void read_ranges(struct sent *sent, const struct ack *ack, uint64_t now)
{
    uint64_t number = sent->largest_acked;
    for (size_t range = 0; range < ack->run_count; range++) {
        for (unsigned i = 0; i < ack->runs[range]; i++, number--) {
            if (number < sent->oldest)
                return;
            struct sent_packet *packet = packet_at(sent, number);
            if (!packet->acked)
                (range % 2 ? note_missing : note_acked)(sent, packet, now);
        }
    }
}

/* Whether a packet is acked, or has been missing for `patience`. */
static bool is_decided(const struct sent *sent, uint64_t number, double patience)
{
    if (number > sent->largest_acked)
        return false;
    const struct sent_packet *packet = packet_at(sent, number);
    return packet->acked || packet->sent_at + (uint64_t)patience <= sent->seen_until;
}

enum ack_news hnc_sent_on_ack(struct sent *sent, const struct ack *ack, uint64_t now)
{
    uint64_t largest = sent->next - 1 - (uint32_t)((uint32_t)(sent->next - 1) - ack->top);
    if (largest < sent->largest_acked || (largest < sent->oldest && largest != sent->largest_acked))
        return ACK_IGNORED;
    bool advanced = largest > sent->largest_acked;
    if (advanced) {
        for (uint64_t number = HNC_MAX(sent->oldest, sent->largest_acked + 1); number <= largest;
             number++)
            sent->in_flight -= row_bytes(packet_at(sent, number));
        sent->largest_acked = largest;
        sent->largest_sent_at = packet_at(sent, largest)->sent_at;
        sent->pto_count = sent->backoff = 0;
        sent->failed = false;
        if (now > sent->largest_sent_at + ack->delay && ack->delay < SECOND)
            hnc_rtt_update(&sent->rtt, (double)(now - sent->largest_sent_at - ack->delay));
    }
    sent->seen_until = HNC_MAX(sent->seen_until, sent->largest_sent_at + ack->delay);
    if (now - sent->reordered_at > REORDERING_HALF_LIFE) {
        sent->reordering /= 2;
        sent->reordered_at = now;
    }
    read_ranges(sent, ack, now);

    while (is_decided(sent, sent->decided, sent->reordering))
        decide_next(sent);
    double lag = RETIRE_LAG + 2 * sent->reordering + 4 * sent->rtt.deviation;
    while (is_decided(sent, sent->oldest, lag))
        retire_oldest(sent);
    return advanced ? ACK_ADVANCED : ACK_REPEATED;
}

uint64_t hnc_sent_tell_overdue(struct sent *sent, uint64_t now, uint64_t patience)
{
    sent->overdue = HNC_MAX(sent->overdue, HNC_MAX(sent->decided, sent->largest_acked + 1));
    for (; sent->overdue < sent->next; sent->overdue++) {
        const struct sent_packet *packet = packet_at(sent, sent->overdue);
        if (!packet->owner)
            continue;
        if (now < packet->sent_at + patience)
            return packet->sent_at + patience;
        packet->owner->on_row(packet->owner, packet, ROW_OVERDUE);
    }
    return HNC_NEVER;
}

uint64_t hnc_sent_flight_time(const struct sent *sent, uint64_t now)
{
    uint64_t number = HNC_MAX(sent->oldest, sent->largest_acked + 1);
    for (unsigned i = 0; sent->in_flight && i < 16 && number + i < sent->next; i++)
        if (row_bytes(packet_at(sent, number + i)))
            return now - packet_at(sent, number + i)->sent_at;
    return 0;
}

/* A row that asks for no ack is overdue with the next packet that does. */
static uint64_t deferred_until(const struct sent *sent, const struct sent_packet *row)
{
    for (uint64_t number = sent->decided + 1; number < sent->next; number++) {
        const struct sent_packet *packet = packet_at(sent, number);
        if (packet->urgency != URGENCY_NONE)
            return packet->sent_at + hnc_sent_timeout(sent, packet->urgency);
    }
    return row->sent_at + DEFERRED_ACK_TIME;
}

/*
 * When the oldest undecided packet is overdue. Packets that nothing waits for are decided along the
 * way.
 */
static uint64_t overdue_at(struct sent *sent)
{
    for (; sent->decided < sent->next; decide_next(sent)) {
        const struct sent_packet *packet = packet_at(sent, sent->decided);
        if (!packet->acked && packet->urgency != URGENCY_NONE)
            return packet->sent_at + hnc_sent_timeout(sent, packet->urgency);
        if (!packet->acked && packet->owner)
            return deferred_until(sent, packet);
    }
    return HNC_NEVER;
}

uint64_t hnc_sent_due(struct sent *sent)
{
    uint64_t due = overdue_at(sent);
    uint64_t interval = TIMEOUT_INTERVAL << sent->backoff;
    return sent->decided <= sent->largest_acked ? due : HNC_MAX(due, sent->timed_out_at + interval);
}

struct timeout_news hnc_sent_time_out(struct sent *sent, uint64_t now, unsigned most_timeouts)
{
    struct timeout_news news = {0};
    /* A gap that no later ack has closed is a loss, and no sign of failure. */
    while (overdue_at(sent) <= now && sent->decided <= sent->largest_acked)
        decide_next(sent);
    if (now < hnc_sent_due(sent))
        return news;

    /*
     * After the first timeout, declare rows lost only if few are in flight. A larger number is
     * likelier to be in a stalled queue.
     */
    bool tail = sent->in_flight <= TAIL_BYTES || !sent->pto_count;
    unsigned rows = 0;
    while (tail && rows < ROWS_PER_TIMEOUT && overdue_at(sent) <= now) {
        rows += packet_at(sent, sent->decided)->owner != NULL;
        decide_next(sent);
    }
    sent->timed_out_at = now;
    news.failed = ++sent->pto_count >= most_timeouts && !sent->failed;
    sent->backoff += sent->failed && sent->backoff < MOST_BACKOFF && !tail;
    sent->failed |= news.failed;
    /*
     * Probe if no row will be resent, since a resent row asks for an ack by itself. From the second
     * timeout on, probe anyway, in case only large packets vanish.
     */
    news.probe = sent->pto_count > 1 || !rows;
    return news;
}
