#include "node/peer/path_select.h"

#define MOST_LASTED (100 * MS) /* a path that is slower by more needs a backlog to match */

void hnc_path_select_consider(struct peer *peer, struct path_selection *selection, uint64_t *when)
{
    struct paths *paths = peer->paths;
    for (unsigned i = 0; i < paths->count; i++) {
        struct path *path = paths->at[i];
        if (!paths_uses(paths, i) || !path_can_send(path))
            continue;
        unsigned rows = hnc_send_quota_rows(path, selection->urgent, when);
        double delay = 1 + selection->beyond; /* 0 would stand for no path */
        if (!selection->alone || paths->count > 1)
            delay += hnc_send_quota_delay(path);
        if (!rows) {
            hnc_send_quota_on_blocked(path);
            delay += selection->backlog / hnc_send_quota_rate(path) +
                     (double)HNC_MIN(selection->lasted, MOST_LASTED);
            selection->full_delay =
                selection->full_delay > 0 ? fmin(selection->full_delay, delay) : delay;
        } else if (!selection->path || delay < selection->delay) {
            selection->path = path;
            selection->rows = rows;
            selection->delay = delay;
        }
    }
}

bool hnc_path_select_decide(const struct path_selection *selection, uint64_t *when)
{
    if (!selection->path || selection->full_delay == 0 || selection->delay <= selection->full_delay)
        return selection->path != NULL;
    *when = earlier(*when, path_now(selection->path) + MS);
    return false;
}

uint64_t hnc_path_select_rtt(const struct peer *peer)
{
    double rtt = 0;
    for (unsigned i = 0; i < peer->paths->count; i++)
        rtt = paths_uses(peer->paths, i) ? fmax(rtt, hnc_cc_rtt(&peer->paths->at[i]->cc)) : rtt;
    return (uint64_t)rtt;
}

const struct path *hnc_path_select_lossiest(const struct peer *peer)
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
 * TCP gives up a third of its window at a drop, and regains it slowly. The paths stay full only if
 * its queue holds that third, what they can gain in a moment, and what waits for order at the exit.
 */
size_t hnc_path_select_reserve(const struct peer *peer)
{
    double rtt = (double)hnc_path_select_rtt(peer);
    double bytes = 0;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct cc *cc = &peer->paths->at[i]->cc;
        if (paths_uses(peer->paths, i))
            bytes += cc->peak * (1.25 * rtt + (rtt - hnc_cc_rtt(cc))) +
                     2 * (cc->peak - cc->capacity + cc->swing) * (rtt + 25.0 * MS);
    }
    return (size_t)fmax(bytes, 0);
}

double hnc_path_select_rate(const struct peer *peer)
{
    double rate = 0;
    for (unsigned i = 0; i < peer->paths->count; i++)
        rate += paths_uses(peer->paths, i) ? hnc_send_quota_rate(peer->paths->at[i]) : 0;
    return rate > 0 ? rate : hnc_send_quota_rate(peer->path);
}

double hnc_path_select_queue(const struct peer *peer)
{
    double queue = INFINITY;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        if (paths_uses(peer->paths, i))
            queue = fmin(queue, path->cc.mode == CC_DELAY ? delay_standing(&path->cc.delay) : 0);
    }
    return queue;
}

double hnc_path_select_delay(const struct peer *peer)
{
    double delay = hnc_send_quota_delay(peer->path);
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (paths_uses(peer->paths, i) && peer->paths->at[i] != peer->path)
            delay = fmin(delay, hnc_send_quota_delay(peer->paths->at[i]));
    return delay;
}

bool hnc_path_select_can_cover(const struct peer *peer)
{
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        if (paths_uses(peer->paths, i) && path_works(path) &&
            hnc_sent_flight_time(&path->sent, path_now(path)) < hnc_send_quota_patience(path))
            return true;
    }
    return false;
}
