/*
 * What the acks say of a path: its rate, its delay with no queue, and its queue.
 *
 * The queue is measured by one-way delay, since this side can do nothing about a queue on the way
 * back. The two clocks have any offset, so only differences count. The rate goes by the receiver's
 * clock, so that acks which come in bunches do not distort it.
 */
#ifndef HNC_NODE_CC_ESTIMATOR_H
#define HNC_NODE_CC_ESTIMATOR_H

#include "util/rate.h"

#define CC_PACKET 1500.0
#define ESTIMATOR_POINTS 16U

/* What an ack says of its largest packet. Bytes and microseconds. */
struct ack_sample {
    uint64_t now, sent_at;
    uint32_t arrived_at; /* on the neighbour's clock */
    double rtt;
    uint32_t bytes;     /* that it takes out of flight, whether they arrived or not */
    uint32_t missed;    /* that it is the first to report missing */
    uint64_t in_flight; /* bytes that remain */
    unsigned coupled;   /* how many of the peer's paths compete, at least 1 */
};

/* The least of the values in this period and the one before. */
struct min_filter {
    double now, before;
    uint64_t since;
};

/* All zeros has seen nothing. */
struct estimator {
    uint32_t clock_delay; /* the latest one-way delay, as the two clocks give it */
    double latest;        /* the same without wrapping, counted from the first */
    double base;          /* the value of `latest` that stands for an empty queue */
    struct min_filter lowest, standing, least_rtt;
    struct min_filter longest; /* of the queue, negated */
    double spread;             /* the mean delay above the standing one: jitter and pauses */
    double rtt;                /* smoothed */
    double idle_rtt;           /* the same, less the queue */

    /* In bytes a microsecond. All are 0 until one has been measured. */
    double rate;      /* at which bytes have lately left the path */
    double mean_rate; /* over about a round trip */
    double most_rate; /* of the last seconds */

    struct {
        uint32_t clock, bytes;
        bool busy; /* a queue stood when they arrived */
    } points[ESTIMATOR_POINTS];
    unsigned point_count;
    uint32_t bytes;
};

/* While `crowded`, the lowest delay is not forgotten, since a rival may keep the queue full. */
void hnc_estimator_on_delay(struct estimator *path, const struct ack_sample *ack, bool crowded);

/* Returns the rate over the last moments, or over as many of them as were `busy`; 0 if unknown. */
double hnc_estimator_on_bytes(struct estimator *path, uint32_t arrived_at, uint32_t bytes,
                              bool busy);

/* Accepts such a rate, or with 0 only lets `interval` pass. */
void hnc_estimator_on_rate(struct estimator *path, double rate, double interval);

/* From now on `one_way`, a value of `latest`, stands for an empty queue. */
void hnc_estimator_rebase(struct estimator *path, double one_way);

/* The path has become longer for good, so the delays below `base` are forgotten. */
void hnc_estimator_forget(struct estimator *path, uint64_t now);

static inline double min_filter_value(const struct min_filter *filter)
{
    return fmin(filter->now, filter->before);
}

/* The queue that the last packet met. */
static inline double estimator_latest_queue(const struct estimator *path)
{
    return path->latest - path->base;
}

/* The longest queue that one packet has lately met. */
static inline double estimator_longest_queue(const struct estimator *path)
{
    return -min_filter_value(&path->longest);
}

/* The queue that has not emptied for some time, which noise does not raise. */
static inline double estimator_queue(const struct estimator *path)
{
    return fmax(min_filter_value(&path->standing) - path->base, 0);
}

#endif
