#include "daemon/data/tunnel.h"

#include <netinet/ip6.h>
#include <stdlib.h>

#include "daemon/io/kernel_routes.h"

#define TUN_CHANNEL 0

/* The kernel sends such packets into every new device by itself, so they are not worth reporting.
 */
static bool is_ipv6_multicast(const uint8_t *packet, size_t length)
{
    return length >= sizeof(struct ip6_hdr) && packet[0] >> 4 == 6 &&
           packet[offsetof(struct ip6_hdr, ip6_dst)] == 0xff;
}

static void take_packet(void *owner, const uint8_t *packet, size_t length, uint64_t now)
{
    struct tunnel *tunnel = owner;
    struct daemon_flow *flow = tunnel->default_flow;

    if (!flow && !(flow = routes_by_destination(&tunnel->routes, packet, length)))
        tunnel->all->unroutable += !is_ipv6_multicast(packet, length);
    else if (loop_guard_catches(&tunnel->all->guard, flow, packet, length))
        sender_drop(&flow->sender, 0);
    else
        flow_send(flow, TUN_CHANNEL, packet, length, now);
}

void tunnel_deliver(struct daemon_flow *flow, const uint8_t *packet, size_t length, uint64_t now)
{
    const struct tunnel *tunnel = flow->tunnel;

    if (tunnel->default_flow || routes_by_source(&tunnel->routes, packet, length) == flow) {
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
        if (flow->row_datagram && (!least || flow->row_datagram < least))
            least = flow->row_datagram;
    }
    return least;
}

bool tunnels_prepare(struct tunnels *tunnels, struct tuns *tuns, const struct conf *conf,
                     struct daemon_flow *const *flows, struct failure *failure)
{
    tunnels->next = calloc(conf->tunnel_count + 1, sizeof *tunnels->next);
    if (!tunnels->next)
        return fail_memory(failure);
    tunnels->next_count = conf->tunnel_count;
    for (size_t i = 0; i < conf->tunnel_count; i++) {
        const struct conf_tunnel *wanted = &conf->tunnels[i];
        struct tunnel *tunnel = &tunnels->next[i];

        tunnel->all = tunnels;
        tunnel->conf = wanted;
        tunnel->flows = flows + wanted->first_flow;
        tunnel->default_flow = wanted->takes_all ? tunnel->flows[0] : NULL;
        if (!routes_init(&tunnel->routes, wanted->route_count))
            return fail_memory(failure);
        for (size_t j = 0; j < wanted->route_count; j++)
            routes_append(&tunnel->routes, &wanted->routes[j].prefix,
                          flows[wanted->routes[j].flow]);
        tunnel->tun = tun_want(tuns, wanted->device, &wanted->place, failure);
        if (!tunnel->tun)
            return false;
    }
    return true;
}

static void start(struct tunnel *tunnel)
{
    const struct conf_tunnel *conf = tunnel->conf;

    for (size_t i = 0; i < conf->flow_count; i++)
        tunnel->flows[i]->tunnel = tunnel;
    tun_start(tunnel->tun,
              (struct tun_settings){conf->addresses.texts, conf->addresses.count, conf->mtu},
              row_datagram(tunnel), take_packet, tunnel);
    kernel_routes_add(conf, &tunnel->problem);
}

/* What the next configuration makes of a running tunnel's device, or NULL if it drops it. */
static const struct conf_tunnel *successor(const struct tunnels *tunnels, const struct tunnel *old)
{
    for (size_t i = 0; i < tunnels->next_count; i++)
        if (tunnels->next[i].tun == old->tun)
            return tunnels->next[i].conf;
    return NULL;
}

static void free_all(struct tunnel *at, size_t count)
{
    for (size_t i = 0; i < count; i++)
        routes_free(&at[i].routes);
    free(at);
}

void tunnels_finish(struct tunnels *tunnels, bool commit)
{
    if (commit) {
        for (size_t i = 0; i < tunnels->count; i++)
            kernel_routes_remove(tunnels->at[i].conf, successor(tunnels, &tunnels->at[i]));
        free_all(tunnels->at, tunnels->count);
        tunnels->at = tunnels->next;
        tunnels->count = tunnels->next_count;
        for (size_t i = 0; i < tunnels->count; i++)
            start(&tunnels->at[i]);
    } else {
        free_all(tunnels->next, tunnels->next_count);
    }
    tunnels->next = NULL;
    tunnels->next_count = 0;
}

void tunnels_tick(struct tunnels *tunnels)
{
    for (size_t i = 0; i < tunnels->count; i++) {
        struct tunnel *tunnel = &tunnels->at[i];
        tun_tick(tunnel->tun, row_datagram(tunnel));
        kernel_routes_restore(tunnel->conf, &tunnel->turn, &tunnel->problem);
    }
}
