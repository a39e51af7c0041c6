/* Gives a flow other hops while it runs. One between two peers has a hop for each path. */
#ifndef HNC_NODE_FORWARD_NEXT_HOPS_H
#define HNC_NODE_FORWARD_NEXT_HOPS_H

#include "node/flow/flow.h"

/* Takes over the hops. Rows that the flow holds are given up. */
void hnc_next_hops_replace(struct flow *flow, struct hops from, struct hops to);

/* For a flow that has a far end. The relays are told of a new one at once. */
void hnc_next_hops_apply(struct flow *flow, bool is_new);

/* The same for all that end at a peer, if its paths have changed. */
void hnc_next_hops_review(struct peer *peer);

/* Removes the paths that begin with a relay, and the hops that they were. */
void hnc_next_hops_drop_relay(struct peer *first);

#endif
