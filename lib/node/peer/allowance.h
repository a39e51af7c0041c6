/*
 * The budget of a path for hncd's own messages: HELLOs, probes, and the items that cross relays.
 * They obey no window, so without it they could push out the traffic that they serve.
 */
#ifndef HNC_NODE_PEER_ALLOWANCE_H
#define HNC_NODE_PEER_ALLOWANCE_H

#include "util/rate.h"

#include <stddef.h>

#define ALLOWANCE_SHARE (1.0 / 20) /* of a full link; acks need the rest of a tenth */

/* What is known of a link. Bytes and microseconds. */
struct link_load {
    double rtt;       /* 0 if it has not been measured */
    double delivered; /* lately */
    double capacity;  /* while rows wait for the link, and otherwise 0 */
    unsigned flows;   /* relayed over it, each of which needs pings */
};

/* All zeros is a full allowance. */
struct allowance {
    struct bucket bytes;
    double rate; /* as of the last refill */
    double least_rtt;
};

void hnc_allowance_refill(struct allowance *allowance, const struct link_load *load, uint64_t now);

/*
 * When a message may leave whose cause has lately asked for `demand` bytes a microsecond. The more
 * it has asked for, the more it has to leave for others. So a flood gets only what nobody else
 * wants.
 */
uint64_t hnc_allowance_ready(const struct allowance *allowance, double demand);

static inline void allowance_spend(struct allowance *allowance, size_t bytes)
{
    allowance->bytes.tokens -= (double)bytes;
}

/* Charges for a message that could not wait. It leaves no debt, which might never be paid. */
static inline void allowance_spend_rest(struct allowance *allowance, size_t bytes)
{
    allowance->bytes.tokens -= fmin((double)bytes, fmax(allowance->bytes.tokens, 0));
}

#endif
