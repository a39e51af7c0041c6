#include "node/forward/scheduler.h"

#include "node/endpoint/packer.h"
#include "node/flow/backpressure.h"
#include "node/send/encode.h"
#include "node/send/path_select.h"
#include "node/send/repair_policy.h"

#define MOST_REFUSALS 8U /* flows in a row that find the paths full, after which all will */

static void count_rows(struct path *path, unsigned fresh, unsigned repairs)
{
    pacer_on_repairs(&path->pacer, repairs);
    hnc_queues_on_rows(path->peer->queues, fresh, repairs, path->peer->settings.redundancy,
                       path_now(path));
}

static size_t send_stored(struct transfer *transfer, struct path *path, bool fresh)
{
    unsigned number = hnc_transfer_next_row(transfer, fresh);
    if (number == MASK_END)
        return 0;
    count_rows(path, fresh, !fresh);
    if (fresh)
        backpressure_on_sent(transfer->hop, transfer->buffer->rows[number]->row.length);
    return hnc_encode_row(transfer, path, number, fresh ? 0 : transfer->resend_attempt);
}

static size_t send_repairs(struct transfer *transfer, const struct next_hop *chosen,
                           enum packet_kind kind)
{
    bool block = kind == PACKET_BLOCK_REPAIR;
    unsigned share = block ? transfer_share_due(transfer) : 0;
    unsigned due = share ? share : block ? transfer->block_due : transfer->window_due;
    unsigned count = HNC_MIN(HNC_MIN(due, chosen->rows), REPAIR_BATCH);
    size_t bytes = hnc_transfer_has_expired(transfer, transfer->repairs_since)
                       ? 0
                       : hnc_encode_repair(transfer, chosen->path, kind, count);
    count = bytes ? count : 0;
    hnc_transfer_on_repairs(transfer, kind, count);
    count_rows(chosen->path, share ? count : 0, share ? 0 : count);
    backpressure_on_sent(transfer->hop, share ? bytes : 0);
    return bytes;
}

static void serve(enum queue_class class, const struct next_hop *chosen)
{
    struct hop *hop = chosen->hop;
    struct transfer *transfer =
        OWNER(hop->queue.items[class].next - class, struct transfer, queued);
    size_t bytes = 0;
    if (class == QUEUE_RESEND || (class == QUEUE_FRESH && mask_any(&transfer->fresh)))
        bytes = send_stored(transfer, chosen->path, class == QUEUE_FRESH);
    else if (class == QUEUE_REPAIR && transfer->window_due)
        bytes = send_repairs(transfer, chosen, PACKET_WINDOW_REPAIR);
    else
        bytes = send_repairs(transfer, chosen, PACKET_BLOCK_REPAIR);
    queue_on_sent(&hop->queue, bytes);
    hnc_transfer_requeue(transfer);
    /*
     * Review the generation now if nothing is in flight. Otherwise the next ack or loss triggers
     * the review.
     */
    if (!transfer->in_flight)
        generation_touch(transfer->buffer->generation);
}

/*
 * Chooses a path for a queued row, and returns whether any row may leave. Resent rows and repair
 * rows are also limited by the repair pacer and the peer's repair budget.
 */
static bool choose(struct hop *hop, enum queue_class class, struct next_hop *chosen, uint64_t *next)
{
    uint64_t now = hop->peer->context->now;
    if (!hnc_path_select_for_queued(hop, class, chosen, next))
        return false;
    if (class != QUEUE_FRESH) {
        unsigned paced = hnc_pacer_repairs(&chosen->path->pacer,
                                           hnc_policy_repair_rate(chosen->path), now, next);
        unsigned left = hnc_queues_repairs_left(hop->peer->queues, now, next);
        chosen->rows = HNC_MIN(chosen->rows, HNC_MIN(paced, left));
    }
    return chosen->rows > 0;
}

static bool make_row(struct hop *hop, uint64_t *next)
{
    struct packer *packer = hnc_packer_next(hop, next);
    if (!packer || !hnc_key_source_send(&hop->direction->flow->settings.keys))
        return false;
    bool urgent = packer_next_is_urgent(packer);
    struct next_hop chosen;
    if (!hnc_path_select_for_new_row(hop, urgent ? 0 : packer_backlog(packer), urgent, &chosen,
                                     next))
        return false;
    hnc_packer_pack(packer, hop);
    if (!list_empty(&hop->queue.items[QUEUE_FRESH]))
        serve(QUEUE_FRESH, &chosen);
    return true;
}

/* Returns whether the flow could do anything. */
static bool take_turn(struct hop *hop, uint64_t *next)
{
    for (unsigned class = 0; class < QUEUE_CLASSES; class ++) {
        struct next_hop chosen;
        if (!list_empty(&hop->queue.items[class]) && choose(hop, class, &chosen, next)) {
            serve(class, &chosen);
            return true;
        }
    }
    return hop->queue.datagrams && list_empty(&hop->queue.items[QUEUE_FRESH]) &&
           make_row(hop, next);
}

uint64_t hnc_scheduler_service(struct peer *peer)
{
    uint64_t next = HNC_NEVER;
    unsigned refusals = 0;
    while (peer_can_send(peer) && hnc_queues_any(peer->queues)) {
        struct queue *turn = hnc_queues_turn(peer->queues);
        if (!turn || take_turn(OWNER(turn, struct hop, queue), &next))
            continue;
        hnc_queues_set_aside(peer->queues);
        if (++refusals % MOST_REFUSALS == 0 && !hnc_path_select_has_room(peer, &next))
            break;
    }
    hnc_queues_restore(peer->queues);
    return next;
}
