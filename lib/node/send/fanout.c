#include "node/send/fanout.h"

#include "node/flow/entries.h"
#include "node/flow/reachability.h"
#include "node/send/block_repair.h"
#include "node/send/path_select.h"

#define DEFER_TIME (2 * MS)
#define PROBE_INTERVAL (100 * MS) /* a copy of a row, to learn whether a path is still blocked */
#define DIRECTION_MEMORY 0.875    /* of the part of each generation that comes here */

static enum transfer_mode mode_for(const struct generation *generation, double share,
                                   double *striped)
{
    const struct direction *direction = generation->direction;
    if (direction_is_spread(direction))
        return TRANSFER_STRIPED;
    if (share >= 1)
        return TRANSFER_ALL;
    if (generation->own && *striped + share <= 1.001) {
        *striped += share;
        return TRANSFER_STRIPED;
    }
    /*
     * Forward every row until the relay has measured what part of a generation reaches it. Sending
     * too much is better than a delay.
     */
    if (!generation->own && direction->extent == 0)
        return TRANSFER_ALL;
    double held = generation->own ? 1 : direction->rows / direction->extent;
    return held > 0.95 || share < 0.85 * held ? TRANSFER_RECODED : TRANSFER_ALL;
}

/* `chosen` is the hop that an entry has made the row for, or NULL. */
static void offer(struct row_buffer *buffer, unsigned number, const struct hop *chosen)
{
    uint64_t now = generation_context(buffer->generation)->now;
    bool striping = false;
    TRANSFER_EACH (transfer, buffer) {
        bool probe = transfer->mode == TRANSFER_STRIPED && hnc_reachability_blocks(transfer->hop) &&
                     now - transfer->hop->offered_at >= PROBE_INTERVAL;
        striping |= transfer->mode == TRANSFER_STRIPED;
        if ((transfer->mode == TRANSFER_ALL || transfer->promised || probe) &&
            hnc_transfer_may_carry(transfer, number)) {
            transfer->promised -= transfer->promised > 0;
            hnc_transfer_give(transfer, number);
        }
    }
    if (!striping)
        return;
    struct transfer *carrier = NULL;
    if (chosen && hnc_path_select_is_by_arrival(chosen->direction))
        carrier = transfer_to(buffer, chosen);
    if (!carrier || carrier->off_route)
        carrier = hnc_path_select_stripe(buffer, number, NULL);
    if (carrier)
        hnc_transfer_give(carrier, number);
}

static bool can_decode(const struct row_buffer *buffer)
{
    struct mask sent = mask_without(buffer->coded, &buffer->deferred);
    return !mask_any(&sent) && !buffer->conflict_count && !buffer->tainted;
}

/*
 * A repair row is deferred for a moment, in the hope of decoding it and forwarding the lost source
 * row, which is useful by itself. Several losses need several repair rows, and those arrive close
 * together.
 */
void hnc_fanout_take(struct row_buffer *buffer, const struct hop *chosen)
{
    unsigned number = buffer->count - 1;
    const struct stored_row *stored = buffer->rows[number];
    if (!buffer->transfers)
        return;
    if (!stored->row.vector || !stored->repaired || stored->suspect) {
        offer(buffer, number, chosen);
        return;
    }
    mask_set(&buffer->deferred, number);
    buffer->deferred_at = stored->arrived;
}

void hnc_fanout_repeat(struct row_buffer *buffer, const struct mask *rows)
{
    TRANSFER_EACH (transfer, buffer) {
        struct mask sent = mask_and(mask_without(transfer->given, &transfer->fresh), rows);
        MASK_EACH (number, &sent) {
            hnc_transfer_take_back(transfer, number);
            hnc_transfer_give(transfer, number);
        }
    }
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

static void give_again(struct transfer *transfer, unsigned number)
{
    transfer->buffer->rows[number]->repaired = true;
    hnc_transfer_give(transfer, number);
    generation_touch(transfer->buffer->generation);
}

/* Gives a striped row to another peer as well, if one works. */
static bool copy(struct transfer *transfer, unsigned number)
{
    struct transfer *other = transfer->mode == TRANSFER_STRIPED
                                 ? hnc_path_select_stripe(transfer->buffer, number, transfer)
                                 : NULL;
    if (!other || !hnc_path_select_may_stand_in(other->hop))
        return false;
    give_again(other, number);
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

/* Adds a transfer for each output that has none. Returns false if memory ran out. */
static bool add_transfers(struct row_buffer *buffer, bool late)
{
    const struct generation *generation = buffer->generation;
    const struct hops *outputs = generation->direction->outputs;
    uint64_t on_route = hnc_entries_outputs_of(generation->direction, &generation->key);
    struct transfer **end = &buffer->transfers;
    double striped = 0;
    while (*end)
        end = &(*end)->next;
    for (size_t i = 0; i < outputs->count; i++) {
        struct hop *hop = outputs->hop[i];
        if (late && transfer_to(buffer, hop))
            continue;
        struct transfer *transfer = hnc_buffer_take(buffer, sizeof *transfer);
        if (!transfer)
            return false;
        *transfer = (struct transfer){.buffer = buffer,
                                      .hop = hop,
                                      .off_route = !(on_route >> i & 1),
                                      .joined_late = late,
                                      .owner.on_row = on_row};
        if (!transfer->off_route)
            transfer->mode = mode_for(generation, hnc_path_select_share(hop), &striped);
        /*
         * A late transfer does not recode, since it would send its share of all the rows that the
         * other hops have already carried.
         */
        if (late && transfer->mode == TRANSFER_RECODED)
            transfer->mode = TRANSFER_ALL;
        *end = transfer;
        end = &transfer->next;
    }
    return true;
}

static void free_transfer(struct transfer *transfer)
{
    hnc_transfer_end(transfer);
    hnc_buffer_give(transfer->buffer, transfer, sizeof *transfer);
}

static bool is_given(const struct row_buffer *buffer, unsigned number)
{
    TRANSFER_EACH (transfer, buffer)
        if (mask_has(&transfer->given, number))
            return true;
    return false;
}

/* Hands the rows that may not have arrived to the transfers that are left. */
static void bequeath(struct transfer *transfer)
{
    struct row_buffer *buffer = transfer->buffer;
    struct mask rows = mask_and(hnc_transfer_unconfirmed(transfer), &transfer->given);
    MASK_EACH (number, &rows) {
        struct transfer *heir =
            is_given(buffer, number) ? NULL : hnc_path_select_heir(buffer, number);
        if (!heir)
            continue;
        hnc_transfer_take_back(transfer, number);
        give_again(heir, number);
    }
}

void hnc_fanout_on_new_outputs(struct row_buffer *buffer)
{
    struct transfer *removed = NULL;
    for (struct transfer **at = &buffer->transfers; *at;) {
        struct transfer *transfer = *at;
        if (transfer->hop->index != HNC_NONE) {
            at = &transfer->next;
            continue;
        }
        *at = transfer->next;
        transfer->next = removed;
        removed = transfer;
    }
    add_transfers(buffer, true);
    for (struct transfer *next; removed; removed = next) {
        next = removed->next;
        bequeath(removed);
        free_transfer(removed);
    }
}

/*
 * Adds a finished transfer to the peer's residual loss. Transfers that carry only some rows are
 * skipped, since it is no longer known which rows they should have delivered.
 */
static void count_residual(const struct transfer *transfer)
{
    struct peer *peer = transfer->hop->peer;
    if (transfer->mode != TRANSFER_ALL || transfer->off_route || transfer->joined_late ||
        !peer->settings.feedback || transfer->hop->offered_at < transfer->buffer->began)
        return;
    struct mask due = hnc_transfer_eligible(transfer);
    struct mask unconfirmed = hnc_transfer_unconfirmed(transfer);
    struct mask arrived = mask_without(transfer->given, &unconfirmed);
    hnc_residual_add(&peer->residual, mask_count(&due),
                     mask_count(&arrived) + transfer->block_arrived, peer->context->now);
}

void hnc_fanout_release(struct row_buffer *buffer)
{
    while (buffer->transfers) {
        struct transfer *transfer = buffer->transfers;
        buffer->transfers = transfer->next;
        count_residual(transfer);
        free_transfer(transfer);
    }
    hnc_buffer_free(buffer);
}

bool hnc_fanout_buffer_create(struct generation *generation)
{
    if (generation->buffer)
        return true;
    if (!hnc_buffer_new(generation))
        return false;
    if (!add_transfers(generation->buffer, false)) {
        hnc_fanout_release(generation->buffer);
        return false;
    }
    generation->direction->rows *= DIRECTION_MEMORY;
    generation->direction->extent *= DIRECTION_MEMORY;
    return true;
}

static bool can_cover_elsewhere(const struct transfer *transfer)
{
    if (transfer->mode != TRANSFER_STRIPED)
        return false;
    TRANSFER_EACH (other, transfer->buffer)
        if (other != transfer && other->mode == TRANSFER_STRIPED &&
            hnc_path_select_may_stand_in(other->hop) && hnc_bond_can_cover(other->hop->peer) &&
            !hnc_reachability_blocks(other->hop))
            return true;
    return false;
}

/*
 * Covers the rows that are overdue on a stalled path, and returns when to try again. Any of them
 * may still arrive, so another path to the same peer gets repair rows, which replace whichever rows
 * do not. A different peer gets copies of the rows themselves.
 */
static uint64_t cover(struct transfer *transfer)
{
    const struct peer *peer = transfer->hop->peer;
    uint64_t next = HNC_NEVER;
    if (!mask_any(&transfer->overdue))
        return next;
    bool here = peer->paths->count > 1 && hnc_bond_can_cover(peer);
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
    hnc_transfer_resend(transfer, &moved);
    next = earlier(next, hnc_block_repair_review(transfer));
    hnc_transfer_requeue(transfer);
    return next;
}

uint64_t hnc_fanout_review(struct row_buffer *buffer)
{
    uint64_t next = review_deferred(buffer);
    TRANSFER_EACH (transfer, buffer)
        next = earlier(next, review_transfer(transfer));
    return next;
}
