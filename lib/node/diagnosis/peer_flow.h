/*
 * A flow between this node and a peer that no configuration lists. It is made when that peer is to
 * be examined, carries only speed tests, and ends soon after its last use.
 */
#ifndef HNC_NODE_DIAGNOSIS_PEER_FLOW_H
#define HNC_NODE_DIAGNOSIS_PEER_FLOW_H

#include "node/flow/flow.h"

/* Finds or opens the flow to this peer whose entry is this node. NULL without memory. */
struct flow *hnc_peer_flow_open(struct peer *peer);

/*
 * These open the exit of a peer's flow, when a question names its direction id or a ping has its
 * token.
 */
void hnc_peer_flow_on_question(struct peer *peer, uint64_t direction_id);
void hnc_peer_flow_on_ping(struct peer *peer, const struct via_item *item);

#endif
