/*
 * Tells a call from a bulk sender by how it behaves. A call is any sender that keeps its own pace.
 * It empties its queue when it is served first, whereas a bulk sender then sends more.
 *
 * A sender of short packets, or one with a DSCP mark, is a call until it keeps a standing queue.
 * One that fills its packets is bulk until it outruns its share at a steady rate, which a sender
 * with a congestion window cannot do for long. It is then a call on trial, for as long as it keeps
 * to that rate.
 */
#ifndef HNC_NODE_ENDPOINT_CALL_H
#define HNC_NODE_ENDPOINT_CALL_H

#include "util/rate.h"

#include <stddef.h>

enum call_state {
    CALL_BULK,
    CALL_ON_TRIAL,
    CALL_PRESUMED,
};

/* All zeros is a sender that has sent nothing. Bytes and microseconds. */
struct call {
    enum call_state state;
    unsigned failures;
    uint64_t since;  /* it became a call, or ceased to be one */
    double fullness; /* the recent share of its packets that were full */

    uint64_t period_at;
    size_t arrived, served; /* in this period */
    double rate;            /* of arrivals, in the last period */
    bool steady;            /* that was about the rate of the period before */
    size_t standing;        /* periods in a row in which its queue did not empty */
    size_t outrunning;      /* periods in a row in which more arrived than was served */
    size_t excess;          /* how much more, in all of them */

    double trial_rate;
    struct bucket allowance; /* of the trial */
};

/*
 * Records a datagram that finds `queued` bytes of its sender waiting. Returns the sender's rank
 * among calls, of which the lowest goes first, or 0 if it is bulk.
 */
uint64_t hnc_call_on_arrival(struct call *call, size_t length, size_t queued, bool marked,
                             uint64_t now);

/* Counts what CoDel drops too, since a bulk sender replaces that without raising its window. */
static inline void call_on_served(struct call *call, size_t length)
{
    call->served += length;
}

#endif
