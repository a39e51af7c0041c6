/*
 * The experiment that tells a queue from a longer path. More delay may be either, and only sending
 * less shows which. So a drain lets fewer bytes be in flight than the path holds without a queue,
 * and notes the least delay that its packets meet: the floor.
 */
#ifndef HNC_NODE_CC_DRAIN_H
#define HNC_NODE_CC_DRAIN_H

#include "node/cc/estimator.h"

enum drain_state {
    DRAIN_NONE,
    DRAIN_FALLING,  /* until little enough is in flight */
    DRAIN_HOLDING,  /* while packets leave that should meet no queue */
    DRAIN_AWAITING, /* their acks */
};

enum drain_result {
    DRAIN_RUNNING,
    DRAIN_NEEDLESS, /* the queue went by itself, so the link had only stalled */
    DRAIN_ENDED,
};

/* All zeros is no drain. */
struct drain {
    enum drain_state state;
    double rate;   /* that the path was delivering */
    double window; /* until its packets have left */
    uint64_t began_at, hold_time, held_until;
    double first_queue, most_queue; /* standing, at its start and since */
    double floor;                   /* a value of the estimator's `latest` */
};

/* `most_rate` is what the window has been allowing, and `hold_time` the least for which to hold. */
void hnc_drain_begin(struct drain *drain, const struct estimator *path, double most_rate,
                     double hold_time, uint64_t now);

/* For each ack while it runs. `target` is the queue that is wanted. */
enum drain_result hnc_drain_on_ack(struct drain *drain, const struct estimator *path,
                                   const struct ack_sample *ack, double target);

#endif
