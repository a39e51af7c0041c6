/*
 * Whether a flow's rows arrive, and if not, why. Each hop has one record of this. A node sends its
 * upstream neighbour a reach when asked and whenever the reach changes, so an idle flow costs next
 * to nothing. A node that gets rows which it cannot forward also sends notices. Notices are
 * quicker, and are all that release 1.0.0 understands. A notice overrides the reach for a short
 * time.
 */
#ifndef HNC_NODE_FLOW_REACHABILITY_H
#define HNC_NODE_FLOW_REACHABILITY_H

#include "node/flow/flow.h"

/* Withdraws all that was told, since the hop is being removed or its flow has another role. */
void hnc_reachability_end(struct hop *hop);

/* The direction's reachability through its best output. */
struct reachability hnc_reachability_of(const struct direction *direction);

/* Whether the last reach by some output says that rows arrive, whatever notices say. */
bool hnc_reachability_is_confirmed(const struct direction *direction);

/* Whether the neighbour has said that rows for it get nowhere. */
bool hnc_reachability_blocks(const struct hop *hop);

static inline void reachability_on_row_sent(struct hop *hop)
{
    if (hop->reach.notice && !hop->reach.tried_at)
        hop->reach.tried_at = hop->peer->context->now;
}

/* Sends `input` a notice, if its rows are of no use and one is due. */
void hnc_reachability_notify(const struct direction *direction, struct hop *input, bool wrong_key);

/* The same for a row of a flow that does not name the peer. Returns whether one was due. */
bool hnc_reachability_refuse(struct peer *peer, uint64_t direction_id);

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

/*
 * Restarts asking and telling, since all that the neighbour has said or been told may be out of
 * date.
 */
void hnc_reachability_on_news(struct hop *hop);

/* Takes a check, a reach or a notice. Returns the flow that has to be served for it, or NULL. */
struct flow *hnc_reachability_receive(struct peer *peer, const struct control_item *item);

/* Sends what is due, and returns when more is. */
uint64_t hnc_reachability_service(struct flow *flow);

#endif
