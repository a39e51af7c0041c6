/* Why a flow carries nothing. A node that knows tells the one before it, hop by hop. */
#ifndef HNC_NODE_FLOW_STATUS_H
#define HNC_NODE_FLOW_STATUS_H

#include "node/flow/flow.h"

/* The flow has its hops and settings; or it is about to lose its hops. */
void hnc_status_start(struct flow *flow);
void hnc_status_stop(struct flow *flow);

/* Sets `trouble`, `doubt` and `node`. */
void hnc_status_of(const struct flow *flow, struct hnc_flow_stats *stats);

/* The peer has come up or gone down, or may have other flows. */
void hnc_status_on_news(struct peer *peer);

/* Takes a check or a reach. */
void hnc_status_receive_check(struct peer *peer, const struct control_item *item);

/* Tells the caller of a change, and `input`, which may be NULL, if its rows are of no use. */
void hnc_status_review(struct direction *direction, struct hop *input);

/* Answers a row of a flow that does not name its sender. */
void hnc_status_unknown_flow(struct peer *peer, uint64_t direction_id);

void hnc_status_receive(struct peer *peer, const struct notice *notice);

/* A notice lapses when rows have been sent for a while without another. */
void hnc_status_on_row_sent(struct hop *hop);

/* Whether a notice from this neighbour still stands. */
bool hnc_status_blocks(const struct hop *hop);

bool hnc_status_wrong_key(const struct direction *direction);

#endif
