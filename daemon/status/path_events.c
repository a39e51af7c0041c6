#include "daemon/status/path_events.h"

#include "daemon/base/log.h"
#include "daemon/status/trouble.h"

#define START_TICKS 3 /* before a new path is logged as down */
#define TITLE_BYTES (HNC_MAX_NAME + PATH_NAME_BYTES + 32)

static const char *title_of(const struct daemon_path *path, const struct hnc_path_stats *stats,
                            char title[TITLE_BYTES])
{
    const char *peer = path->peer->conf->link.name;
    char name[PATH_NAME_BYTES];

    status_name_path(path, stats, name);
    if (peer_is_bonded(path->peer))
        (void)snprintf(title, TITLE_BYTES, "path \"%s\" of peer \"%s\"", name, peer);
    else
        (void)snprintf(title, TITLE_BYTES, "peer \"%s\"", peer);
    return title;
}

static void log_mtu(struct daemon_path *path, const struct hnc_path_stats *stats)
{
    struct logged_path *logged = &path->logged;
    char title[TITLE_BYTES];

    if (logged->mtu != path->conf->link.mtu) {
        logged->mtu = logged->path_mtu = path->conf->link.mtu;
        logged->local_mtu = 0;
    }
    if (path->local_mtu && path->local_mtu != logged->local_mtu)
        log_at(LOG_WARNING, "%s: this host's route takes no packet over %u; set mtu = %u",
               title_of(path, stats, title), path->local_mtu, path->local_mtu);
    logged->local_mtu = path->local_mtu;

    bool news = stats->mtu != logged->path_mtu && !path->loop_device[0];
    if (news && stats->mtu < logged->mtu)
        log_at(LOG_WARNING, "%s: the path drops large packets, so they are now cut; set mtu = %u",
               title_of(path, stats, title), stats->mtu);
    else if (news)
        log_at(LOG_NOTICE, "%s: the path takes packets of %u again", title_of(path, stats, title),
               stats->mtu);
    logged->path_mtu = stats->mtu;
}

static void log_state(struct daemon_path *path, const struct hnc_path_stats *stats,
                      const struct hnc_peer_stats *of_peer)
{
    struct logged_path *logged = &path->logged;
    struct address address = path_id_remote(&stats->address);
    char title[TITLE_BYTES], text[ADDRESS_TEXT_BYTES];
    struct trouble trouble;

    trouble_of_path(path, stats, of_peer, &trouble);
    logged->ticks += logged->ticks < START_TICKS;
    if (trouble.word && logged->ticks < START_TICKS && !path->sender.error)
        return;
    if (trouble.word && trouble.word != logged->trouble)
        log_at(LOG_WARNING, "%s is down: %s; %s", title_of(path, stats, title), trouble.reason,
               trouble.remedy);
    if (stats->via_count && !trouble.word && logged->trouble)
        log_at(LOG_NOTICE, "%s is up", title_of(path, stats, title));
    if (trouble.word || !stats->up || stats->via_count)
        address.ip = in6addr_any;
    else if (!IN6_ARE_ADDR_EQUAL(&address.ip, &logged->host))
        log_at(LOG_NOTICE, "%s %s %s", title_of(path, stats, title),
               IN6_IS_ADDR_UNSPECIFIED(&logged->host) ? "is up, at" : "has moved to",
               address_text(&address, text));
    logged->trouble = trouble.word;
    logged->host = address.ip;
}

/* Logs when a backup starts or stops carrying traffic, since it is often metered. */
static void log_backup(struct daemon_path *path, const struct hnc_path_stats *stats)
{
    bool standing_in = stats->backup && stats->in_use;
    char title[TITLE_BYTES];

    if (standing_in && !path->logged.standing_in)
        log_at(LOG_WARNING, "%s is a backup, and now carries the traffic",
               title_of(path, stats, title));
    else if (!standing_in && path->logged.standing_in && stats->backup && stats->up)
        log_at(LOG_NOTICE, "%s is on standby again", title_of(path, stats, title));
    path->logged.standing_in = standing_in;
}

void path_events_log_mtus(const struct daemon_peer *peer)
{
    struct hnc_path_stats stats;
    struct daemon_path *path;

    for (size_t i = 0; (path = peer_path_stats(peer, i, &stats)); i++)
        if (!stats.via_count) /* its first relay's link logs that */
            log_mtu(path, &stats);
}

void path_events_tick(const struct daemon_peer *peer)
{
    struct hnc_path_stats stats;
    struct daemon_path *path;

    path_events_log_mtus(peer);
    if (!peer_is_bonded(peer))
        return;
    struct hnc_peer_stats of_peer = peer_stats(peer);
    for (size_t i = 0; (path = peer_path_stats(peer, i, &stats)); i++) {
        if ((stats.number != path->number || stats.via_count) && path->role != PATH_LISTED)
            continue; /* it has no daemon_path of its own to remember what was logged */
        log_state(path, &stats, &of_peer);
        log_backup(path, &stats);
    }
}
