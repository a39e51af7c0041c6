#include "node/peer/send_quota.h"

/*
 * Timeouts after a path has failed, from which on its window is the least. Lost acks alone seldom
 * cause so many.
 */
#define STALLED_BACKOFF 2U

double hnc_send_quota_limit(const struct path *path)
{
    bool found = hnc_cc_has_limit(&path->cc);
    return lesser_limit(found ? hnc_cc_capacity(&path->cc) : 0, path->settings.rate);
}

/*
 * The bytes that the congestion window still allows. A stalled path gets the least window, even if
 * its controller has set none.
 */
static double room_in_window(const struct path *path, bool urgent)
{
    double window = urgent ? hnc_cc_urgent_window(&path->cc) : hnc_cc_window(&path->cc);
    double stalled = CC_LEAST_WINDOW + (urgent ? CC_URGENT_BYTES : 0);
    return (path->sent.backoff >= STALLED_BACKOFF ? fmin(window, stalled) : window) -
           (double)path->sent.in_flight;
}

unsigned hnc_send_quota_rows(struct path *path, bool urgent, uint64_t *when)
{
    double room = room_in_window(path, urgent);
    if (room <= 0)
        return 0;
    unsigned rows =
        hnc_pacer_rows(&path->pacer, path_pacing_rate(path), path_mtu(path), path_now(path), when);
    return room < (double)rows * path_mtu(path) ? (unsigned)ceil(room / path_mtu(path)) : rows;
}

void hnc_send_quota_on_blocked(struct path *path)
{
    if (room_in_window(path, false) > 0 && path_pacing_rate(path) == path->settings.rate)
        hnc_path_on_capped(path);
    else
        hnc_cc_on_limited(&path->cc, path_now(path));
}

double hnc_send_quota_rate(const struct path *path)
{
    double limit = hnc_send_quota_limit(path);
    return limit > 0 ? limit : hnc_cc_guessed_rate(&path->cc);
}

/*
 * Half the idle round trip, plus the largest of four estimates of the queue: from the last ack,
 * from the bytes in flight, from how late the next ack is, and the controller's guess. Only the
 * guess shows a burst on a long path that has no window yet.
 */
double hnc_send_quota_delay(const struct path *path)
{
    double idle = hnc_cc_idle_rtt(&path->cc);
    double queue = fmax(hnc_cc_queue(&path->cc),
                        (double)path->sent.in_flight / hnc_send_quota_rate(path) - idle);
    queue = fmax(queue, hnc_cc_guessed_queue(&path->cc, path_now(path)));
    double late = (double)hnc_sent_flight_time(&path->sent, path_now(path)) - idle -
                  (double)ack_interval(URGENCY_PROMPT);
    return idle / 2 + fmax(queue, late);
}

uint64_t hnc_send_quota_patience(const struct path *path)
{
    const struct cc *cc = &path->cc;
    return (uint64_t)((hnc_cc_is_competing(cc) ? 1.1 : 1) * hnc_cc_rtt(cc)) + 50 * MS;
}
