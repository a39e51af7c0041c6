/*
 * Changes a flow's hops while it runs. A hop that stays keeps its state, and the rows that a
 * removed one has not delivered move to the others.
 */
#ifndef HNC_NODE_FORWARD_NEXT_HOPS_H
#define HNC_NODE_FORWARD_NEXT_HOPS_H

#include "node/flow/flow.h"

/*
 * Appends a new hop to a list that belongs to no flow yet. An empty list is all zeros. False
 * without memory.
 */
bool hnc_next_hops_append(struct hops *list, struct peer *peer, const struct via_path *via,
                          double share);
void hnc_next_hops_discard(struct hops *list);

/*
 * Replaces the hops of `side`, the flow's `from` or `to`, by those of `list`, and empties `list`.
 */
void hnc_next_hops_set(struct flow *flow, struct hops *side, struct hops *list);

/* The others take over its share, in proportion to their own. */
void hnc_next_hops_remove(struct hop *hop);

/* Gives a flow that has a remote end one hop for each path to it: direct, or through relays. */
void hnc_next_hops_follow_paths(struct flow *flow);

/* The same for all flows that end at a peer, if its paths have changed. */
void hnc_next_hops_review(struct peer *peer);

#endif
