/*
 * A flow between this node and a peer that no configuration lists. It is made when that peer is to
 * be examined, carries only speed tests, and ends soon after its last use.
 */
#ifndef HNC_NODE_DIAGNOSIS_PEER_FLOW_H
#define HNC_NODE_DIAGNOSIS_PEER_FLOW_H

#include "node/flow/flow.h"

/* The one whose entry is this node. NULL without memory. */
struct flow *hnc_peer_flow_open(struct peer *peer);

/* A peer tells of its own by a question about its route, or by its token in a ping. */
void hnc_peer_flow_on_question(struct peer *peer, uint64_t direction_id);
void hnc_peer_flow_on_ping(struct peer *peer, const struct via_item *item);

#endif
