/*
 * A relay cannot manage a queue of sealed rows, so it keeps its queue short by telling the node
 * before it how fast to send. The datagrams then wait at the entry, where they can be told apart.
 */
#ifndef HNC_NODE_FLOW_BACKPRESSURE_H
#define HNC_NODE_FLOW_BACKPRESSURE_H

#include "node/flow/flow.h"

/*
 * Sends `input` a rate limit if this relay has a backlog. Call every few milliseconds while rows
 * come from it.
 */
void hnc_backpressure_review(struct direction *direction, struct hop *input);

void hnc_backpressure_receive(struct peer *peer, const struct rate_limit *limit);

/* Whether a fresh row may go to this hop now. If not, `*when` is lowered to when one may. */
bool hnc_backpressure_allows(struct hop *hop, uint64_t *when);

static inline void backpressure_on_sent(struct hop *hop, size_t bytes)
{
    hop->cap.bucket.tokens -= (double)bytes;
}

/* Bytes a microsecond that a hop takes, as far as is known. */
double hnc_backpressure_rate(const struct hop *hop);

#endif
