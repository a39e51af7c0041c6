#include "node/peer/path_stats.h"

enum hnc_limit hnc_path_stats_limit(const struct path *path)
{
    uint64_t limited_at = hnc_cc_limited_at(&path->cc);
    if (!path_works(path) || path_now(path) - HNC_MAX(limited_at, path->capped_at) > SECOND)
        return HNC_LIMIT_APPLICATION;
    return path->capped_at > limited_at ? HNC_LIMIT_RATE : HNC_LIMIT_LINK;
}

/*
 * A side that lists no paths still has a default one. Hide it while it is unused and other paths
 * exist.
 */
unsigned hnc_path_stats_first(const struct peer *peer)
{
    const struct paths *paths = peer->paths;
    return !paths->listed && (paths->count > 1 || hnc_via_paths_best(peer)) &&
           !path_is_up(paths->at[0]) && !paths->at[0]->has_given_address;
}

struct hnc_path_stats hnc_path_stats_of(const struct peer *peer, unsigned index)
{
    const struct paths *paths = peer->paths;
    const struct path *of = paths->at[index];
    uint64_t now = peer->context->now;
    return (struct hnc_path_stats){
        .listed =
            index < paths->listed ? hnc_via_paths_listed_index(peer->via_paths, index) : HNC_NONE,
        .number = of->number,
        .up = path_is_up(of),
        .has_address = of->has_address,
        .backup = of->settings.backup,
        .in_use = of->status.state == PATH_ACTIVE,
        .limit = hnc_path_stats_limit(of),
        .address = of->address,
        .mtu = path_mtu(of),
        .rtt_ms = of->sent.rtt.smoothed / MS,
        .queue_ms = path_is_up(of) ? hnc_cc_queue(&of->cc) / MS : 0,
        .loss_out = hnc_loss_stats_rate(&of->out),
        .loss_in = hnc_loss_stats_rate(&of->in),
        .capacity_mbit = MBIT * hnc_cc_capacity(&of->cc),
        .delivered_mbit = MBIT * rate_of(&of->delivered, now),
        .received_mbit = MBIT * rate_of(&of->received, now),
        .bytes_sent = of->bytes_sent,
        .bytes_received = of->bytes_received,
        .unheard = of->status.reason == PATH_UNHEARD,
        .trouble = of->status.reason == PATH_BLACK_HOLE ? HNC_BLACK_HOLE : HNC_FINE,
    };
}
