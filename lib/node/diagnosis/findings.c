#include "node/diagnosis/findings.h"

#include <math.h>

#define NOTABLE_LOSS 0.01
#define NOTABLE_UNREPAIRED 0.005
#define SAME_RATE 0.8
#define SAME_CAPACITY 0.9

struct route_totals hnc_route_totals(const struct route_hop *hop)
{
    struct route_totals totals = {0};
    double full_mbit = 0;
    bool unknown = false;
    for (const struct route_path *path = hop->paths; path < hop->paths + hop->path_count; path++) {
        if (!path->in_use)
            continue;
        totals.loss_out = fmax(totals.loss_out, path->loss_out);
        totals.loss_in = fmax(totals.loss_in, path->loss_in);
        totals.rtt_ms = totals.rtt_ms > 0 ? fmin(totals.rtt_ms, path->rtt_ms) : path->rtt_ms;
        totals.mbit += path->mbit[0];
        totals.capacity_mbit += fmax(path->capacity_mbit, path->mbit[0]);
        unknown |= path->capacity_mbit <= 0;
        full_mbit += path->limit != HNC_LIMIT_APPLICATION ? path->mbit[0] : 0;
        if (totals.limit != HNC_LIMIT_LINK && path->limit != HNC_LIMIT_APPLICATION)
            totals.limit = path->limit;
    }
    /*
     * Count the hop as full only if its limited paths carry most of its capacity, since any link
     * delays a burst for a moment, and one path fills before the next is used. It is also full if
     * it loses more rows than its link does, since those were dropped from its queue.
     */
    bool drops = hop->unrepaired >= NOTABLE_LOSS + totals.loss_out;
    if (!drops && full_mbit < SAME_RATE * totals.capacity_mbit)
        totals.limit = HNC_LIMIT_APPLICATION;
    totals.capacity_known = !unknown && totals.capacity_mbit > 0;
    return totals;
}

static bool is_narrowest(const struct route *route, const struct route_hop *hop)
{
    struct route_totals own = hnc_route_totals(hop);
    for (const struct route_hop *other = route->hops; other < route->hops + route->count; other++) {
        struct route_totals totals = hnc_route_totals(other);
        if (other != hop && !other->standby && totals.capacity_known &&
            SAME_RATE * totals.capacity_mbit < own.capacity_mbit)
            return false;
    }
    return own.capacity_known;
}

static bool has_path_down(const struct route_hop *hop)
{
    for (unsigned i = 0; hop->doubt != HNC_DOUBT_NO_FEEDBACK && i < hop->path_count; i++)
        if (hop->paths[i].known && !hop->paths[i].up)
            return true;
    return false;
}

/* How badly a cause holds for a hop, or 0. */
static double badness(const struct route *route, const struct route_hop *hop,
                      enum route_cause cause)
{
    struct route_totals totals = hnc_route_totals(hop);
    bool broken = hop->link_trouble != HNC_FINE || hop->node_trouble != HNC_FINE;
    bool full = totals.limit != HNC_LIMIT_APPLICATION;
    double loss = fmax(totals.loss_out, totals.loss_in);
    if (hop->standby)
        return cause == ROUTE_PATH_DOWN && broken;
    switch (cause) {
    case ROUTE_BROKEN:
        return broken ? 1.0 / hop->depth : 0;
    case ROUTE_UNREPAIRED:
        return !full && loss >= NOTABLE_LOSS && hop->unrepaired >= NOTABLE_UNREPAIRED
                   ? hop->unrepaired
                   : 0;
    /* Of two equally full hops, blame the later, since a relay slows the links before it. */
    case ROUTE_FULL:
        return full ? pow(SAME_CAPACITY, -(double)hop->depth) / fmax(totals.capacity_mbit, 1e-3)
                    : 0;
    case ROUTE_LOSS:
        return loss >= NOTABLE_LOSS ? loss : 0;
    case ROUTE_PATH_DOWN:
        return has_path_down(hop);
    case ROUTE_NARROW:
        return is_narrowest(route, hop);
    default:
        return totals.rtt_ms;
    }
}

void hnc_route_judge(struct route *route)
{
    route->reached = 0;
    for (const struct route_hop *hop = route->hops; hop < route->hops + route->count; hop++)
        route->reached += hop->ends && badness(route, hop, ROUTE_BROKEN) == 0;
    route->worst = HNC_NONE;
    for (unsigned cause = 0; cause < ROUTE_CAUSES && route->worst == HNC_NONE; cause++) {
        double worst = 0;
        route->cause = (enum route_cause)cause;
        for (size_t i = 0; i < route->count; i++) {
            double bad = badness(route, &route->hops[i], route->cause);
            route->worst = bad > worst ? i : route->worst;
            worst = fmax(worst, bad);
        }
    }
}
