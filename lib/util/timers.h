/* Timers in a pairing heap, which needs no memory of its own. */
#ifndef HNC_UTIL_TIMERS_H
#define HNC_UTIL_TIMERS_H

#include <stdint.h>

struct timer {
    uint64_t when; /* 0 while it is not set */
    void (*fire)(struct timer *timer);
    struct timer *child, *sibling, *previous;
};

struct timers {
    struct timer *first;
};

/*
 * Makes the timer fire at `when` or earlier; UINT64_MAX asks for nothing. A timer is never moved
 * later, which would cost a heap operation a packet: its owner looks at the time when it fires.
 */
void hnc_timer_by(struct timers *timers, struct timer *timer, uint64_t when);

void hnc_timer_cancel(struct timers *timers, struct timer *timer);

#endif
