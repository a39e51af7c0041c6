/*
 * The rate at which a path takes bytes off its queue, by the receiver's clock, so that acks which
 * come in bunches do not distort it. Bytes that are lost at random count, since they took their
 * turn.
 */
#ifndef HNC_NODE_CC_DELIVERY_H
#define HNC_NODE_CC_DELIVERY_H

#include "util/rate.h"

#define DELIVERY_POINTS 16U

/* All zeros has seen nothing. */
struct delivery_rate {
    struct {
        uint32_t clock, bytes;
        bool busy; /* a queue stood when they arrived */
    } points[DELIVERY_POINTS];
    unsigned count;
    uint32_t bytes;
};

/*
 * Returns bytes a microsecond over about `span`, or over as much of it as was busy; 0 if
 * unknown.
 */
double hnc_delivery_update(struct delivery_rate *rate, uint32_t clock, uint32_t bytes, bool busy,
                           double span);

#endif
