#include "node/cc/drain.h"

#define MARGIN (10.0 * MS) /* below the idle round trip, against errors in that and in the rate */

void hnc_drain_begin(struct drain *drain, const struct estimator *path, double most_rate,
                     double hold_time, uint64_t now)
{
    /* On a long path, a short dip in the rate must not stop the sender for its share of the trip.
     */
    double rate = fmax(path->rate, path->mean_rate);
    double time = path->idle_rtt - fmin(path->idle_rtt / 4, MARGIN);
    *drain = (struct drain){
        .state = DRAIN_FALLING,
        .rate = rate,
        .window = fmax(fmin(rate, most_rate) * time, CC_PACKET),
        .began_at = now,
        .hold_time = (uint64_t)(hold_time + 2 * path->spread),
        .first_queue = estimator_queue(path),
        .most_queue = estimator_queue(path),
        .floor = INFINITY,
    };
}

/* Urgent rows may exceed the window for good, so the fall also ends once the queue has had time. */
static bool has_fallen(const struct drain *drain, const struct ack_sample *ack)
{
    return (double)ack->in_flight < drain->window ||
           ack->sent_at > drain->began_at + (uint64_t)drain->most_queue;
}

enum drain_result hnc_drain_on_ack(struct drain *drain, const struct estimator *path,
                                   const struct ack_sample *ack, double target)
{
    if (ack->sent_at < drain->began_at && drain->first_queue > target &&
        estimator_latest_queue(path) < target / 4) {
        drain->state = DRAIN_NONE;
        return DRAIN_NEEDLESS;
    }
    if (drain->state == DRAIN_FALLING && has_fallen(drain, ack)) {
        drain->state = DRAIN_HOLDING;
        drain->held_until = ack->now + drain->hold_time;
    } else if (drain->state == DRAIN_HOLDING && ack->now >= drain->held_until) {
        drain->state = DRAIN_AWAITING;
    }
    drain->floor = fmin(drain->floor, path->latest);
    drain->most_queue = fmax(drain->most_queue, estimator_queue(path));
    if (drain->state != DRAIN_AWAITING || ack->sent_at < drain->held_until)
        return DRAIN_RUNNING;
    drain->state = DRAIN_NONE;
    return DRAIN_ENDED;
}
