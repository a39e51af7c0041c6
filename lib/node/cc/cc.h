/*
 * The congestion controller of one path. It gives a window and a pacing rate. docs/congestion.md
 * says where it follows Copa (Arun and Balakrishnan, NSDI 2018), and where it departs from it.
 *
 * The window is what the path delivers in an idle round trip and a short queue. Now and then the
 * sender lets that queue drain. If the delay does not fall then, either the path has become longer
 * or a rival fills the queue; against a rival it competes as CUBIC would.
 */
#ifndef HNC_NODE_CC_CC_H
#define HNC_NODE_CC_CC_H

#include "node/cc/cubic.h"
#include "node/cc/delay.h"
#include "node/cc/delivery.h"
#include "node/cc/overflow.h"
#include "node/cc/policer.h"

#include <stddef.h>

enum cc_mode {
    CC_OPEN, /* no queue has been seen, so there is no window */
    CC_DELAY,
    CC_COMPETING,
};

enum drain_state {
    DRAIN_NONE,
    DRAIN_FALLING,  /* until little is in flight */
    DRAIN_HOLDING,  /* packets are sent that should meet no queue */
    DRAIN_AWAITING, /* their acks */
};

struct drain {
    enum drain_state state;
    double window;
    uint64_t held_until;
    double floor, last_floor;  /* the least one-way delay that was met */
    unsigned failures, steady; /* in a row: floors above the lowest delay, and equal floors */
    uint64_t first_failure_at;
    uint64_t low_since; /* the delay has been near the last floor, or below it; or 0 */
};

/* All zeros is a path of which nothing is known. Bytes and microseconds. */
struct cc {
    enum cc_mode mode;
    double window;
    double rate, capacity; /* delivered lately; and while a queue stood, or 0 */
    double swing;          /* how far the rate strays from that */
    double peak;           /* the capacity at its highest, over some seconds */
    double easy_rate;      /* delivered when the queue was last no longer than wanted */
    double most_rate;      /* the rate at its highest, over about two seconds */
    double clear_at;       /* when all that was sent would have passed at the guessed rate */
    double rtt;
    struct delay delay;
    struct delivery_rate delivery;
    struct policer policer;
    struct cubic cubic;
    struct drain drain;
    struct overflow overflow;
    double excess_loss; /* packets beyond the random ones */
    uint64_t acked_at;
    unsigned full_acks;                 /* in a row, while there is no window */
    uint64_t full_at;                   /* when it last got one */
    uint64_t limited_at, limited_since; /* the sender had more than it was allowed to send */
    uint64_t saturated_at;
    uint64_t empty_at;                /* the queue was last seen empty */
    uint64_t short_since, long_since; /* it has been well below, or above, what is wanted; or 0 */
    uint64_t valid_from;              /* packets from before then say nothing of the rate */
};

/* What an ack says of its largest packet. */
struct ack_sample {
    uint64_t now, sent_at;
    uint32_t arrived_at; /* on the neighbour's clock */
    double rtt;
    uint32_t bytes;     /* that it takes out of flight, whether they arrived or not */
    uint32_t missed;    /* those that did not */
    uint64_t in_flight; /* bytes that remain */
    unsigned coupled;   /* how many of the peer's paths compete, at least 1 */
};

/* Returns whether the loss so far has proved to be a short queue's. */
bool hnc_cc_on_ack(struct cc *cc, const struct ack_sample *ack);
void hnc_cc_on_sent(struct cc *cc, size_t bytes, uint64_t now);

/* The final fate of each row. Returns whether the loss so far has proved to be a policer's. */
bool hnc_cc_on_fate(struct cc *cc, uint64_t sent_at, unsigned bytes, bool lost, uint64_t now,
                    unsigned coupled);

/* The window or the pacing rate has held a row back. */
void hnc_cc_on_limited(struct cc *cc, uint64_t now);

/* The most bytes in flight, or INFINITY. */
double hnc_cc_window(const struct cc *cc);

/* The most to send, or 0. */
double hnc_cc_pacing_rate(const struct cc *cc);

/* What the path is thought to carry, or 0 if it has never been full. */
double hnc_cc_capacity(const struct cc *cc);

/* For a path with no window: a rate that it may well carry, and its queue at that rate. */
double hnc_cc_guessed_rate(const struct cc *cc);
double hnc_cc_guessed_queue(const struct cc *cc, uint64_t now);

/* The round trip that it has to live with: with no queue but a rival's. */
double hnc_cc_rtt(const struct cc *cc);

/* Whether it has held rows back lately; and whether all the time, for several round trips. */
bool hnc_cc_is_limiting(const struct cc *cc, uint64_t now);
bool hnc_cc_is_saturated(const struct cc *cc, uint64_t now);

/* Whether loss is now likelier to come from sending too much than from the link itself. */
bool hnc_cc_explains_loss(const struct cc *cc);

/* The queue that stands on the way out; and whether it is a rival's, which this side cannot drain.
 */
double hnc_cc_queue(const struct cc *cc);
bool hnc_cc_is_competing(const struct cc *cc);

/* The round trip with no queue on the way out; and as it has lately been. */
double hnc_cc_idle_rtt(const struct cc *cc);
double hnc_cc_recent_rtt(const struct cc *cc);

/* Whether the path has a window or a ceiling now. */
bool hnc_cc_has_limit(const struct cc *cc);

/* When it last held a row back. */
uint64_t hnc_cc_limited_at(const struct cc *cc);

/* The highest capacity of the last seconds, and by how much the rate may soon rise. */
double hnc_cc_peak(const struct cc *cc);
double hnc_cc_headroom(const struct cc *cc);

/* Whether a trial of the loss is under way, which other packets would spoil. */
bool hnc_cc_is_on_trial(const struct cc *cc);

/* Whether the path drops what exceeds a rate, so that a burst would be lost. */
bool hnc_cc_has_ceiling(const struct cc *cc);

#define CC_LEAST_WINDOW 6000.0

#endif
