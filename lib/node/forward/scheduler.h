/*
 * What is sent to a peer next, and on which path. Within a flow lost rows go first, then fresh
 * rows, then repair, and only then are new rows made. A row is given to a path when that has room,
 * and a repair row is combined only as it leaves.
 */
#ifndef HNC_NODE_FORWARD_SCHEDULER_H
#define HNC_NODE_FORWARD_SCHEDULER_H

#include "node/peer/peer.h"

/* Sends the rows that may leave, and returns when more may. */
uint64_t hnc_scheduler_service(struct peer *peer);

#endif
