/*
 * Lists the TUN devices. `tunnel` gets a flow for each peer with `allowed_ips`, and a route for
 * each prefix. A flow with `tun` is a tunnel whose one flow takes every packet.
 */
#include "daemon/config/reader.h"

#include <stdlib.h>

#include <linux/rtnetlink.h>

static bool check_peer(struct conf_reader *reader, const struct conf_peer *peer)
{
    if (!reader->conf->tunnel.device)
        conf_error(reader, peer->place,
                   "peer \"%s\" has `allowed_ips`, but there is no `tunnel`; add tunnel = { device "
                   "= \"hnc0\"; address = \"...\"; };",
                   peer->link.name);
    else if (!peer->link.public_key)
        conf_error(reader, peer->place,
                   "peer \"%s\" has `allowed_ips` but no `public_key`; give it one in place of "
                   "`key_file`, or use a flow with `tun`",
                   peer->link.name);
    return reader->conf->tunnel.device && peer->link.public_key;
}

/* Adds the flow to one peer. The node with the lower name is its entry. */
static void add_flow(struct conf_reader *reader, size_t index)
{
    struct conf *conf = reader->conf;
    const struct conf_peer *peer = &conf->peers[index];
    struct conf_flow *flow = &conf->flows[conf->flow_count];
    struct hnc_hop *hop = conf_allocate(reader, 1, sizeof *hop);

    *flow = conf->tunnel_defaults;
    flow->route.name = conf_print(reader, "tunnel/%s", peer->link.name);
    if (!hop || !flow->route.name)
        return;
    *hop = (struct hnc_hop){index, 1};
    flow->place = peer->place;
    flow->tun = conf->tunnel.device;
    flow->of_tunnel = flow->route.ip = true;
    flow->role = strcmp(conf->node, peer->link.name) < 0 ? CONF_ENTRY : CONF_EXIT;
    flow->route.to = flow->route.from = hop;
    flow->route.to_count = flow->role == CONF_ENTRY;
    flow->route.from_count = flow->role == CONF_EXIT;
    conf->flow_count++;
    conf->tunnel.flow_count++;
}

/*
 * The table for a default route: that of `fwmark`, or 0 with a warning. In the main table it would
 * take the overlay's own packets too.
 */
static unsigned table_for_default(struct conf_reader *reader, const struct conf_peer *peer,
                                  const char *text)
{
    unsigned mark = reader->conf->fwmark;

    if (mark && (mark < RT_TABLE_COMPAT || mark > RT_TABLE_LOCAL))
        return mark;
    conf_warn(reader, peer->place,
              "hncd adds no route for %s of peer \"%s\"; for a full tunnel, set fwmark = 7400; and "
              "add the rules that hncd.conf(5) gives under `allowed_ips`",
              text, peer->link.name);
    return 0;
}

static unsigned choose_table(struct conf_reader *reader, const struct conf_peer *peer,
                             const struct conf_prefix *prefix)
{
    const struct conf_addresses *addresses = &reader->conf->tunnel.addresses;
    char text[CONF_PREFIX_TEXT_BYTES];
    bool covered = false;

    if (!prefix->length)
        return table_for_default(reader, peer, conf_prefix_text(prefix, text));
    for (size_t i = 0; i < addresses->count; i++) {
        struct conf_prefix own;
        conf_prefix_parse(addresses->texts[i], false, &own);
        covered = covered || conf_prefix_covers(&own, prefix);
        own.length = conf_prefix_bits(&own);
        if (conf_prefix_compare(&own, prefix) == 0)
            conf_error(reader, peer->place,
                       "`allowed_ips` of peer \"%s\" has %s, which is this node's own address in "
                       "`tunnel`; write the peer's address there",
                       peer->link.name, conf_prefix_text(prefix, text));
    }
    return covered ? 0 : RT_TABLE_MAIN;
}

static int compare_routes(const void *first, const void *second)
{
    const struct conf_route *a = first, *b = second;
    int order = conf_prefix_compare(&a->prefix, &b->prefix);
    return order ? order : (a->peer > b->peer) - (a->peer < b->peer);
}

static void check_clashes(struct conf_reader *reader)
{
    const struct conf *conf = reader->conf;
    char text[CONF_PREFIX_TEXT_BYTES];

    for (size_t i = 1; i < conf->tunnel.route_count; i++) {
        const struct conf_route *route = &conf->tunnel.routes[i];
        const struct conf_peer *peer = &conf->peers[route->peer];
        if (conf_prefix_compare(&route[-1].prefix, &route->prefix) != 0)
            continue;
        conf_prefix_text(&route->prefix, text);
        if (route[-1].peer == route->peer)
            conf_error(reader, peer->place, "`allowed_ips` of peer \"%s\" has %s twice; keep one",
                       peer->link.name, text);
        else
            conf_error(reader, peer->place,
                       "peers \"%s\" and \"%s\" both have %s in `allowed_ips`; a prefix leads to "
                       "one peer, so change one of them",
                       conf->peers[route[-1].peer].link.name, peer->link.name, text);
    }
}

static void check_device(struct conf_reader *reader)
{
    const struct conf *conf = reader->conf;

    for (size_t i = 0; conf->tunnel.device && i < conf->flow_count; i++)
        if (conf->flows[i].tun && strcmp(conf->flows[i].tun, conf->tunnel.device) == 0)
            conf_error(reader, conf->flows[i].place,
                       "flow \"%s\" and `tunnel` have the same device (%s); change it in one of "
                       "them",
                       conf->flows[i].route.name, conf->tunnel.device);
}

/* Room for a flow to each peer, and for `count` routes. */
static struct conf_route *make_room(struct conf_reader *reader, size_t count)
{
    struct conf *conf = reader->conf;
    struct conf_flow *flows =
        reallocarray(conf->flows, conf->flow_count + conf->peer_count + 1, sizeof *flows);

    if (!flows) {
        conf_starved(reader);
        return NULL;
    }
    conf->flows = flows;
    return conf_allocate(reader, count, sizeof(struct conf_route));
}

static void make_flows_and_routes(struct conf_reader *reader)
{
    struct conf *conf = reader->conf;
    size_t count = 0;

    conf->tunnel.first_flow = conf->flow_count;
    for (size_t i = 0; i < conf->peer_count; i++) {
        if (conf->peers[i].allowed_ip_count && !check_peer(reader, &conf->peers[i]))
            return;
        count += conf->peers[i].allowed_ip_count;
    }
    struct conf_route *routes = count ? make_room(reader, count) : NULL, *next = routes;
    if (!routes)
        return;
    for (size_t i = 0; i < conf->peer_count; i++) {
        const struct conf_peer *peer = &conf->peers[i];
        for (size_t j = 0; j < peer->allowed_ip_count; j++)
            *next++ = (struct conf_route){peer->allowed_ips[j], i, conf->flow_count,
                                          choose_table(reader, peer, &peer->allowed_ips[j])};
        if (peer->allowed_ip_count)
            add_flow(reader, i);
    }
    qsort(routes, count, sizeof *routes, compare_routes);
    conf->tunnel.routes = routes;
    conf->tunnel.route_count = count;
    check_clashes(reader);
    conf_index_flows(reader);
}

static void check_mtu(struct conf_reader *reader)
{
    const struct conf_tunnel *tunnel = &reader->conf->tunnel;
    /* IPv6 routes sort last. */
    bool routed =
        tunnel->route_count && tunnel->routes[tunnel->route_count - 1].prefix.version == 6;

    if (conf_mtu_excludes_address(tunnel->mtu, &tunnel->addresses) ||
        (routed && conf_mtu_excludes_ipv6(tunnel->mtu)))
        conf_error(reader, tunnel->place,
                   "`tunnel` has an `mtu` of %u, which cannot carry the IPv6 in %s; make it %d or "
                   "more",
                   tunnel->mtu, routed ? "`allowed_ips`" : "its `address`", CONF_IPV6_LEAST_MTU);
}

static void list_tunnels(struct conf_reader *reader)
{
    struct conf *conf = reader->conf;
    size_t count = conf->tunnel.device != NULL;

    for (size_t i = 0; i < conf->tunnel.first_flow; i++)
        count += conf->flows[i].tun != NULL;
    struct conf_tunnel *next = count ? conf_allocate(reader, count, sizeof *next) : NULL;
    if (!next)
        return;
    conf->tunnels = next;
    conf->tunnel_count = count;
    for (size_t i = 0; i < conf->tunnel.first_flow; i++) {
        const struct conf_flow *flow = &conf->flows[i];
        if (flow->tun)
            *next++ = (struct conf_tunnel){.place = flow->place,
                                           .device = flow->tun,
                                           .addresses = flow->tun_addresses,
                                           .mtu = flow->tun_mtu,
                                           .first_flow = i,
                                           .flow_count = 1,
                                           .takes_all = true};
    }
    if (conf->tunnel.device)
        *next = conf->tunnel;
}

void conf_make_tunnels(struct conf_reader *reader)
{
    check_device(reader);
    conf_check_code(reader, &reader->conf->tunnel_defaults, reader->conf->tunnel.place);
    make_flows_and_routes(reader);
    check_mtu(reader);
    list_tunnels(reader);
}
