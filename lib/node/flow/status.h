/* A flow's trouble as the caller is told of it, from its links, its rows and its reachability. */
#ifndef HNC_NODE_FLOW_STATUS_H
#define HNC_NODE_FLOW_STATUS_H

#include "node/flow/flow.h"

void hnc_status_init(struct flow *flow);

/*
 * Schedules a review of the flow in this run of the node, after its hops or settings have changed.
 */
void hnc_status_on_change(struct flow *flow);

/* The same for the flows of a peer that has come up or gone down, or may have other flows. */
void hnc_status_on_news(struct peer *peer);

/* Takes a check, a reach or a notice. */
void hnc_status_receive(struct peer *peer, const struct control_item *item);

/* Sets `trouble`, `doubt` and `node`. */
void hnc_status_of(const struct flow *flow, struct hnc_flow_stats *stats);

/*
 * Sends the caller an event if the flow's trouble has changed. Sends `input`, which may be NULL, a
 * notice if its rows are of no use.
 */
void hnc_status_review(struct direction *direction, struct hop *input);

/* Answers a row of a flow that does not name its sender. */
void hnc_status_unknown_flow(struct peer *peer, uint64_t direction_id);

/* Whether the direction ends here, and none of its rows has opened lately. */
bool hnc_status_wrong_key(const struct direction *direction);

#endif
