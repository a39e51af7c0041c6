#include "node/peer/bond.h"

uint64_t hnc_bond_rtt(const struct peer *peer)
{
    double rtt = 0;
    for (unsigned i = 0; i < peer->paths->count; i++)
        rtt = paths_uses(peer->paths, i) ? fmax(rtt, hnc_cc_rtt(&peer->paths->at[i]->cc)) : rtt;
    return (uint64_t)rtt;
}

const struct path *hnc_bond_lossiest(const struct peer *peer)
{
    const struct path *lossiest = peer->path;
    double most = 0;
    for (unsigned i = 0; peer->paths->count > 1 && i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        double rows = rate_of(&path->first_rows, path_now(path));
        double lost = rows * hnc_loss_stats_rate(&path->out);
        if (paths_uses(peer->paths, i) && lost > most &&
            rows > rate_of(&peer->path->first_rows, path_now(path)) / 4) {
            lossiest = path;
            most = lost;
        }
    }
    return lossiest;
}

/*
 * TCP cuts its window by about a third at a drop, and regains it slowly. To keep the paths full,
 * the queue must hold that third, plus the capacity that the paths can suddenly gain, plus the data
 * in the exit's reorder wait.
 */
size_t hnc_bond_reserve(const struct peer *peer)
{
    double rtt = (double)hnc_bond_rtt(peer);
    double bytes = 0;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct cc *cc = &peer->paths->at[i]->cc;
        if (paths_uses(peer->paths, i))
            bytes += hnc_cc_peak(cc) * (1.25 * rtt + (rtt - hnc_cc_rtt(cc))) +
                     2 * hnc_cc_headroom(cc) * (rtt + 25.0 * MS);
    }
    return (size_t)fmax(bytes, 0);
}

double hnc_bond_rate(const struct peer *peer)
{
    double rate = 0;
    for (unsigned i = 0; i < peer->paths->count; i++)
        rate += paths_uses(peer->paths, i) ? hnc_send_quota_rate(peer->paths->at[i]) : 0;
    return rate > 0 ? rate : hnc_send_quota_rate(peer->path);
}

double hnc_bond_queue(const struct peer *peer)
{
    double queue = INFINITY;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct cc *cc = &peer->paths->at[i]->cc;
        if (paths_uses(peer->paths, i))
            queue = fmin(queue,
                         hnc_cc_has_limit(cc) && !hnc_cc_is_competing(cc) ? hnc_cc_queue(cc) : 0);
    }
    return queue;
}

double hnc_bond_delay(const struct peer *peer)
{
    double delay = hnc_send_quota_delay(peer->path);
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (paths_uses(peer->paths, i) && peer->paths->at[i] != peer->path)
            delay = fmin(delay, hnc_send_quota_delay(peer->paths->at[i]));
    return delay;
}

bool hnc_bond_can_cover(const struct peer *peer)
{
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        if (paths_uses(peer->paths, i) && path_works(path) &&
            hnc_sent_flight_time(&path->sent, path_now(path)) < hnc_send_quota_patience(path))
            return true;
    }
    return false;
}
