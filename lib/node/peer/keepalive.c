#include "node/peer/keepalive.h"

#define SPARE_RETRY_TIME (1 * SECOND) /* of a path that would add to others which work */
#define WATCHING_KEEPALIVE (3 * SECOND)
#define RESUMING_RETRY_TIME (750 * MS)
#define RESUMING_TIME (30 * SECOND) /* after a stream was cut, in which it is expected back */
#define RETRIES_PER_KEEPALIVE 4U
#define MOST_UNACKED 8U
#define SMALL_ROW 400U
#define CLEAN_PACKETS 8U /* that have to arrive before a path counts as clean */

static bool is_in_use(const struct path *path)
{
    const struct paths *paths = path->peer->paths;
    for (unsigned i = 0; i < paths->count; i++)
        if (paths->at[i] == path)
            return paths_uses(paths, i);
    return false;
}

/*
 * Whether the path is one of several, and may be given rows at any moment. That includes a backup
 * once the path in use has had a timeout.
 */
static bool stands_by(const struct path *path)
{
    const struct peer *peer = path->peer;
    return peer->paths->count > 1 && peer_has_traffic(peer) &&
           (is_in_use(path) || peer->path->sent.pto_count);
}

static uint64_t interval_after(const struct path *path, uint64_t last)
{
    uint64_t idle = hnc_path_keepalive(path);
    uint64_t busy = HNC_MIN(idle, BUSY_KEEPALIVE);
    if (!(path->psk.features & FEATURE_QUIET))
        return busy;
    if (path->liveness.unanswered_since)
        return busy + (uint64_t)path->sent.rtt.smoothed;
    if (stands_by(path))
        return busy;
    if (path->peer->watchers && is_in_use(path))
        idle = HNC_MIN(idle, WATCHING_KEEPALIVE);
    /*
     * Check soon after incoming rows stop, then ever more slowly. The path may have been cut, or
     * the sender may have restarted without this side's address.
     */
    uint64_t pause = last - HNC_MIN(last, path->peer->streamed_at);
    return pause < idle && is_in_use(path) ? HNC_MIN(HNC_MAX(2 * pause, busy), idle) : idle;
}

/*
 * On an idle path one side asks and the other answers, which tells both that they are heard. The
 * one that answers waits a little longer, so that it asks only when the other has stopped.
 */
uint64_t hnc_keepalive_due(const struct path *path)
{
    uint64_t asked_at = path->sent.eliciting_at;
    uint64_t elicited_at = path->acks.elicited_at;
    if (!path_is_up(path))
        return HNC_NEVER;
    if (path->check_at > asked_at)
        return path->check_at;
    if (path->deferred_at > asked_at)
        return path->deferred_at + (path->deferred_at - asked_at) * 5 / 4;
    uint64_t interval = interval_after(path, HNC_MAX(asked_at, elicited_at));
    uint64_t wait =
        interval / (path->peer->paths->lists_high ? 20 : 10); /* unequal, to end a tie */
    return HNC_MAX(asked_at, elicited_at + wait) + interval;
}

/*
 * A side that sends only acks also asks for one now and then, to learn whether it is heard and how
 * much is lost.
 */
bool hnc_keepalive_should_ask(const struct path *path)
{
    const struct sent *sent = &path->sent;
    uint64_t now = path_now(path);
    if (now >= hnc_keepalive_due(path))
        return true;
    if (now - HNC_MAX(sent->eliciting_at, path->liveness.confirmed_at) < BUSY_KEEPALIVE / 2)
        return false;
    return path->liveness.unanswered_since || now - path->called_at < BUSY_KEEPALIVE ||
           sent->next - sent->largest_acked > MOST_UNACKED || path->in.total.lost ||
           path->out.total.lost;
}

bool hnc_keepalive_may_defer(const struct path *path, size_t bytes, uint64_t patience)
{
    uint64_t gap = path_now(path) - path->sent.eliciting_at;
    return bytes < SMALL_ROW && gap > ack_interval(URGENCY_CALM) / 2 &&
           gap <= HNC_MIN(patience, DEFERRED_ACK_TIME * 2 / 3) &&
           path->deferred_at < path->sent.eliciting_at &&
           path_now(path) - path->first_rows.at <= gap + 5 * MS && path->peer->paths->count == 1 &&
           path->out.total.sent >= CLEAN_PACKETS && !path->out.total.lost &&
           !path->sent.pto_count && path_now(path) - path->sent.gap_at > SECOND;
}

/*
 * Whether an outage has recently cut off incoming rows. This side then retries sooner, since the
 * sender cannot reach it if its address has changed.
 */
static bool awaits_a_stream(const struct path *path)
{
    const struct peer *peer = path->peer;
    return !peer_is_linked(peer) && path_now(path) - peer->streamed_at < RESUMING_TIME &&
           peer->changed_at < peer->streamed_at + 2 * PEER_TIMEOUT;
}

uint64_t hnc_keepalive_retry_time(const struct path *path)
{
    const struct peer *peer = path->peer;
    uint64_t idle = HNC_MAX(hnc_path_keepalive(path) / RETRIES_PER_KEEPALIVE,
                            HNC_MIN(hnc_path_keepalive(path), LAST_HELLO_INTERVAL));
    if (!peer->settings.feedback || (peer_has_traffic(peer) && !peer_works(peer)))
        return LAST_HELLO_INTERVAL;
    if (awaits_a_stream(path))
        return HNC_MIN(idle, RESUMING_RETRY_TIME);
    bool busy = peer_has_traffic(peer) || path_now(path) - peer->row_at < TRAFFIC_TIME;
    bool wanted = !path->settings.backup || peer->path->settings.backup;
    return busy && wanted ? HNC_MIN(idle, SPARE_RETRY_TIME) : idle;
}
