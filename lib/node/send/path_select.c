#include "node/send/path_select.h"

#include "node/flow/backpressure.h"
#include "node/flow/reachability.h"

#define MOST_LASTED (100 * MS) /* cap on a backlog's age as a reason to take a slower path */

/* What waits to be sent, and the search for the path on which it would arrive first. */
struct search {
    bool urgent;
    bool one_hop;
    double backlog;  /* bytes */
    uint64_t lasted; /* the age of a relay's backlog, most of which waits at the entry */

    struct next_hop best; /* the quickest with room; its path is NULL if there is none */
    double delay;
    double full_delay; /* on the quickest that is full, after the backlog; 0 if none is */
};

static unsigned rank(const struct hop *hop)
{
    return status_rank(hop_status(hop), hop_is_backup(hop), hnc_reachability_blocks(hop));
}

static unsigned best_rank(const struct hops *hops)
{
    unsigned best = 0;
    for (size_t i = 0; i < hops->count; i++)
        best = HNC_MAX(best, rank(hops->hop[i]));
    return best;
}

/* How much longer a row takes to the remote end than to this neighbour. */
static double delay_beyond(const struct hop *hop)
{
    return hop->via ? fmax((double)hop->via->rtt - (double)peer_rtt(hop->peer), 0) / 2 : 0;
}

double hnc_path_select_share(const struct hop *hop)
{
    const struct hops *outputs = hop->direction->outputs;
    if (hop->share >= 1 || outputs->count == 1)
        return hop->share;
    unsigned best = best_rank(outputs);
    double all = 0;
    double working = 0;
    for (size_t i = 0; i < outputs->count; i++) {
        all += outputs->hop[i]->share;
        working += rank(outputs->hop[i]) == best ? outputs->hop[i]->share : 0;
    }
    /* Shares that sum to 1 or less are striped, and striping already skips failed outputs. */
    return all <= 1.001 ? hop->share : fmin(hop->share * all / working, 1);
}

bool hnc_path_select_is_by_arrival(const struct direction *direction)
{
    const struct hops *outputs = direction->outputs;
    for (size_t i = 1; i < outputs->count; i++)
        if (outputs->hop[i]->share != outputs->hop[0]->share)
            return false;
    return outputs->count > 1 && direction_is_spread(direction);
}

bool hnc_path_select_may_stand_in(const struct hop *hop)
{
    return status_works(hop_status(hop)) &&
           (!hop_is_backup(hop) || rank(hop) == best_rank(hop->direction->outputs));
}

/* Adds a peer's paths to the search. `hop` may be NULL if only room is asked about. */
static void consider(struct search *search, struct peer *peer, struct hop *hop, uint64_t *when)
{
    struct paths *paths = peer->paths;
    for (unsigned i = 0; i < paths->count; i++) {
        struct path *path = paths->at[i];
        if (!paths_uses(paths, i) || !path_can_send(path))
            continue;
        unsigned rows = hnc_send_quota_rows(path, search->urgent, when);
        double delay = 1; /* 0 would stand for no path */
        if (!search->one_hop || paths->count > 1)
            delay += hnc_send_quota_delay(path) + (search->one_hop ? 0 : delay_beyond(hop));
        if (!rows) {
            hnc_send_quota_on_blocked(path);
            delay += search->backlog / hnc_send_quota_rate(path) +
                     (double)HNC_MIN(search->lasted, MOST_LASTED);
            search->full_delay = search->full_delay > 0 ? fmin(search->full_delay, delay) : delay;
        } else if (!search->best.path || delay < search->delay) {
            search->best = (struct next_hop){hop, path, rows};
            search->delay = delay;
        }
    }
}

/*
 * Returns whether to send on the best path found. The row waits instead if a path that is full now
 * would still deliver the backlog sooner.
 */
static bool decide(const struct search *search, struct next_hop *chosen, uint64_t *when)
{
    *chosen = search->best;
    if (!chosen->path || search->full_delay == 0 || search->delay <= search->full_delay)
        return chosen->path != NULL;
    *when = earlier(*when, path_now(chosen->path) + MS);
    return false;
}

/*
 * Whether to delay making a row for `hop` because another hop of the best rank sets the pace: that
 * hop carries every row, or still has fresh rows queued. With fixed shares, the new row might go to
 * that hop.
 */
static bool is_waiting_for_shares(const struct hop *hop, unsigned best, uint64_t *when)
{
    const struct direction *direction = hop->direction;
    uint64_t patience = direction->flow->settings.latency_ms * MS / 4;
    bool spread = direction_is_spread(direction);
    if (!spread && hnc_path_select_share(hop) >= 1)
        return false;
    for (size_t i = 0; i < direction->outputs->count; i++) {
        const struct hop *other = direction->outputs->hop[i];
        uint64_t until = other->queue.backlog_since + patience;
        if (other == hop || rank(other) < best)
            continue;
        if (!spread && hnc_path_select_share(other) >= 1)
            return true;
        if (!list_empty(&other->queue.items[QUEUE_FRESH]) &&
            direction->flow->context->now < until) {
            *when = earlier(*when, until);
            return true;
        }
    }
    return false;
}

/* Whether an entry's next row may be made for this hop, given the best rank among all. */
static bool is_candidate(struct hop *hop, unsigned best, bool by_arrival, uint64_t *when)
{
    if (!hop->queue.datagrams || !list_empty(&hop->queue.items[QUEUE_FRESH]))
        return false;
    if (hop->direction->outputs->count > 1 &&
        (rank(hop) < best || (!by_arrival && is_waiting_for_shares(hop, best, when))))
        return false;
    return hnc_backpressure_allows(hop, when);
}

bool hnc_path_select_for_new_row(struct hop *hop, size_t backlog, bool urgent,
                                 struct next_hop *chosen, uint64_t *when)
{
    const struct hops *outputs = hop->direction->outputs;
    /* The link to a relay may be up while the path through it is not. */
    if (hop->via && !status_is_up(hop_status(hop)))
        return false;
    unsigned best = outputs->count > 1 ? best_rank(outputs) : 0;
    bool by_arrival = hnc_path_select_is_by_arrival(hop->direction);
    struct search search = {.urgent = urgent, .one_hop = !by_arrival, .backlog = (double)backlog};
    for (size_t i = 0; i < outputs->count; i++) {
        struct hop *other = outputs->hop[i];
        if ((by_arrival || other == hop) && is_candidate(other, best, by_arrival, when))
            consider(&search, other->peer, other, when);
    }
    if (!decide(&search, chosen, when))
        return false;
    if (chosen->hop != hop)
        peer_wake(chosen->hop->peer);
    return chosen->hop == hop;
}

/*
 * Only fresh rows count their backlog. Resent rows and repair rows have none, so they wait for the
 * quickest path.
 */
bool hnc_path_select_for_queued(struct hop *hop, enum queue_class class, struct next_hop *chosen,
                                uint64_t *when)
{
    struct search search = {.urgent = class == QUEUE_RESEND, .one_hop = true};
    if (class == QUEUE_FRESH) {
        if (!hnc_backpressure_allows(hop, when))
            return false;
        search.backlog = (double)hop->queue.fresh_bytes;
        search.lasted = hop->peer->context->now - hop->queue.backlog_since;
    }
    consider(&search, hop->peer, hop, when);
    return decide(&search, chosen, when);
}

bool hnc_path_select_has_room(struct peer *peer, uint64_t *when)
{
    struct search search = {.one_hop = true};
    consider(&search, peer, NULL, when);
    return search.best.path != NULL;
}

/* The transfers of the best rank that can take a row. */
struct candidates {
    struct transfer *at[HNC_MAX_FLOW_PEERS];
    size_t count;
    unsigned rank;
};

static void add_candidate(struct candidates *candidates, struct transfer *transfer, unsigned number)
{
    if (!hnc_transfer_may_carry(transfer, number))
        return;
    unsigned level = rank(transfer->hop);
    if (level < candidates->rank)
        return;
    if (level > candidates->rank)
        candidates->count = 0;
    candidates->rank = level;
    candidates->at[candidates->count++] = transfer;
}

/* How long a row that joined a hop's queue now would take to arrive. */
static double arrival(const struct hop *hop)
{
    return hnc_bond_delay(hop->peer) + delay_beyond(hop) +
           (double)hop->queue.fresh_bytes / hnc_backpressure_rate(hop);
}

static struct transfer *by_arrival(const struct candidates *candidates)
{
    struct transfer *chosen = NULL;
    for (size_t i = 0; i < candidates->count; i++)
        if (!chosen || arrival(candidates->at[i]->hop) < arrival(chosen->hop))
            chosen = candidates->at[i];
    return chosen;
}

static double weight(const struct hop *hop)
{
    return hop->share * (direction_is_spread(hop->direction) ? hnc_backpressure_rate(hop) : 1);
}

/* Smooth weighted round robin. */
static struct transfer *by_shares(const struct candidates *candidates)
{
    struct transfer *chosen = NULL;
    double total = 0;
    for (size_t i = 0; i < candidates->count; i++)
        total += weight(candidates->at[i]->hop);
    for (size_t i = 0; i < candidates->count; i++) {
        struct hop *hop = candidates->at[i]->hop;
        hop->credit += weight(hop) / total;
        if (!chosen || hop->credit > chosen->hop->credit)
            chosen = candidates->at[i];
    }
    if (chosen)
        chosen->hop->credit--;
    return chosen;
}

struct transfer *hnc_path_select_stripe(struct row_buffer *buffer, unsigned number,
                                        const struct transfer *except)
{
    struct direction *direction = buffer->generation->direction;
    struct candidates candidates;
    candidates.count = candidates.rank = 0;
    double shares = 0;
    TRANSFER_EACH (transfer, buffer) {
        if (transfer->mode != TRANSFER_STRIPED)
            continue;
        shares += transfer->hop->share;
        if (transfer != except)
            add_candidate(&candidates, transfer, number);
    }
    if (hnc_path_select_is_by_arrival(direction))
        return by_arrival(&candidates);
    if (!direction_is_spread(direction) && shares <= 0.999 && !except)
        direction->unstriped += 1 - shares;
    if (!candidates.count || direction->unstriped >= 1) {
        direction->unstriped = fmax(direction->unstriped - 1, 0);
        return NULL;
    }
    return by_shares(&candidates);
}

struct transfer *hnc_path_select_heir(struct row_buffer *buffer, unsigned number)
{
    struct candidates candidates = {0};
    TRANSFER_EACH (transfer, buffer)
        add_candidate(&candidates, transfer, number);
    return by_arrival(&candidates);
}
