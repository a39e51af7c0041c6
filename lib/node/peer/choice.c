#include "node/peer/choice.h"

#define MOST_LASTED (100 * MS) /* a path that is slower by more needs a backlog to match */

void hnc_choice_consider(struct peer *peer, struct choice *choice, uint64_t *when)
{
    struct paths *paths = peer->paths;
    for (unsigned i = 0; i < paths->count; i++) {
        struct path *path = paths->at[i];
        if (!paths_uses(paths, i) || !path_can_send(path))
            continue;
        unsigned rows = hnc_room_rows(path, choice->urgent, when);
        double delay = 1 + choice->beyond; /* 0 would stand for no path */
        if (!choice->alone || paths->count > 1)
            delay += hnc_room_delay(path);
        if (!rows) {
            hnc_room_on_blocked(path);
            delay += choice->backlog / hnc_room_rate(path) +
                     (double)HNC_MIN(choice->lasted, MOST_LASTED);
            choice->full_delay = choice->full_delay > 0 ? fmin(choice->full_delay, delay) : delay;
        } else if (!choice->path || delay < choice->delay) {
            choice->path = path;
            choice->rows = rows;
            choice->delay = delay;
        }
    }
}

bool hnc_choice_decide(const struct choice *choice, uint64_t *when)
{
    if (!choice->path || choice->full_delay == 0 || choice->delay <= choice->full_delay)
        return choice->path != NULL;
    *when = earlier(*when, path_now(choice->path) + MS);
    return false;
}

uint64_t hnc_choice_rtt(const struct peer *peer)
{
    double rtt = 0;
    for (unsigned i = 0; i < peer->paths->count; i++)
        rtt = paths_uses(peer->paths, i) ? fmax(rtt, hnc_cc_rtt(&peer->paths->at[i]->cc)) : rtt;
    return (uint64_t)rtt;
}

const struct path *hnc_choice_lossiest(const struct peer *peer)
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
size_t hnc_choice_reserve(const struct peer *peer)
{
    double rtt = (double)hnc_choice_rtt(peer);
    double bytes = 0;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct cc *cc = &peer->paths->at[i]->cc;
        if (paths_uses(peer->paths, i))
            bytes += cc->peak * (1.25 * rtt + (rtt - hnc_cc_rtt(cc))) +
                     2 * (cc->peak - cc->capacity + cc->swing) * (rtt + 25.0 * MS);
    }
    return (size_t)fmax(bytes, 0);
}

double hnc_choice_rate(const struct peer *peer)
{
    double rate = 0;
    for (unsigned i = 0; i < peer->paths->count; i++)
        rate += paths_uses(peer->paths, i) ? hnc_room_rate(peer->paths->at[i]) : 0;
    return rate > 0 ? rate : hnc_room_rate(peer->path);
}

double hnc_choice_queue(const struct peer *peer)
{
    double queue = INFINITY;
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        if (paths_uses(peer->paths, i))
            queue = fmin(queue, path->cc.mode == CC_DELAY ? delay_standing(&path->cc.delay) : 0);
    }
    return queue;
}

double hnc_choice_delay(const struct peer *peer)
{
    double delay = hnc_room_delay(peer->path);
    for (unsigned i = 0; i < peer->paths->count; i++)
        if (paths_uses(peer->paths, i) && peer->paths->at[i] != peer->path)
            delay = fmin(delay, hnc_room_delay(peer->paths->at[i]));
    return delay;
}

bool hnc_choice_can_cover(const struct peer *peer)
{
    for (unsigned i = 0; i < peer->paths->count; i++) {
        const struct path *path = peer->paths->at[i];
        if (paths_uses(peer->paths, i) && path_works(path) &&
            hnc_sent_flight_time(&path->sent, path_now(path)) < hnc_room_patience(path))
            return true;
    }
    return false;
}
