#include "node/cc/cubic.h"

#define SEGMENT 1500.0
/* TCP's is 0.7. This sender begins behind, having yielded at first, and pays for its drains. */
#define BETA 0.8
/* Its clock runs twice as fast at first, and slows down to TCP's within this time. */
#define CATCH_UP_TIME (15.0 * SECOND)
#define CUBIC_C (0.4 * SEGMENT)
#define RENO_ALPHA (3 * (1 - BETA) / (1 + BETA))

void hnc_cubic_start(struct cubic *cubic, uint64_t now)
{
    *cubic = (struct cubic){.began_at = now, .cut_at = now};
}

/* Paths at one bottleneck lose packets at the same times, so their shares follow their growth. */
double hnc_cubic_on_ack(struct cubic *cubic, double window, double acked, double interval,
                        uint64_t now, unsigned flows)
{
    if (cubic->peak == 0)
        return window + acked / 2;
    double late = fmax(1 - (double)(now - cubic->began_at) / CATCH_UP_TIME, 0);
    cubic->time += (1 + late) * interval / SECOND;
    cubic->reno += RENO_ALPHA * SEGMENT * acked / window / flows;
    double wanted = cubic->peak + CUBIC_C / flows * cubic->time * cubic->time * cubic->time;
    return fmin(fmax(fmax(wanted, cubic->reno), window), window + acked / 2);
}

double hnc_cubic_on_loss(struct cubic *cubic, double window, uint64_t sent_at, uint64_t now,
                         unsigned flows)
{
    if (sent_at <= cubic->cut_at)
        return window;
    cubic->peak = window < cubic->peak ? window * (1 + BETA) / 2 : window;
    cubic->reno = BETA * window;
    cubic->time = -cbrt((cubic->peak - cubic->reno) * flows / CUBIC_C);
    cubic->cut_at = now;
    return cubic->reno;
}
