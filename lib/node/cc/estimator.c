#include "node/cc/estimator.h"

#include "util/bytes.h"

#define LOWEST_PERIOD (8 * SECOND) /* clocks drift apart by about a millisecond in two of these */
#define CLOCK_MARGIN (3.0 * MS)
#define STANDING_PERIOD (15 * MS)
#define RTT_GAIN 0.125 /* as in RFC 6298 */
#define SPREAD_TIME (1.0 * SECOND)
#define MOST_SPREAD (40.0 * MS) /* in one sample, so that an outage does not count as jitter */
#define RATE_SPAN (80.0 * MS)
#define MOST_RATE_TIME (2.0 * SECOND)
#define LEAST_RATE_BYTES (4 * CC_PACKET) /* a slow path needs longer to show its rate */

static void filter(struct min_filter *filter, double value, uint64_t now, uint64_t period)
{
    if (!filter->since || now - filter->since > period)
        *filter = (struct min_filter){value, filter->since ? filter->now : value, now};
    filter->now = fmin(filter->now, value);
}

void hnc_estimator_on_delay(struct estimator *path, const struct ack_sample *ack, bool crowded)
{
    uint32_t clock_delay = ack->arrived_at - (uint32_t)ack->sent_at;
    bool first = !path->lowest.since;
    path->latest += first ? 0 : (int32_t)(clock_delay - path->clock_delay);
    path->clock_delay = clock_delay;

    uint64_t period = crowded ? UINT64_MAX : LOWEST_PERIOD;
    filter(&path->lowest, path->latest, ack->now, period);
    filter(&path->least_rtt, ack->rtt, ack->now, period);
    /* A queue lengthens the round trip too. What does not is a clock that drifts or has stepped. */
    double least = path->latest - (ack->rtt - min_filter_value(&path->least_rtt)) - CLOCK_MARGIN;
    path->lowest.now = fmax(path->lowest.now, least);
    path->lowest.before = fmax(path->lowest.before, least);
    path->base = fmin(fmax(path->base, min_filter_value(&path->lowest)), path->latest);

    filter(&path->longest, -estimator_latest_queue(path), ack->now, LOWEST_PERIOD);

    uint64_t since = path->standing.since;
    double above = path->latest - fmin(min_filter_value(&path->standing), path->latest);
    filter(&path->standing, path->latest, ack->now, STANDING_PERIOD);
    if (!first && since != path->standing.since)
        path->spread += (fmin(above, MOST_SPREAD) - path->spread) *
                        fmin((double)(ack->now - since) / SPREAD_TIME, RTT_GAIN);

    double gain = first ? 1 : RTT_GAIN;
    double idle = fmax(ack->rtt - estimator_latest_queue(path), 0);
    path->rtt += (ack->rtt - path->rtt) * gain;
    /* One sample may span a pause of either host, so it cannot raise the estimate far. */
    idle = first ? idle : fmin(idle, 2 * path->idle_rtt + MOST_SPREAD / 2);
    path->idle_rtt += (idle - path->idle_rtt) * gain;
}

double hnc_estimator_on_bytes(struct estimator *path, uint32_t arrived_at, uint32_t bytes,
                              bool busy)
{
    const double step = 2 * RATE_SPAN / ESTIMATOR_POINTS;
    double time = 0;
    double taken = 0;
    path->bytes += bytes;
    for (unsigned back = 1; back <= HNC_MIN(path->point_count, ESTIMATOR_POINTS); back++) {
        unsigned at = (path->point_count - back) % ESTIMATOR_POINTS;
        if ((time >= RATE_SPAN && taken >= LEAST_RATE_BYTES) ||
            (busy && !path->points[at].busy && time >= step))
            break;
        time = (int32_t)(arrived_at - path->points[at].clock);
        taken = path->bytes - path->points[at].bytes;
    }
    uint32_t last = path->points[(path->point_count - 1) % ESTIMATOR_POINTS].clock;
    if (!path->point_count || arrived_at - last >= step) {
        unsigned at = path->point_count++ % ESTIMATOR_POINTS;
        path->points[at].clock = arrived_at;
        path->points[at].bytes = path->bytes;
        path->points[at].busy = busy;
    }
    return time >= step ? taken / time : 0;
}

void hnc_estimator_on_rate(struct estimator *path, double rate, double interval)
{
    if (rate > 0) {
        double span = fmax(path->idle_rtt - RATE_SPAN, MS);
        path->rate = rate;
        path->mean_rate += (rate - path->mean_rate) * fmin(interval / span, 1);
    }
    path->most_rate = fmax(path->rate, path->most_rate * (1 - interval / MOST_RATE_TIME));
}

void hnc_estimator_rebase(struct estimator *path, double one_way)
{
    path->idle_rtt = fmax(path->idle_rtt + one_way - path->base, 0);
    /* The longest queue is measured from the base. It regains what a lower base adds by itself. */
    double rise = fmax(one_way - path->base, 0);
    path->longest.now = fmin(path->longest.now + rise, 0);
    path->longest.before = fmin(path->longest.before + rise, 0);
    path->base = one_way;
}

void hnc_estimator_forget(struct estimator *path, uint64_t now)
{
    path->lowest = (struct min_filter){path->base, path->base, now};
    path->least_rtt = (struct min_filter){path->idle_rtt, path->idle_rtt, now};
}
