/*
 * How far a flow's rows would get, known without sending any. Each node tells the one before it,
 * when that asks and whenever it changes, so an idle flow costs next to nothing.
 */
#ifndef HNC_NODE_FLOW_REACHABILITY_H
#define HNC_NODE_FLOW_REACHABILITY_H

#include "node/flow/flow.h"

/* The flow has its hops and settings; or it is about to lose its hops. */
void hnc_reachability_start(struct flow *flow);
void hnc_reachability_stop(struct flow *flow);

/* By the best of the outputs but that to `except`, which may be NULL. */
struct reachability hnc_reachability_of(const struct direction *direction,
                                        const struct peer *except);

/* What the neighbour has said, or NULL. */
static inline const struct reachability *reachability_heard(const struct hop *hop)
{
    return hop->reach.heard_at ? &hop->reach.heard : NULL;
}

/* Whether the neighbour has said that the direction ends there. */
static inline bool reachability_ends_at(const struct hop *hop)
{
    return reachability_heard(hop) && hop->reach.heard.code == REACH_ARRIVES &&
           hop->reach.heard.distance == 1;
}

/* All that the neighbour has said or been told may be out of date. */
void hnc_reachability_on_news(struct hop *hop);

/* Takes a check or a reach. Returns the flow that has to be served for it, or NULL. */
struct flow *hnc_reachability_receive(struct peer *peer, const struct control_item *item);

/* Sends what is due, and returns when more is. */
uint64_t hnc_reachability_service(struct flow *flow);

#endif
