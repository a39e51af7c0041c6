#include "node/cc/delay.h"

#define LOWEST_PERIOD (8 * SECOND) /* clocks drift apart by about a millisecond in two of these */
#define CLOCK_MARGIN (3.0 * MS)
#define LEAST_STANDING (8.0 * MS)
#define MOST_STANDING (40.0 * MS)

static void filter(struct min_filter *filter, double value, uint64_t now, uint64_t period)
{
    if (!filter->since || now - filter->since > period)
        *filter = (struct min_filter){value, filter->since ? filter->now : value, now};
    filter->now = fmin(filter->now, value);
}

void hnc_delay_update(struct delay *delay, uint32_t one_way, double rtt, uint64_t now, bool frozen)
{
    bool first = !delay->lowest.since;
    double step = first ? 0 : (int32_t)(one_way - delay->last);
    delay->last = one_way;
    delay->latest += step;
    delay->jitter += (fmin(fabs(step), 4 * delay->jitter + MS) - delay->jitter) / 32;

    uint64_t period = frozen ? UINT64_MAX : LOWEST_PERIOD;
    filter(&delay->lowest, delay->latest, now, period);
    filter(&delay->least_rtt, rtt, now, period);
    /*
     * A queue lengthens the round trip too. What does not is a clock that drifts, or has
     * stepped.
     */
    double least = delay->latest - (rtt - min_filter_value(&delay->least_rtt)) - CLOCK_MARGIN;
    delay->lowest.now = fmax(delay->lowest.now, least);
    delay->lowest.before = fmax(delay->lowest.before, least);
    delay->base = fmin(fmax(delay->base, min_filter_value(&delay->lowest)), delay->latest);

    filter(&delay->longest, -delay_queue(delay), now, LOWEST_PERIOD);

    double idle = fmax(rtt - delay_queue(delay), 0);
    delay->idle_rtt +=
        first ? idle : (fmin(idle, 2 * delay->idle_rtt + 20.0 * MS) - delay->idle_rtt) / 8;
    filter(&delay->standing, delay->latest, now,
           (uint64_t)fmin(fmax(delay->idle_rtt / 4, LEAST_STANDING), MOST_STANDING));
}

void hnc_delay_rebase(struct delay *delay, double one_way)
{
    delay->idle_rtt = fmax(delay->idle_rtt + one_way - delay->base, 0);
    delay->base = one_way;
}

void hnc_delay_forget(struct delay *delay, double one_way, uint64_t now)
{
    hnc_delay_rebase(delay, one_way);
    delay->lowest = (struct min_filter){one_way, one_way, now};
    delay->least_rtt = (struct min_filter){delay->idle_rtt, delay->idle_rtt, now};
}
