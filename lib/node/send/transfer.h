/*
 * One generation on its way to one peer: which rows the peer lacks, and what to send to supply
 * them. Acks say which rows arrived, so the sender can infer the peer's rank: each window repair
 * row that arrives makes good one of the lost rows mixed into it.
 */
#ifndef HNC_NODE_SEND_TRANSFER_H
#define HNC_NODE_SEND_TRANSFER_H

#include "node/flow/row_buffer.h"

#define COVER_RETRY (10 * MS) /* when overdue rows cannot be covered yet */

enum transfer_mode {
    TRANSFER_ALL,     /* carries every row */
    TRANSFER_STRIPED, /* carries the rows that are striped to it */
    TRANSFER_RECODED, /* carries fewer repair rows than there are rows */
};

/* One generation on its way to one peer. */
struct transfer {
    struct row_buffer *buffer;
    struct transfer *next; /* of the same row buffer */
    struct hop *hop;
    struct list queued[QUEUE_CLASSES];
    enum transfer_mode mode;
    bool off_route;    /* the hop does not lead to the entry that these replies are for */
    bool joined_late;  /* its hop is younger than the row buffer */
    unsigned promised; /* new rows to carry whatever its mode, in answer to a request */

    /* A row is given, then fresh, then flying, and perhaps lost and to be resent. */
    struct mask given, fresh, flying, lost, resend;
    struct mask unprotected;    /* no proactive FEC has been planned for it */
    struct mask repair_pending; /* a window repair row is on its way, and may make good its loss */
    struct mask overdue;        /* flying on a path that has stalled */
    struct mask covered;        /* likewise, and repair has been planned for it on another */
    /*
     * Repair rows for `covered` that are still to send, and that have arrived but replaced no loss
     * yet.
     */
    unsigned cover_due, cover_arrived;
    uint64_t overdue_since, unprotected_since, repairs_since, block_since;
    uint8_t lost_attempt, resend_attempt, block_attempt;

    unsigned window_due, window_flying, window_end;
    unsigned block_needed, block_due, block_flying, block_arrived, block_protected;
    unsigned block_share; /* how many block rows are a recoded transfer's share, and not repair */
    unsigned in_flight;
    struct sent_owner owner;
};

static inline uint64_t transfer_now(const struct transfer *transfer)
{
    return transfer->hop->peer->context->now;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `name` */
#define TRANSFER_EACH(name, buffer)                                                                \
    for (struct transfer *name = (buffer)->transfers; name; name = name->next)
/* NOLINTEND(bugprone-macro-parentheses) */

/* NULL only if there was no memory for one when the hop was added. */
static inline struct transfer *transfer_to(const struct row_buffer *buffer, const struct hop *hop)
{
    struct transfer *transfer = buffer->transfers;
    while (transfer && transfer->hop != hop)
        transfer = transfer->next;
    return transfer;
}

/* How many of the block repair rows that are due go out as first transmissions. */
static inline unsigned transfer_share_due(const struct transfer *transfer)
{
    unsigned sent = transfer->block_arrived + transfer->block_flying;
    return HNC_MIN(transfer->block_due,
                   transfer->block_share - HNC_MIN(sent, transfer->block_share));
}

/*
 * Whether the transfer may be given a row. It may not if the row came from its peer, if it is off
 * route, or if its link has long been down.
 */
bool hnc_transfer_may_carry(const struct transfer *transfer, unsigned number);
void hnc_transfer_give(struct transfer *transfer, unsigned number);

/* The fate of a row that was sent. */
void hnc_transfer_settle(struct transfer *transfer, const struct sent_packet *packet, bool arrived);

/* Plans proactive repair, and returns when to do so again. */
uint64_t hnc_transfer_plan(struct transfer *transfer);

/* Plans the resending of the lost rows, but for those that have `moved` to another transfer. */
void hnc_transfer_resend(struct transfer *transfer, const struct mask *moved);

/* The rows that are lost, with no repair on its way. */
struct mask hnc_transfer_lost(const struct transfer *transfer);

/* The packet is in flight on a path that has stalled. */
void hnc_transfer_on_overdue(struct transfer *transfer, const struct sent_packet *packet);

/* The overdue rows that should be covered now, which are then no longer overdue. */
struct mask hnc_transfer_take_overdue(struct transfer *transfer, uint64_t *when);

/* Plans repair for such rows, which will leave on the peer's other paths. */
void hnc_transfer_cover(struct transfer *transfer, const struct mask *rows);

/* Takes the next fresh or lost row to send. MASK_END if it has waited too long, and is dropped. */
unsigned hnc_transfer_next_row(struct transfer *transfer, bool fresh);

/* Records that `count` repair rows were sent. With 0, all that were due are given up. */
void hnc_transfer_on_repairs(struct transfer *transfer, enum packet_kind kind, unsigned count);

/* Whether a row that has been queued for the peer since the time `since` is too old to send. */
bool hnc_transfer_has_expired(const struct transfer *transfer, uint64_t since);

/* Another transfer carries the row from now on. */
void hnc_transfer_take_back(struct transfer *transfer, unsigned number);

bool hnc_transfer_is_idle(const struct transfer *transfer);
void hnc_transfer_end(struct transfer *transfer);

/* The rows that may be sent to its neighbour: those that did not come from there. */
struct mask hnc_transfer_eligible(const struct transfer *transfer);

/* The rows that it has been given, and that are not known to have arrived. */
struct mask hnc_transfer_unconfirmed(const struct transfer *transfer);

/* Brings a transfer's places in the queues in line with what it has to send. */
void hnc_transfer_requeue(struct transfer *transfer);

#endif
