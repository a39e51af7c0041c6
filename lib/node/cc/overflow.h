/*
 * Finds a queue that overflows while it is still short. Random loss strikes at any length of the
 * queue, and an overflow only at the greatest.
 */
#ifndef HNC_NODE_CC_OVERFLOW_H
#define HNC_NODE_CC_OVERFLOW_H

#include "node/cc/estimator.h"

/* All zeros has seen no loss. */
struct overflow {
    double depth; /* of the queue, when it last overflowed */
    uint64_t at;
    double low_bytes, low_missed; /* acked while the queue was not near its greatest */
    double low_runs;              /* how many of those acks missed any */
    double excess;                /* bytes missed while it was, beyond what those explain */
    bool near;                    /* at the last ack */
};

/*
 * Whether an ack's packets met a queue near its greatest, and that is no mere jitter. `target` is
 * the queue that is wanted. To be called once for each ack.
 */
bool hnc_overflow_is_near(struct overflow *overflow, const struct estimator *path, double target,
                          uint32_t missed);

/* Counts an ack's bytes, and those that it misses. Returns whether they prove an overflow. */
bool hnc_overflow_on_ack(struct overflow *overflow, bool near, uint32_t bytes, uint32_t missed);

/* The queue has just overflowed. */
void hnc_overflow_note(struct overflow *overflow, const struct estimator *path, uint64_t now);

/* Whether it has overflowed lately, and has been no longer since. */
bool hnc_overflow_holds(const struct overflow *overflow, const struct estimator *path,
                        uint64_t now);

/* The share of bytes that are lost whatever the queue. */
static inline double overflow_random_loss(const struct overflow *overflow)
{
    return overflow->low_missed / fmax(overflow->low_bytes, 1);
}

/* By how much a run of such losses exceeds one packet, on average. */
static inline double overflow_run_bytes(const struct overflow *overflow)
{
    return fmax(overflow->low_missed / fmax(overflow->low_runs, 1) - CC_PACKET, 0);
}

#endif
