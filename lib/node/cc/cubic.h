/* CUBIC's window (RFC 9438), for a path whose queue a loss-based sender keeps full. */
#ifndef HNC_NODE_CC_CUBIC_H
#define HNC_NODE_CC_CUBIC_H

#include "util/rate.h"

/* Windows are in bytes. */
struct cubic {
    double peak; /* the window at the last loss, or 0 in slow start */
    double reno; /* what Reno would have by now */
    double time; /* seconds of growth since, less those that it takes to regain the peak */
    uint64_t began_at, cut_at;
};

void hnc_cubic_start(struct cubic *cubic, uint64_t now);

/*
 * Both return the new window. `flows` is how many paths share one flow's part of the bottleneck.
 * `interval` is the time since the last ack.
 */
double hnc_cubic_on_ack(struct cubic *cubic, double window, double acked, double interval,
                        uint64_t now, unsigned flows);
double hnc_cubic_on_loss(struct cubic *cubic, double window, uint64_t sent_at, uint64_t now,
                         unsigned flows);

#endif
