/*
 * The congestion controller of one path. It gives a window and a pacing rate. docs/congestion.md
 * describes it in full.
 *
 * A path has no window until a drain or an overflow has proved that this sender fills a queue. The
 * window is then what the path delivers in an idle round trip and a short queue. If a drain does
 * not lower the delay, either the path has become longer or a rival fills the queue. Against a
 * rival the sender competes as CUBIC would.
 */
#ifndef HNC_NODE_CC_CC_H
#define HNC_NODE_CC_CC_H

#include "node/cc/cubic.h"
#include "node/cc/drain.h"
#include "node/cc/overflow.h"
#include "node/cc/policer.h"

#include <stddef.h>

/* All zeros is a path of which nothing is known. Bytes and microseconds. */
struct cc {
    struct estimator path;
    struct drain drain;
    struct overflow overflow;
    struct policer policer;
    struct cubic cubic;

    double window;      /* or 0 */
    double easy_window; /* when the queue was last not excessive */
    uint64_t easy_at;
    uint64_t overflowed_at; /* when that last gave it its first window */
    uint64_t short_since;   /* it has been limited and has had no queue; or 0 */
    uint64_t valid_from;    /* packets that left earlier show a drain's rate, not the path's */

    /* What the drains have found. */
    double last_floor;
    unsigned same_floors; /* in a row */
    unsigned failures;    /* in a row that did not empty the queue */
    uint64_t first_failure_at, empty_at, own_queue_at;
    bool competing;
    double excess_loss; /* while competing: packets lost beyond the random loss */

    /* For those who choose among paths. */
    double capacity, peak;
    double swing;    /* how far the rate strays from the capacity */
    double clear_at; /* with no window: when its queue is guessed to be empty */
    uint64_t acked_at, limited_at, limited_since, saturated_at;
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

/* The same, for a row that cannot wait long. */
double hnc_cc_urgent_window(const struct cc *cc);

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

/* The queue that stands on the way out, and whether it is a rival's. */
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
#define CC_URGENT_BYTES 4500.0

#endif
