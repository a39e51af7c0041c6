#include "daemon/data/tunnel.h"

#include <errno.h>
#include <netinet/ip6.h>

#include "daemon/io/netlink.h"

bool tunnel_prepare(struct tunnel *tunnel, struct tuns *tuns, const struct conf *conf,
                    struct failure *failure)
{
    const struct conf_tunnel *wanted = &conf->tunnel;

    if (!wanted->device)
        return true;
    if (!routes_init(&tunnel->next_routes, wanted->routes, wanted->route_count))
        return fail_memory(failure);
    tunnel->next_tun = tun_want(tuns, wanted->device, &wanted->place, failure);
    return tunnel->next_tun != NULL;
}

void tunnel_abandon(struct tunnel *tunnel)
{
    routes_free(&tunnel->next_routes);
    tunnel->next_tun = NULL;
}

/* The kernel sends such packets into every new device by itself. */
static bool is_ipv6_multicast(const uint8_t *packet, size_t length)
{
    return length >= sizeof(struct ip6_hdr) && packet[0] >> 4 == 6 &&
           packet[offsetof(struct ip6_hdr, ip6_dst)] == 0xff;
}

static void take_packet(void *owner, const uint8_t *packet, size_t length, uint64_t now)
{
    struct tunnel *tunnel = owner;
    size_t flow = routes_by_destination(&tunnel->routes, packet, length);

    if (flow != HNC_NONE)
        flow_take_packet(tunnel->flows[flow], packet, length, now);
    else if (!is_ipv6_multicast(packet, length))
        tunnel->unroutable++;
}

void tunnel_deliver(struct tunnel *tunnel, struct daemon_flow *flow, const uint8_t *packet,
                    size_t length, uint64_t now)
{
    if (routes_by_source(&tunnel->routes, packet, length) == flow->index) {
        tun_write(tunnel->tun, packet, length, &flow->tun_drops);
        return;
    }
    flow->wrong_sources++;
    if (!is_ipv6_multicast(packet, length)) {
        flow->wrong_source = routes_source_of(packet, length);
        flow->wrong_source_at = now;
    }
}

/* The largest datagram that fits one row of every flow, or 0. */
static unsigned row_datagram(const struct tunnel *tunnel)
{
    unsigned least = 0;

    for (size_t i = 0; i < tunnel->conf->flow_count; i++) {
        const struct daemon_flow *flow = tunnel->flows[i];
        if (flow->conf->of_tunnel && flow->row_datagram && (!least || flow->row_datagram < least))
            least = flow->row_datagram;
    }
    return least;
}

static void add_routes(struct tunnel *tunnel)
{
    const struct conf_tunnel *conf = &tunnel->conf->tunnel;
    unsigned device = if_nametoindex(conf->device);
    char text[CONF_PREFIX_TEXT_BYTES];

    for (size_t i = 0; device && i < conf->route_count; i++) {
        const struct conf_route *route = &conf->routes[i];
        int error = route->table ? netlink_route(device, &route->prefix, route->table, true) : 0;
        if (error && error != EEXIST && !tunnel->problem.message[0])
            fail(&tunnel->problem, NULL, "cannot route %s into %s: %s; add that route by hand",
                 conf_prefix_text(&route->prefix, text), conf->device, strerror(error));
    }
}

/* Removes the running routes from the kernel, but for those that `kept` has too. */
static void remove_routes(const struct tunnel *tunnel, const struct conf_route *kept, size_t count)
{
    const struct conf_tunnel *conf = &tunnel->conf->tunnel;
    unsigned device = if_nametoindex(conf->device);

    for (size_t i = 0, at = 0; device && i < conf->route_count; i++) {
        const struct conf_route *route = &conf->routes[i];
        while (at < count && conf_prefix_compare(&kept[at].prefix, &route->prefix) < 0)
            at++;
        bool stays = at < count && kept[at].table == route->table &&
                     conf_prefix_compare(&kept[at].prefix, &route->prefix) == 0;
        if (route->table && !stays)
            netlink_route(device, &route->prefix, route->table, false);
    }
}

void tunnel_commit(struct tunnel *tunnel, const struct conf *conf, struct daemon_flow *const *flows)
{
    const struct conf_tunnel *next = &conf->tunnel;

    if (tunnel->tun)
        remove_routes(tunnel, next->routes,
                      tunnel->tun == tunnel->next_tun ? next->route_count : 0);
    routes_free(&tunnel->routes);
    *tunnel = (struct tunnel){.tun = tunnel->next_tun,
                              .unroutable = tunnel->unroutable,
                              .conf = conf,
                              .flows = flows,
                              .routes = tunnel->next_routes};
    if (!tunnel->tun)
        return;
    for (size_t i = 0; i < conf->flow_count; i++)
        if (conf->flows[i].of_tunnel)
            flows[i]->device = tunnel->tun;
    tun_start(tunnel->tun, (struct tun_settings){next->addresses.texts, next->addresses.count, 0},
              row_datagram(tunnel), take_packet, tunnel);
    add_routes(tunnel);
}

void tunnel_stop(struct tunnel *tunnel)
{
    if (tunnel->tun)
        remove_routes(tunnel, NULL, 0);
    routes_free(&tunnel->routes);
    tunnel->tun = NULL;
}

/* The kernel removes all routes of a device that is set down, so one a tick stands for the rest. */
static bool lacked_a_route(struct tunnel *tunnel)
{
    const struct conf_tunnel *conf = &tunnel->conf->tunnel;

    for (size_t i = 0; i < conf->route_count; i++) {
        const struct conf_route *route = &conf->routes[tunnel->turn++ % conf->route_count];
        unsigned device = route->table ? if_nametoindex(conf->device) : 0;
        if (route->table)
            return device && netlink_route(device, &route->prefix, route->table, true) == 0;
    }
    return false;
}

void tunnel_tick(struct tunnel *tunnel)
{
    if (!tunnel->tun)
        return;
    tun_tick(tunnel->tun, row_datagram(tunnel));
    if (lacked_a_route(tunnel)) {
        tunnel->problem.message[0] = '\0';
        add_routes(tunnel);
    }
}
