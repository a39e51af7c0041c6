/*
 * Requests for rank. Links repair their own losses, so an exit asks only for what no one link can
 * see: a path that was cut, repair rows that proved dependent, or forged rows. Each node on the way
 * back gives what it can, and asks its own neighbours for what it cannot.
 */
#ifndef HNC_NODE_ENDPOINT_REQUEST_H
#define HNC_NODE_ENDPOINT_REQUEST_H

#include "node/flow/generation.h"

/* Answers or forwards a request. Returns whether the neighbour was allowed to make it. */
bool hnc_request_receive(struct peer *peer, const struct request *request);

/* At an exit: asks upstream for a generation that has stalled. */
uint64_t hnc_request_review(struct generation *generation);

#endif
