#include "node/send/transfer.h"

#include "node/send/repair_policy.h"

#define MOST_ATTEMPTS 16U
#define LONG_STALL (300 * MS)
#define COVER_TIME (60 * MS) /* time allowed for covering repair to arrive */

void hnc_transfer_requeue(struct transfer *transfer)
{
    unsigned share = transfer_share_due(transfer);
    bool wanted[QUEUE_CLASSES] = {
        [QUEUE_RESEND] = mask_any(&transfer->resend),
        [QUEUE_FRESH] = mask_any(&transfer->fresh) || share,
        [QUEUE_REPAIR] = transfer->window_due || transfer->block_due > share,
    };
    for (unsigned i = 0; i < QUEUE_CLASSES; i++)
        hnc_queue_place(&transfer->hop->queue, transfer->hop->peer, i, &transfer->queued[i],
                        wanted[i]);
}

void hnc_transfer_take_back(struct transfer *transfer, unsigned number)
{
    if (mask_has(&transfer->fresh, number))
        hnc_queue_on_taken(&transfer->hop->queue, transfer->buffer->rows[number]->row.length,
                           HNC_NEVER, false, transfer_now(transfer));
    mask_clear(&transfer->fresh, number);
    mask_clear(&transfer->flying, number);
    mask_clear(&transfer->given, number);
}

/* Rows wait for a link that may be about to come up, but not for one that has long been down. */
bool hnc_transfer_may_carry(const struct transfer *transfer, unsigned number)
{
    const struct peer *peer = transfer->hop->peer;
    return !transfer->off_route && transfer->buffer->rows[number]->from != peer &&
           (peer_can_send(peer) || peer->context->now - peer->changed_at < PEER_TIMEOUT);
}

void hnc_transfer_give(struct transfer *transfer, unsigned number)
{
    if (mask_has(&transfer->given, number))
        return;
    if (!mask_any(&transfer->unprotected))
        transfer->unprotected_since = transfer_now(transfer);
    mask_set(&transfer->given, number);
    mask_set(&transfer->fresh, number);
    mask_set(&transfer->unprotected, number);
    queue_on_given(&transfer->hop->queue, transfer->buffer->rows[number]->row.length);
    transfer->hop->offered_at = transfer_now(transfer);
    hnc_transfer_requeue(transfer);
}

bool hnc_transfer_has_expired(const struct transfer *transfer, uint64_t since)
{
    const struct queue *queue = &transfer->hop->queue;
    uint64_t now = transfer_now(transfer);
    uint64_t backlog = list_empty(&queue->items[QUEUE_FRESH]) ? 0 : now - queue->short_at;
    return now - since > hnc_policy_queue_time(backlog, transfer->buffer->generation->latency);
}

unsigned hnc_transfer_next_row(struct transfer *transfer, bool fresh)
{
    struct mask *from = fresh ? &transfer->fresh : &transfer->resend;
    unsigned number = mask_next(from, 0);
    const struct stored_row *stored = transfer->buffer->rows[number];
    uint64_t now = transfer_now(transfer);
    mask_clear(from, number);
    /* A row that was moved from another peer has not been waiting for this one. */
    bool moved = stored->repaired && !stored->from;
    bool expired = fresh && !moved && hnc_transfer_has_expired(transfer, stored->arrived);
    if (fresh)
        hnc_queue_on_taken(&transfer->hop->queue, stored->row.length, now - stored->arrived,
                           !expired, now);
    if (fresh)
        queue_on_age(&transfer->hop->queue, now - stored->born);
    if (!expired) {
        mask_set(&transfer->flying, number);
        return number;
    }
    mask_clear(&transfer->given, number);
    mask_clear(&transfer->unprotected, number);
    transfer->hop->peer->stats.queue_drops++;
    return MASK_END;
}

void hnc_transfer_on_repairs(struct transfer *transfer, enum packet_kind kind, unsigned count)
{
    bool feedback = transfer->hop->peer->settings.feedback;
    if (kind == PACKET_WINDOW_REPAIR) {
        transfer->window_due = count ? transfer->window_due - count : 0;
        transfer->window_flying += feedback ? count : 0;
        transfer->cover_due =
            HNC_MIN(less_or_zero(transfer->cover_due, count), transfer->window_due);
    } else if (count) {
        transfer->block_due -= count;
        *(feedback ? &transfer->block_flying : &transfer->block_arrived) += count;
    } else {
        transfer->hop->peer->stats.queue_drops += transfer_share_due(transfer);
        transfer->block_since = transfer->block_due = 0;
    }
}

struct mask hnc_transfer_eligible(const struct transfer *transfer)
{
    struct mask held = {{0}};
    for (unsigned i = 0; i < transfer->buffer->count; i++)
        if (transfer->buffer->rows[i]->from != transfer->hop->peer)
            mask_set(&held, i);
    return held;
}

struct mask hnc_transfer_unconfirmed(const struct transfer *transfer)
{
    return mask_or(mask_or(mask_or(transfer->fresh, &transfer->flying), &transfer->lost),
                   &transfer->resend);
}

static uint8_t next_attempt(unsigned known, const struct sent_packet *packet)
{
    return (uint8_t)HNC_MIN(HNC_MAX(known, packet->attempt + 1U), MOST_ATTEMPTS);
}

static void add_window_repair(struct transfer *transfer, const struct mask *rows, unsigned count)
{
    if (!count)
        return;
    transfer->window_end =
        HNC_MAX(transfer->window_due ? transfer->window_end : 0, mask_last(rows) + 1);
    transfer->window_due += count;
    transfer->repairs_since = transfer_now(transfer);
    transfer->repair_pending = mask_or(transfer->repair_pending, rows);
}

void hnc_transfer_cover(struct transfer *transfer, const struct mask *rows)
{
    transfer->covered = mask_or(transfer->covered, rows);
    transfer->cover_due += mask_count(rows);
    add_window_repair(transfer, &transfer->covered, mask_count(rows));
}

/* A repair row for covered rows has been lost, or is stuck itself. */
static void cover_again(struct transfer *transfer)
{
    const struct generation *generation = transfer->buffer->generation;
    if (mask_count(&transfer->covered) <= transfer->cover_arrived + transfer->cover_due ||
        transfer_now(transfer) - generation->active_at > 2 * generation->latency)
        return;
    transfer->cover_due++;
    add_window_repair(transfer, &transfer->covered, 1);
    generation_touch(transfer->buffer->generation);
}

void hnc_transfer_on_overdue(struct transfer *transfer, const struct sent_packet *packet)
{
    if (packet->kind == PACKET_WINDOW_REPAIR)
        cover_again(transfer);
    if (packet->kind != PACKET_ROW || !mask_has(&transfer->flying, packet->mark))
        return;
    if (!mask_any(&transfer->overdue))
        transfer->overdue_since = transfer_now(transfer);
    mask_set(&transfer->overdue, packet->mark);
    generation_touch(transfer->buffer->generation);
}

/* Whether covering overdue rows would only displace datagrams that need the capacity as much. */
static bool would_displace(const struct transfer *transfer)
{
    const struct hop *hop = transfer->hop;
    if (hop->direction->flow->settings.ip)
        return hnc_cc_is_saturated(&hop->peer->path->cc, transfer_now(transfer));
    return queue_has_backlog(&hop->queue) &&
           hop->queue.age > transfer->buffer->generation->latency / 2;
}

/* The age at which an overdue row is covered. Until then it may still arrive by itself. */
static uint64_t cover_age(uint64_t latency)
{
    return latency - HNC_MAX(latency * 3 / 10, HNC_MIN(COVER_TIME, latency * 6 / 10));
}

struct mask hnc_transfer_take_overdue(struct transfer *transfer, uint64_t *when)
{
    struct mask rows = {{0}};
    uint64_t age = cover_age(transfer->buffer->generation->latency);
    if (would_displace(transfer) && transfer_now(transfer) < transfer->overdue_since + LONG_STALL) {
        *when = earlier(*when, transfer_now(transfer) + COVER_RETRY);
        return rows;
    }
    MASK_EACH (number, &transfer->overdue) {
        uint64_t due = transfer->buffer->rows[number]->born + age;
        if (due <= transfer_now(transfer))
            mask_set(&rows, number);
        else
            *when = earlier(*when, due);
    }
    transfer->overdue = mask_without(transfer->overdue, &rows);
    return rows;
}

static void settle_row(struct transfer *transfer, const struct sent_packet *packet, bool arrived)
{
    bool covered = mask_has(&transfer->covered, packet->mark);
    bool flying = mask_has(&transfer->flying, packet->mark); /* unless it was taken back */
    mask_clear(&transfer->flying, packet->mark);
    mask_clear(&transfer->overdue, packet->mark);
    mask_clear(&transfer->covered, packet->mark);
    if (covered && arrived && transfer->cover_due) {
        transfer->cover_due--;
        transfer->window_due--;
        hnc_transfer_requeue(transfer);
    } else if (covered && !arrived && transfer->cover_arrived) {
        transfer->cover_arrived--;
    } else if (flying && !arrived) {
        mask_set(&transfer->lost, packet->mark);
        transfer->lost_attempt = next_attempt(transfer->lost_attempt, packet);
    }
    transfer->cover_arrived = HNC_MIN(transfer->cover_arrived, mask_count(&transfer->covered));
}

static void settle_window(struct transfer *transfer, const struct sent_packet *packet, bool arrived)
{
    struct mask window = mask_below(packet->mark);
    struct mask lost = mask_and(transfer->lost, &window);
    transfer->window_flying--;
    if (arrived && mask_any(&lost))
        mask_clear(&transfer->lost, mask_last(&lost));
    else if (arrived && mask_any(&transfer->covered))
        transfer->cover_arrived++;
    else if (!arrived)
        cover_again(transfer);
    if (packet->last)
        transfer->repair_pending = mask_without(transfer->repair_pending, &window);
}

void hnc_transfer_settle(struct transfer *transfer, const struct sent_packet *packet, bool arrived)
{
    transfer->in_flight--;
    if (packet->kind == PACKET_WINDOW_REPAIR) {
        settle_window(transfer, packet, arrived);
    } else if (packet->kind == PACKET_BLOCK_REPAIR) {
        transfer->block_flying--;
        transfer->block_arrived += arrived;
        transfer->block_attempt =
            arrived ? transfer->block_attempt : next_attempt(transfer->block_attempt, packet);
    } else {
        settle_row(transfer, packet, arrived);
    }
    if (!arrived || !transfer->in_flight || packet->last)
        generation_touch(transfer->buffer->generation);
}

/* When rows that are still coming have been waited for long enough. */
static uint64_t end_of_gathering(const struct transfer *transfer)
{
    const struct row_buffer *buffer = transfer->buffer;
    const struct generation *generation = buffer->generation;
    uint64_t block =
        hnc_policy_gather_time(hnc_bond_lossiest(transfer->hop->peer), generation->latency);
    if (generation->full && !mask_any(&buffer->deferred))
        return 0;
    if (block)
        return transfer->unprotected_since + block;
    if (generation->own)
        return HNC_NEVER;
    /* A relay waits until just after the entry closes it, to include repair from upstream. */
    uint64_t margin = generation->latency / 8;
    return HNC_MAX(buffer->began + policy_generation_time(generation->latency) + margin / 2,
                   generation->active_at + margin);
}

static uint64_t protect(struct transfer *transfer)
{
    struct peer *peer = transfer->hop->peer;
    uint64_t latency = transfer->buffer->generation->latency;
    if (!mask_any(&transfer->unprotected))
        return HNC_NEVER;
    const struct path *path = hnc_bond_lossiest(peer);
    if (hnc_policy_is_proactive(path, latency)) {
        uint64_t end = end_of_gathering(transfer);
        if (transfer_now(transfer) < end)
            return end;
        struct mask rows = hnc_transfer_unconfirmed(transfer);
        rows = peer->settings.redundancy < 0 ? mask_and(rows, &transfer->unprotected)
                                             : transfer->unprotected;
        add_window_repair(
            transfer, &rows,
            hnc_policy_proactive(path, &peer->queues->repair_fraction, mask_count(&rows), latency));
    }
    transfer->unprotected = (struct mask){{0}};
    return HNC_NEVER;
}

/* Frees lost rows for resending once waiting for their repair would use up the latency budget. */
static uint64_t stop_waiting_for_repair(struct transfer *transfer)
{
    uint64_t latency = transfer->buffer->generation->latency;
    uint64_t next = HNC_NEVER;
    if (!transfer->window_due && !transfer->window_flying)
        transfer->repair_pending = (struct mask){{0}};
    struct mask rows = mask_and(transfer->lost, &transfer->repair_pending);
    if (!mask_any(&rows) || !hnc_policy_rounds(transfer->hop->peer->path, latency))
        return next;
    MASK_EACH (number, &rows)
        next = HNC_MIN(next, transfer->buffer->rows[number]->arrived + latency * 15 / 16);
    if (transfer_now(transfer) < next)
        return next;
    /* All together, since reactive FEC for one row costs nearly as much as for many. */
    transfer->repair_pending = mask_without(transfer->repair_pending, &rows);
    return HNC_NEVER;
}

struct mask hnc_transfer_lost(const struct transfer *transfer)
{
    return mask_without(transfer->lost, &transfer->repair_pending);
}

/*
 * For how long a lost row is still resent. A slower path adds its extra round trip, since its
 * losses show later. IP flows get longer, since TCP takes a loss for congestion.
 */
static uint64_t resend_time_of(const struct transfer *transfer)
{
    const struct peer *peer = transfer->hop->peer;
    uint64_t latency = transfer->buffer->generation->latency;
    uint64_t time = hnc_policy_resend_time(peer->path, transfer->lost_attempt, latency);
    if (peer->paths->count > 1)
        time +=
            hnc_bond_rtt(peer) - HNC_MIN(hnc_bond_rtt(peer), (uint64_t)hnc_cc_rtt(&peer->path->cc));
    return transfer->hop->direction->flow->settings.ip ? HNC_MAX(time, IP_LATENCIES * latency)
                                                       : time;
}

void hnc_transfer_resend(struct transfer *transfer, const struct mask *moved)
{
    struct peer *peer = transfer->hop->peer;
    uint64_t latency = transfer->buffer->generation->latency;
    uint64_t now = transfer_now(transfer);
    struct mask rows = hnc_transfer_lost(transfer);
    if (!mask_any(&rows))
        return;
    transfer->lost = mask_without(transfer->lost, &rows);
    struct shortfall lost = {.attempt = transfer->lost_attempt};
    uint64_t resend_time = resend_time_of(transfer);
    MASK_EACH (number, &rows) {
        const struct stored_row *stored = transfer->buffer->rows[number];
        if (mask_has(moved, number)) {
            mask_clear(&rows, number);
        } else if (now - stored->arrived > resend_time) {
            mask_clear(&rows, number);
            mask_clear(&transfer->given, number);
        } else {
            lost.rows++;
            lost.waited = HNC_MAX(lost.waited, now - stored->arrived);
            lost.age = HNC_MAX(lost.age, now - stored->born);
        }
    }
    transfer->resend = mask_or(transfer->resend, &rows);
    transfer->resend_attempt = transfer->lost_attempt;
    if (!mask_any(&transfer->lost))
        transfer->lost_attempt = 0;
    if (!lost.rows || !peer_works(peer))
        return;
    /* Window repair rows that have yet to leave serve these rows too. More would only lengthen the
     * queue. */
    unsigned reactive = hnc_policy_reactive(peer->path, &lost, latency);
    add_window_repair(
        transfer, &rows,
        HNC_MAX(less_or_zero(reactive, transfer->window_due), HNC_MIN(reactive, lost.rows)));
}

uint64_t hnc_transfer_plan(struct transfer *transfer)
{
    uint64_t next = protect(transfer);
    return earlier(next, stop_waiting_for_repair(transfer));
}

bool hnc_transfer_is_idle(const struct transfer *transfer)
{
    struct mask waiting =
        mask_or(mask_or(transfer->fresh, &transfer->unprotected), &transfer->resend);
    return !transfer->in_flight && !transfer->window_due && !transfer->block_due &&
           !mask_any(&waiting);
}

void hnc_transfer_end(struct transfer *transfer)
{
    transfer->hop->peer->stats.queue_drops += mask_count(&transfer->fresh);
    struct mask fresh = transfer->fresh;
    MASK_EACH (number, &fresh)
        hnc_transfer_take_back(transfer, number);
    hnc_paths_forget(transfer->hop->peer, &transfer->owner, transfer->in_flight);
    for (unsigned queue = 0; queue < QUEUE_CLASSES; queue++)
        list_remove(&transfer->queued[queue]);
}
