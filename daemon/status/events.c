#include "daemon/status/events.h"

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "daemon/status/path_events.h"
#include "daemon/status/trouble.h"
#include "daemon/status/warnings.h"

#define REMINDER (60 * SECOND)

/* Whether the daemon has just started. Every link starts down, which is not worth logging yet. */
static bool is_starting(const struct status *status)
{
    return clock_now() < status->worker->started + 2 * SECOND;
}

static bool is_due(uint64_t *logged)
{
    uint64_t now = clock_now();

    if (*logged && now < *logged + REMINDER)
        return false;
    *logged = now;
    return true;
}

/*
 * Whether to log a move: a new port only once a minute, since port_hop_s changes it all the time.
 */
static bool move_is_news(struct logged_peer *logged, const struct address *to)
{
    return !IN6_ARE_ADDR_EQUAL(&logged->address.ip, &to->ip) || is_due(&logged->new_port);
}

/* The first relay of a path that is up, unless a direct one is. */
static const char *relay_in_use(const struct daemon_peer *peer)
{
    struct hnc_path_stats stats;
    const struct daemon_path *path;
    const char *relay = NULL;

    for (size_t i = 0; peer->conf->link.public_key && (path = peer_path_stats(peer, i, &stats));
         i++) {
        if (stats.up && !stats.via_count)
            return NULL;
        if (stats.up && !relay)
            relay = status_name_relay(path, &stats, 0);
    }
    return relay;
}

static void log_peer(const struct status *status, struct daemon_peer *peer)
{
    struct logged_peer *logged = &peer->logged;
    const char *name = peer->conf->link.name, *relay = relay_in_use(peer);
    struct hnc_peer_stats stats = peer_stats(peer);
    struct address address = path_id_remote(&stats.path);
    char text[ADDRESS_TEXT_BYTES];
    struct trouble trouble;

    trouble_of_peer(peer, &stats, &trouble);
    if (trouble.word) {
        const struct daemon_path *path = peer_main_path(peer);
        bool waiting = (peer_is_bonded(peer) || (!path->target.error && !path->sender.error)) &&
                       (stats.trouble == HNC_NO_ANSWER || stats.trouble == HNC_NO_ADDRESS ||
                        stats.trouble == HNC_LINKS_DOWN);
        if (trouble.word == logged->trouble || (waiting && is_starting(status)))
            return;
        log_at(LOG_WARNING, "peer \"%s\" is down: %s; %s", name, trouble.reason, trouble.remedy);
        address = (struct address){0};
    } else if (relay) {
        if (!logged->relayed)
            log_at(LOG_NOTICE, "peer \"%s\" is up, through \"%s\"", name, relay);
        address = (struct address){0};
    } else if (stats.has_path && !address_equal(&address, &logged->address)) {
        if (logged->address.port && !peer_is_bonded(peer)) /* bonded paths log their own moves */
            log_at(!stats.duplicate && move_is_news(logged, &address) ? LOG_NOTICE : LOG_DEBUG,
                   "peer \"%s\" has moved to %s", name, address_text(&address, text));
        else if (!logged->address.port)
            log_at(LOG_NOTICE, "peer \"%s\" is up, at %s", name, address_text(&address, text));
    }
    logged->trouble = trouble.word;
    logged->address = address;
    logged->relayed = relay != NULL;
}

/* Whether the flow is down for its socket or device. The node sends no event for that. */
static bool has_socket_trouble(const struct daemon_flow *flow)
{
    return flow->target.error || (flow->port && !flow->port->udp) ||
           (flow->tunnel && tun_is_down(flow->tunnel->tun));
}

static void log_flow(struct daemon_flow *flow)
{
    struct logged_flow *logged = &flow->logged;
    const char *name = flow->conf->route.name;
    struct hnc_flow_stats stats = flow_stats(flow);
    struct trouble trouble;

    trouble_of_flow(flow, &stats, &trouble);
    if (trouble.word == logged->trouble)
        return;
    /*
     * Logs a flow whose links are down only at debug level: the link has its own message, and may
     * carry thousands of flows.
     */
    bool echo = stats.trouble == HNC_LINKS_DOWN && trouble.word && !has_socket_trouble(flow);
    if (echo)
        log_at(LOG_DEBUG, "flow \"%s\" waits for its links", name);
    else if (trouble.word)
        log_at(LOG_WARNING, "flow \"%s\" is down: %s; %s", name, trouble.reason, trouble.remedy);
    else
        log_at(LOG_NOTICE, "flow \"%s\" is up", name);
    logged->trouble = echo ? NULL : trouble.word;
}

void events_log(const struct status *status, enum hnc_event event, struct daemon_peer *peer,
                struct daemon_flow *flow)
{
    if (event == HNC_EVENT_FLOW_TROUBLE) {
        log_flow(flow);
        return;
    }
    if (!peer)
        return;

    struct logged_peer *logged = &peer->logged;
    const char *name = peer->conf->link.name;
    switch (event) {
    case HNC_EVENT_PATH_MTU:
        path_events_log_mtus(peer);
        break;
    case HNC_EVENT_FORGED_ROWS:
        if (flow && is_due(&logged->forgery))
            log_at(LOG_WARNING,
                   "forged rows of flow \"%s\" came through peer \"%s\"; it or a relay before it "
                   "is faulty or hostile",
                   flow->conf->route.name, name);
        break;
    case HNC_EVENT_UNKNOWN_FLOW:
        if (is_due(&logged->unknown_flow))
            log_at(
                LOG_WARNING,
                "peer \"%s\" sends an unknown flow; add that flow here, with the peer in its from",
                name);
        break;
    default:
        log_peer(status, peer);
    }
}

static void tick_flow(struct daemon_flow *flow)
{
    struct logged_flow *logged = &flow->logged;
    char text[CONF_MESSAGE_BYTES];

    /*
     * Polls only flows that are down or have a socket problem. The node reports the rest by events.
     */
    if (logged->trouble || has_socket_trouble(flow))
        log_flow(flow);
    if (warning_of_delivery(flow, text) && is_due(&logged->delivery))
        log_at(LOG_WARNING, "%s", text);
    if (warning_of_cuts(flow, text) && is_due(&logged->cuts))
        log_at(LOG_WARNING, "%s", text);
}

void events_tick(const struct status *status)
{
    const struct setup *running = status_setup(status);
    char text[CONF_MESSAGE_BYTES];

    for (size_t i = 0; i < running->peer_count; i++) {
        struct daemon_peer *peer = running->peers[i];
        if (warning_of_duplicate(peer, text) && is_due(&peer->logged.duplicate))
            log_at(LOG_WARNING, "%s", text);
        path_events_tick(peer);
        log_peer(status, peer);
    }
    for (size_t i = 0; i < running->flow_count; i++)
        tick_flow(running->flows[i]);
}
