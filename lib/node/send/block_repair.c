#include "node/send/block_repair.h"

#include "node/send/repair_policy.h"

static unsigned block_planned(const struct transfer *transfer)
{
    return transfer->block_arrived + transfer->block_flying + transfer->block_due;
}

static void need_block(struct transfer *transfer, unsigned count)
{
    if (count <= transfer->block_needed)
        return;
    transfer->block_needed = count;
    transfer->block_since = transfer_now(transfer);
}

/*
 * The number of rows held beyond those from the largest single source. Until rows come from a
 * second neighbour, a recoded row would tell an exit nothing new.
 */
static unsigned beyond_one_neighbour(const struct row_buffer *buffer)
{
    const struct hops *inputs = buffer->generation->direction->inputs;
    unsigned most = buffer->generation->own ? buffer->count : 0;
    for (size_t i = 0; i < inputs->count; i++) {
        unsigned count = 0;
        for (unsigned number = 0; number < buffer->count; number++)
            count += buffer->rows[number]->from == inputs->hop[i]->peer;
        most = HNC_MAX(most, count);
    }
    return buffer->count - most;
}

/* Raises a recoded transfer's need to its share. Returns when to do so for the whole generation. */
static uint64_t recode_share(struct transfer *transfer)
{
    const struct row_buffer *buffer = transfer->buffer;
    const struct generation *generation = buffer->generation;
    uint64_t end = generation->full ? 0 : buffer->began + generation->latency / 4;
    struct mask eligible = hnc_transfer_eligible(transfer);
    double share = transfer->hop->share * HNC_MAX(generation_extent(generation), buffer->count);
    bool ended = transfer_now(transfer) >= end;
    unsigned quota = ended ? (unsigned)ceil(share - 1e-9)
                           : HNC_MIN((unsigned)share, beyond_one_neighbour(buffer));
    quota = less_or_zero(HNC_MIN(quota, mask_count(&eligible)), mask_count(&transfer->given));
    if (quota > transfer->block_share) {
        transfer->block_share = quota;
        need_block(transfer, quota);
    }
    return ended ? HNC_NEVER : end;
}

static void send_block(struct transfer *transfer, bool ended)
{
    struct peer *peer = transfer->hop->peer;
    const struct generation *generation = transfer->buffer->generation;
    uint64_t waited = transfer_now(transfer) - transfer->block_since;
    if (waited > generation->latency)
        transfer->block_needed = HNC_MIN(transfer->block_needed, block_planned(transfer));
    unsigned before = transfer->block_due;
    if (transfer->block_needed > block_planned(transfer)) {
        struct shortfall lost = {transfer->block_needed - block_planned(transfer),
                                 transfer->block_attempt, waited,
                                 transfer_now(transfer) - transfer->buffer->began};
        transfer->block_due += lost.rows;
        if (lost.attempt && peer_works(peer))
            transfer->block_due += hnc_policy_reactive(peer->path, &lost, generation->latency);
    }
    if (ended && transfer->block_protected < transfer->block_share) {
        transfer->block_due += hnc_policy_proactive(
            peer->path, &peer->queues->repair_fraction,
            transfer->block_share - transfer->block_protected, generation->latency);
        transfer->block_protected = transfer->block_share;
    }
    if (transfer->block_due > before)
        transfer->repairs_since = transfer_now(transfer);
}

uint64_t hnc_block_repair_review(struct transfer *transfer)
{
    uint64_t next = HNC_NEVER;
    if (transfer->mode == TRANSFER_RECODED) {
        next = recode_share(transfer);
        send_block(transfer, next == HNC_NEVER);
    } else if (transfer->block_needed) {
        send_block(transfer, false);
    }
    return next;
}

void hnc_block_repair_answer(struct transfer *transfer, const struct request *request)
{
    const struct generation *generation = transfer->buffer->generation;
    struct mask eligible = hnc_transfer_eligible(transfer);
    struct mask coming = hnc_transfer_unconfirmed(transfer);
    unsigned held = mask_count(&eligible);
    unsigned wanted = HNC_MIN(request->missing, held);
    if (!request->tainted) {
        /* This node has more than the neighbour if its rank is higher, or it kept some back. */
        unsigned passed = less_or_zero(mask_count(&transfer->given), mask_count(&coming)) +
                          transfer->block_arrived;
        wanted = HNC_MIN(wanted, less_or_zero(held, HNC_MIN(request->rank, passed)));
        wanted = less_or_zero(wanted, mask_count(&coming));
    }
    if (wanted && transfer->block_arrived + wanted <= 3 * held + 8) {
        need_block(transfer, transfer->block_arrived + wanted);
        transfer->block_attempt = HNC_MAX(transfer->block_attempt, 1);
    }
    /* Promise the rest, which is being requested upstream, unless the link has a backlog. */
    if (generation->closed && list_empty(&transfer->hop->queue.items[QUEUE_FRESH]))
        transfer->promised =
            request->tainted ? request->missing : less_or_zero(request->missing, wanted);
}
