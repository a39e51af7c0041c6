#include "node/send/fanout.h"

#include "node/flow/backpressure.h"
#include "node/flow/entries.h"
#include "node/flow/status.h"
#include "node/send/repair_policy.h"

#define DEFER_TIME (2 * MS)
#define PROBE_INTERVAL (100 * MS) /* a copy of a row, to learn whether a path is still blocked */
#define DIRECTION_MEMORY 0.875    /* of the part of each generation that comes here */

static unsigned hop_standing(const struct hop *hop)
{
    return status_rank(hop_status(hop), hop_is_backup(hop), hnc_status_blocks(hop));
}

static unsigned best_standing(const struct hops *hops)
{
    unsigned best = 0;
    for (size_t i = 0; i < hops->count; i++)
        best = HNC_MAX(best, hop_standing(&hops->hop[i]));
    return best;
}

/* The outputs that work take over the shares of those that do not. */
static double share_now(const struct hop *hop)
{
    const struct hops *outputs = hop->direction->outputs;
    if (hop->share >= 1 || outputs->count == 1)
        return hop->share;
    unsigned best = best_standing(outputs);
    double all = 0;
    double working = 0;
    for (size_t i = 0; i < outputs->count; i++) {
        all += outputs->hop[i].share;
        working += hop_standing(&outputs->hop[i]) == best ? outputs->hop[i].share : 0;
    }
    /* Shares that add up to 1 or less are striped, which passes over an output by itself. */
    return all <= 1.001 ? hop->share : fmin(hop->share * all / working, 1);
}

/* Whether rows go wherever they would arrive first, and not by shares. */
static bool is_by_arrival(const struct direction *direction)
{
    const struct hops *outputs = direction->outputs;
    for (size_t i = 1; i < outputs->count; i++)
        if (outputs->hop[i].share != outputs->hop[0].share)
            return false;
    return direction->flow->settings.spread && outputs->count > 1;
}

/* Shares fix where a row goes, so no row is made while a peer still has the last ones waiting. */
static bool is_waiting_for_shares(const struct hop *hop, unsigned best, uint64_t *when)
{
    const struct direction *direction = hop->direction;
    uint64_t patience = direction->flow->settings.latency_ms * MS / 4;
    if (!direction->flow->settings.spread && share_now(hop) >= 1)
        return false;
    for (size_t i = 0; i < direction->outputs->count; i++) {
        const struct hop *other = &direction->outputs->hop[i];
        uint64_t until = other->queue.backlog_since + patience;
        if (other == hop || hop_standing(other) < best)
            continue;
        if (!direction->flow->settings.spread && share_now(other) >= 1)
            return true;
        if (!list_empty(&other->queue.items[QUEUE_FRESH]) &&
            direction->flow->context->now < until) {
            *when = earlier(*when, until);
            return true;
        }
    }
    return false;
}

bool hnc_fanout_choose(struct hop *hop, struct path_selection *selection, uint64_t *when)
{
    const struct hops *outputs = hop->direction->outputs;
    unsigned best = outputs->count > 1 ? best_standing(outputs) : 0;
    if (hop->direction->flow->settings.remote_end &&
        (!hnc_flow_send_key(hop->direction->flow) || !status_is_up(hop_status(hop))))
        return false;
    selection->alone = !is_by_arrival(hop->direction);
    if (selection->alone) {
        if ((best && (hop_standing(hop) < best || is_waiting_for_shares(hop, best, when))) ||
            !hnc_backpressure_allows(hop, when))
            return false;
        hnc_path_select_consider(hop->peer, selection, when);
    }
    for (size_t i = 0; !selection->alone && i < outputs->count; i++) {
        struct hop *other = &outputs->hop[i];
        selection->beyond = hop_delay_beyond(other);
        if (hop_standing(other) == best && other->queue.datagrams &&
            list_empty(&other->queue.items[QUEUE_FRESH]) && hnc_backpressure_allows(other, when))
            hnc_path_select_consider(other->peer, selection, when);
    }
    if (!hnc_path_select_decide(selection, when))
        return false;
    if (selection->path->peer != hop->peer)
        peer_wake(selection->path->peer);
    return selection->path->peer == hop->peer;
}

static enum transfer_mode mode_for(const struct generation *generation, double share,
                                   double *striped)
{
    const struct direction *direction = generation->direction;
    if (direction->flow->settings.spread)
        return TRANSFER_STRIPED;
    if (share >= 1)
        return TRANSFER_ALL;
    if (generation->own && *striped + share <= 1.001) {
        *striped += share;
        return TRANSFER_STRIPED;
    }
    /* Until a relay knows how much comes to it, too much is better than a wait. */
    if (!generation->own && direction->extent == 0)
        return TRANSFER_ALL;
    double held = generation->own ? 1 : direction->rows / direction->extent;
    return held > 0.95 || share < 0.85 * held ? TRANSFER_RECODED : TRANSFER_ALL;
}

/* Rows wait for a link that may be about to come up, but not for one that has long been down. */
static bool may_carry(const struct transfer *transfer, unsigned number)
{
    const struct peer *peer = transfer->hop->peer;
    return !transfer->off_route && transfer->buffer->rows[number]->from != peer &&
           (peer_can_send(peer) || peer->context->now - peer->changed_at < PEER_TIMEOUT);
}

/* As hop_standing(), and 0 for a transfer that cannot take the row. */
static unsigned standing(const struct transfer *transfer, unsigned number)
{
    return transfer->mode == TRANSFER_STRIPED && may_carry(transfer, number)
               ? hop_standing(transfer->hop)
               : 0;
}

static double arrival(const struct hop *hop)
{
    return hnc_path_select_delay(hop->peer) + hop_delay_beyond(hop) +
           (double)hop->queue.fresh_bytes / hnc_backpressure_rate(hop);
}

/* Smooth weighted round robin, among the transfers that have a bit in `among`. */
static struct transfer *by_shares(struct row_buffer *buffer, uint64_t among)
{
    bool spread = buffer->generation->direction->flow->settings.spread;
    double weights[HNC_MAX_FLOW_PEERS];
    double total = 0;
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        const struct hop *hop = buffer_transfer(buffer, i)->hop;
        weights[i] = among >> i & 1 ? hop->share * (spread ? hnc_backpressure_rate(hop) : 1) : 0;
        total += weights[i];
    }
    struct transfer *chosen = NULL;
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        struct transfer *transfer = buffer_transfer(buffer, i);
        transfer->hop->credit += weights[i] / total;
        if (weights[i] > 0 && (!chosen || transfer->hop->credit > chosen->hop->credit))
            chosen = transfer;
    }
    if (chosen)
        chosen->hop->credit--;
    return chosen;
}

static struct transfer *by_arrival(struct row_buffer *buffer, uint64_t among,
                                   const struct hop *taker)
{
    struct transfer *chosen = NULL;
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        struct transfer *transfer = buffer_transfer(buffer, i);
        if (!(among >> i & 1))
            continue;
        if (transfer->hop == taker)
            return transfer;
        if (!chosen || (!taker && arrival(transfer->hop) < arrival(chosen->hop)))
            chosen = transfer;
    }
    return chosen;
}

/* Chooses one of the best transfers but `except`. Shares that sum to less than 1 skip rows. */
static struct transfer *stripe(struct row_buffer *buffer, unsigned number, const struct hop *taker,
                               const struct transfer *except)
{
    struct direction *direction = buffer->generation->direction;
    unsigned best = 1;
    uint64_t among = 0;
    double shares = 0;
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        const struct transfer *transfer = buffer_transfer(buffer, i);
        unsigned level = transfer == except ? 0 : standing(transfer, number);
        among = (level > best ? 0 : among) | (uint64_t)(level >= best) << i;
        best = HNC_MAX(best, level);
        shares += transfer->mode == TRANSFER_STRIPED ? transfer->hop->share : 0;
    }
    if (is_by_arrival(direction))
        return by_arrival(buffer, among, taker);
    direction->unstriped +=
        direction->flow->settings.spread || shares > 0.999 || except ? 0 : 1 - shares;
    if (!among || direction->unstriped >= 1) {
        direction->unstriped = fmax(direction->unstriped - 1, 0);
        return NULL;
    }
    return by_shares(buffer, among);
}

static void offer(struct row_buffer *buffer, unsigned number, const struct hop *taker)
{
    uint64_t now = generation_context(buffer->generation)->now;
    bool striping = false;
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        struct transfer *transfer = buffer_transfer(buffer, i);
        bool probe = transfer->mode == TRANSFER_STRIPED && hnc_status_blocks(transfer->hop) &&
                     now - transfer->hop->offered_at >= PROBE_INTERVAL;
        striping |= transfer->mode == TRANSFER_STRIPED;
        if ((transfer->mode == TRANSFER_ALL || transfer->promised || probe) &&
            may_carry(transfer, number)) {
            transfer->promised -= transfer->promised > 0;
            hnc_transfer_give(transfer, number);
        }
    }
    struct transfer *chosen = striping ? stripe(buffer, number, taker, NULL) : NULL;
    if (chosen)
        hnc_transfer_give(chosen, number);
}

static bool can_decode(const struct row_buffer *buffer)
{
    struct mask sent = mask_without(buffer->coded, &buffer->deferred);
    return !mask_any(&sent) && !buffer->conflict_count && !buffer->tainted;
}

/*
 * A repair row that repairs a loss is best passed on as the row that it stands for, which needs no
 * other row to be of use. If several were lost that takes several repair rows, which come close
 * together.
 */
void hnc_fanout_take(struct row_buffer *buffer)
{
    unsigned number = buffer->count - 1;
    const struct stored_row *stored = buffer->rows[number];
    if (!buffer->transfer_count)
        return;
    if (!stored->row.vector || !stored->repaired || stored->suspect) {
        offer(buffer, number, NULL);
        return;
    }
    mask_set(&buffer->deferred, number);
    buffer->deferred_at = stored->arrived;
}

void hnc_fanout_repeat(struct row_buffer *buffer, const struct mask *rows)
{
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        struct transfer *transfer = buffer_transfer(buffer, i);
        struct mask sent = mask_and(mask_without(transfer->given, &transfer->fresh), rows);
        MASK_EACH (number, &sent) {
            hnc_transfer_take_back(transfer, number);
            hnc_transfer_give(transfer, number);
        }
    }
}

void hnc_fanout_take_for(struct row_buffer *buffer, const struct hop *taker)
{
    offer(buffer, buffer->count - 1, taker);
}

static uint64_t review_deferred(struct row_buffer *buffer)
{
    uint64_t due = buffer->deferred_at + DEFER_TIME;
    if (!mask_any(&buffer->deferred))
        return HNC_NEVER;
    bool solved = mask_count(&buffer->span.solved) == buffer->span.rank;
    if (can_decode(buffer) && solved)
        hnc_buffer_decode(buffer);
    else if (can_decode(buffer) && generation_context(buffer->generation)->now < due)
        return due;
    MASK_EACH (number, &buffer->deferred)
        offer(buffer, number, NULL);
    buffer->deferred = (struct mask){{0}};
    return HNC_NEVER;
}

static bool may_stand_in(const struct hop *hop)
{
    return status_works(hop_status(hop)) &&
           (!hop_is_backup(hop) || hop_standing(hop) == best_standing(hop->direction->outputs));
}

/* Gives a striped row to another peer as well, if one works. */
static bool copy(struct transfer *transfer, unsigned number)
{
    struct transfer *other = transfer->mode == TRANSFER_STRIPED
                                 ? stripe(transfer->buffer, number, NULL, transfer)
                                 : NULL;
    if (!other || !may_stand_in(other->hop))
        return false;
    transfer->buffer->rows[number]->repaired = true;
    hnc_transfer_give(other, number);
    generation_touch(transfer->buffer->generation);
    return true;
}

static void on_row(struct sent_owner *owner, const struct sent_packet *packet, enum row_event event)
{
    struct transfer *transfer = OWNER(owner, struct transfer, owner);
    if (event != ROW_OVERDUE)
        hnc_transfer_settle(transfer, packet, event == ROW_ACKED);
    else if (transfer->mode == TRANSFER_STRIPED || transfer->hop->peer->paths->count > 1)
        hnc_transfer_on_overdue(transfer, packet);
}

bool hnc_fanout_buffer_create(struct generation *generation)
{
    if (generation->buffer)
        return true;
    if (!hnc_buffer_new(generation, sizeof(struct transfer)))
        return false;
    struct direction *direction = generation->direction;
    uint64_t outputs = hnc_entries_outputs_of(direction, &generation->key);
    double striped = 0;
    for (size_t i = 0; i < direction->outputs->count; i++) {
        struct transfer *transfer = buffer_transfer(generation->buffer, i);
        transfer->buffer = generation->buffer;
        transfer->hop = &direction->outputs->hop[i];
        transfer->off_route = !(outputs >> i & 1);
        transfer->mode = transfer->off_route
                             ? TRANSFER_ALL
                             : mode_for(generation, share_now(transfer->hop), &striped);
        transfer->owner.on_row = on_row;
    }
    direction->rows *= DIRECTION_MEMORY;
    direction->extent *= DIRECTION_MEMORY;
    return true;
}

/* Of a transfer that carries only some rows, it is not known afterwards which it should have. */
static void count_residual(const struct transfer *transfer)
{
    struct peer *peer = transfer->hop->peer;
    if (transfer->mode != TRANSFER_ALL || transfer->off_route || !peer->settings.feedback ||
        transfer->hop->offered_at < transfer->buffer->began)
        return;
    struct mask due = hnc_transfer_eligible(transfer);
    struct mask unconfirmed = hnc_transfer_unconfirmed(transfer);
    struct mask arrived = mask_without(transfer->given, &unconfirmed);
    hnc_residual_add(&peer->residual, mask_count(&due),
                     mask_count(&arrived) + transfer->block_arrived, peer->context->now);
}

void hnc_fanout_release(struct row_buffer *buffer)
{
    for (size_t i = 0; i < buffer->transfer_count; i++) {
        count_residual(buffer_transfer(buffer, i));
        hnc_transfer_end(buffer_transfer(buffer, i));
    }
    hnc_buffer_free(buffer, sizeof(struct transfer));
}

static bool can_cover_elsewhere(const struct transfer *transfer)
{
    for (size_t i = 0; transfer->mode == TRANSFER_STRIPED && i < transfer->buffer->transfer_count;
         i++) {
        const struct transfer *other = buffer_transfer(transfer->buffer, i);
        if (other != transfer && other->mode == TRANSFER_STRIPED && may_stand_in(other->hop) &&
            hnc_path_select_can_cover(other->hop->peer) && !hnc_status_blocks(other->hop))
            return true;
    }
    return false;
}

/*
 * Nobody knows which of a stalled path's rows will still come. Repair rows on another path to the
 * same peer make good whichever do not. Another peer needs the rows themselves.
 */
static uint64_t cover(struct transfer *transfer)
{
    const struct peer *peer = transfer->hop->peer;
    uint64_t next = HNC_NEVER;
    if (!mask_any(&transfer->overdue))
        return next;
    bool here = peer->paths->count > 1 && hnc_path_select_can_cover(peer);
    if (!here && !can_cover_elsewhere(transfer))
        return peer->context->now + COVER_RETRY;
    struct mask rows = hnc_transfer_take_overdue(transfer, &next);
    if (here)
        hnc_transfer_cover(transfer, &rows);
    else
        MASK_EACH (number, &rows)
            copy(transfer, number);
    return next;
}

static uint64_t review_transfer(struct transfer *transfer)
{
    uint64_t next = hnc_transfer_plan(transfer);
    next = earlier(next, cover(transfer));
    struct mask moved = {{0}};
    if (!peer_works(transfer->hop->peer)) {
        struct mask lost = hnc_transfer_lost(transfer);
        MASK_EACH (number, &lost) {
            if (!copy(transfer, number))
                continue;
            hnc_transfer_take_back(transfer, number);
            mask_set(&moved, number);
        }
    }
    return earlier(next, hnc_transfer_repair(transfer, &moved));
}

uint64_t hnc_fanout_review(struct row_buffer *buffer)
{
    uint64_t next = review_deferred(buffer);
    for (size_t i = 0; i < buffer->transfer_count; i++)
        next = earlier(next, review_transfer(buffer_transfer(buffer, i)));
    return next;
}
