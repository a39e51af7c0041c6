/* Every key, with its range and default, and the readers of the lists: peers, paths and flows. */
#include "daemon/config/reader.h"
#include "daemon/config/text.h"

#include <stdlib.h>
#include <string.h>
#include <syslog.h>

static conf_read read_peers, read_paths, read_flows, read_from, read_to, read_peer_name;

#define TOP(member) .offset = offsetof(struct conf, member)
#define PEER(member) .offset = offsetof(struct conf_peer, member)
#define PATH(member) .offset = offsetof(struct conf_path, member)
#define PEER_PATH(member) PEER(path.member)
#define FLOW(member) .offset = offsetof(struct conf_flow, member)
#define HOP(member) .offset = offsetof(struct hnc_hop, member)
#define GROUP(what, ...)                                                                           \
    {                                                                                              \
        what, (const struct conf_key[])                                                            \
        {                                                                                          \
            __VA_ARGS__,                                                                           \
            {                                                                                      \
                0                                                                                  \
            }                                                                                      \
        }                                                                                          \
    }
#define MAX_MEMORY_MIB (SIZE_MAX > UINT32_MAX ? 1048576 : 2048)
#define IPV4_LEAST_MTU 68 /* RFC 791 */
#define CODE (KEY_TUNABLE | KEY_FOR_SENDER)
#define SOCKETS (KEY_TUNABLE | KEY_FOR_SOCKETS)

/* clang-format off */
static const struct conf_group admin_keys = GROUP("`admin`",
    {"socket", conf_read_socket_path, TOP(admin_socket)},
    {"group", conf_read_name, TOP(admin_group)});

static const struct conf_group metrics_keys = GROUP("`metrics`",
    {"listen", conf_read_address, TOP(metrics_listen), KEY_REQUIRED | KEY_LOCAL});

static const struct conf_key code_keys[] = {
    {"generation", conf_read_generation, FLOW(route.generation), CODE, 1, HNC_MAX_ROWS},
    {"dimension_parity", conf_read_whole, FLOW(route.dimension_parity), CODE,
     0, HNC_MAX_DIMENSION_PARITY},
    {"symbol_parity", conf_read_whole, FLOW(route.symbol_parity), CODE, 0, HNC_MAX_SYMBOL_PARITY},
    {"dimension_reserve", conf_read_whole, FLOW(route.dimension_reserve), CODE,
     0, HNC_MAX_DIMENSION_PARITY},
    {0}};

const struct conf_group conf_code_keys = {"a flow's `code`", code_keys};
static const struct conf_group tunnel_code_keys = {"the tunnel's `code`", code_keys};

const struct conf_group conf_tunnel_keys = GROUP("`tunnel`",
    {"device", conf_read_device, TOP(tunnel.device), KEY_REQUIRED},
    {"address", conf_read_tun_addresses, TOP(tunnel.addresses)},
    {"mtu", conf_read_whole, TOP(tunnel.mtu), 0, IPV4_LEAST_MTU, HNC_MAX_DATAGRAM},
    {"latency_ms", conf_read_whole, TOP(tunnel_defaults.route.latency_ms), 0,
     1, HNC_MAX_LATENCY_MS},
    {"code", conf_read_group, TOP(tunnel_defaults), .group = &tunnel_code_keys});

/* Keys are read in the order of their table: flows name peers. */
const struct conf_group conf_top_keys = GROUP("the top level",
    {"node", conf_read_name, TOP(node), KEY_REQUIRED},
    {"listen", conf_read_listen, .flags = KEY_LOCAL},
    {"admin", conf_read_group, .group = &admin_keys},
    {"metrics", conf_read_group, .group = &metrics_keys},
    {"memory_mib", conf_read_whole, TOP(memory_mib), KEY_TUNABLE, 1, MAX_MEMORY_MIB},
    {"socket_buffer_kib", conf_read_whole, TOP(socket_buffer_kib), 0, 16, 524288},
    {"fwmark", conf_read_whole, TOP(fwmark), 0, 0, UINT32_MAX},
    {"log_level", conf_read_log_level, TOP(log_level), KEY_TUNABLE},
    {"private_key_file", conf_read_key, TOP(private_key)},
    {"relay", conf_read_bool, TOP(relay)},
    {"tunnel", conf_read_group, .group = &conf_tunnel_keys},
    {"peers", read_peers, .most = CONF_MAX_PEERS},
    {"flows", read_flows, .most = CONF_MAX_FLOWS});

#define PATH_KEYS(AT) \
    {"address", conf_read_address, AT(address)}, \
    {"bind", conf_read_address, AT(bind), KEY_LOCAL | KEY_PORT_OPTIONAL}, \
    {"interface", conf_read_device, AT(interface)}, \
    {"via", conf_read_via, AT(link)}, \
    {"mtu", conf_read_whole, AT(link.mtu), KEY_TUNABLE, HNC_MIN_MTU, HNC_MAX_MTU}, \
    {"rate_mbit", conf_read_real, AT(link.rate_mbit), KEY_TUNABLE, 0, 1000000}, \
    {"dscp", conf_read_whole, AT(dscp), 0, 0, 63}, \
    {"port_hop_s", conf_read_real, AT(port_hop_s), 0, 0, 604800}, \
    {"keepalive_s", conf_read_real, AT(keepalive_s), 0, 0.5, 3600}

static const struct conf_group path_keys = GROUP("an item of `paths`",
    PATH_KEYS(PATH),
    {"backup", conf_read_bool, PATH(link.backup)});

/* `paths` comes after the keys that its items take their defaults from. */
const struct conf_group conf_peer_keys = GROUP("a peer",
    {"name", conf_read_name, PEER(link.name), KEY_REQUIRED},
    {"key_file", conf_read_key, PEER(link.key)},
    {"accept_key_file", conf_read_key, PEER(link.accept_key)},
    {"public_key", conf_read_public_key, PEER(link.public_key)},
    {"allowed_ips", conf_read_allowed_ips, .offset = 0},
    PATH_KEYS(PEER_PATH),
    {"paths", read_paths, .most = HNC_MAX_PATHS},
    {"redundancy", conf_read_redundancy, PEER(link.redundancy), KEY_TUNABLE, 0, HNC_MAX_REDUNDANCY},
    {"feedback", conf_read_bool, PEER(link.feedback)},
    {"checksum", conf_read_bool, PEER(checksum)},
    {"verify", conf_read_verify, PEER(link.verify_header)});

const struct conf_group conf_flow_keys = GROUP("a flow",
    {"name", conf_read_name, FLOW(route.name), KEY_REQUIRED},
    {"listen", conf_read_address, FLOW(listen), KEY_LOCAL},
    {"deliver", conf_read_address, FLOW(deliver)},
    {"multicast_interface", conf_read_device, FLOW(multicast_interface), KEY_FOR_GROUP},
    {"multicast_ttl", conf_read_whole, FLOW(multicast_ttl), KEY_FOR_GROUP | KEY_FOR_DELIVER,
     0, 255},
    {"tun", conf_read_device, FLOW(tun)},
    {"tun_address", conf_read_tun_addresses, FLOW(tun_addresses), KEY_FOR_TUN},
    {"tun_mtu", conf_read_whole, FLOW(tun_mtu), KEY_FOR_TUN, IPV4_LEAST_MTU, HNC_MAX_DATAGRAM},
    {"from", read_from, FLOW(route), .most = HNC_MAX_FLOW_PEERS},
    {"to", read_to, FLOW(route), .most = HNC_MAX_FLOW_PEERS},
    {"key_file", conf_read_key, FLOW(route.key), KEY_FOR_ENDPOINT},
    {"accept_key_file", conf_read_key, FLOW(route.accept_key), KEY_FOR_ENDPOINT},
    {"spread", conf_read_bool, FLOW(route.spread), KEY_TUNABLE | KEY_FOR_PATHS},
    {"one_way", conf_read_bool, FLOW(route.one_way)},
    {"ordered", conf_read_bool, FLOW(route.ordered), KEY_TUNABLE | KEY_FOR_ENDPOINT},
    {"latency_ms", conf_read_whole, FLOW(route.latency_ms), CODE, 1, HNC_MAX_LATENCY_MS},
    {"code", conf_read_group, .flags = KEY_FOR_SENDER, .group = &conf_code_keys},
    {"idle_timeout_s", conf_read_whole, FLOW(idle_timeout_s), SOCKETS, 1, 604800},
    {"max_sockets", conf_read_whole, FLOW(max_sockets), SOCKETS, 1, 65536});

static const struct conf_group hop_keys = GROUP("an item of `to`",
    {"peer", read_peer_name, HOP(peer), KEY_REQUIRED},
    {"share", conf_read_real, HOP(share), 0, 0.001, 1});

const struct conf_group *const conf_groups[] = {
    &conf_top_keys, &conf_peer_keys, &path_keys, &conf_flow_keys, &conf_code_keys, &hop_keys,
    &admin_keys, &conf_tunnel_keys, NULL};

static const struct conf_peer default_peer = {
    .link = {.size = sizeof default_peer.link, .redundancy = -1, .feedback = true},
    .path = {.link = {.size = sizeof default_peer.path.link, .mtu = 1500}, .keepalive_s = 10},
    .checksum = true,
};

static const struct conf_flow default_flow = {
    .route = {.size = sizeof default_flow.route, .latency_ms = 100,
              .dimension_parity = 2, .symbol_parity = 2},
    .idle_timeout_s = 180,
    .max_sockets = 1024,
    .multicast_ttl = 1,
};
/* clang-format on */

static bool list_fits(struct conf_reader *reader, const struct conf_key *key,
                      const config_setting_t *setting)
{
    bool fits = conf_item_count(setting) <= key->most;
    if (!fits)
        conf_error(reader, conf_place_of(reader, setting),
                   "`%s` has %u items, and the limit is %.0f; divide them among several nodes",
                   key->name, conf_item_count(setting), key->most);
    return fits;
}

static void read_peer_name(struct conf_reader *reader, const struct conf_key *key,
                           const config_setting_t *setting, void *field)
{
    const struct conf *conf = reader->conf;
    struct conf_guess guess = {.typed = conf_string(reader, key, setting)};
    if (!guess.typed)
        return;
    *(size_t *)field = conf_find_peer(conf, guess.typed);
    if (*(size_t *)field != HNC_NONE)
        return;

    for (size_t i = 0; i < conf->peer_count && conf_has_room(reader); i++)
        conf_guess_offer(&guess, conf->peers[i].link.name);
    if (guess.best)
        conf_error(reader, conf_place_of(reader, setting),
                   "unknown peer \"%s\"; did you mean \"%s\"?", guess.typed, guess.best);
    else
        conf_error(reader, conf_place_of(reader, setting), "unknown peer \"%s\"; add it to `peers`",
                   guess.typed);
}

static const struct hnc_hop *read_hops(struct conf_reader *reader, const struct conf_key *key,
                                       const config_setting_t *setting, size_t *count)
{
    if (!list_fits(reader, key, setting))
        return NULL;
    struct hnc_hop *hops = conf_allocate(reader, conf_item_count(setting), sizeof *hops);
    *count = hops ? conf_item_count(setting) : 0;

    for (unsigned i = 0; i < *count; i++) {
        const config_setting_t *item = conf_item(setting, i);
        hops[i] = (struct hnc_hop){HNC_NONE, 1};
        if (key->read == read_to && config_setting_is_group(item))
            conf_read_members(reader, &hop_keys, item, &hops[i]);
        else
            read_peer_name(reader, key, item, &hops[i].peer);
        for (unsigned j = 0; j < i && hops[i].peer != HNC_NONE; j++)
            if (hops[j].peer == hops[i].peer)
                conf_error(reader, conf_place_of(reader, item), "`%s` names \"%s\" twice; keep one",
                           key->name, reader->conf->peers[hops[i].peer].link.name);
    }
    return hops;
}

static void read_from(struct conf_reader *reader, const struct conf_key *key,
                      const config_setting_t *setting, void *field)
{
    struct hnc_flow_config *route = field;
    route->from = read_hops(reader, key, setting, &route->from_count);
}

static void read_to(struct conf_reader *reader, const struct conf_key *key,
                    const config_setting_t *setting, void *field)
{
    struct hnc_flow_config *route = field;
    route->to = read_hops(reader, key, setting, &route->to_count);
}

/* Refuses the keys of a link on a relayed path, which uses the link to its first relay. */
static void refuse_link_keys(struct conf_reader *reader, const config_setting_t *group,
                             const char *remedy)
{
    static const char *const names[] = {"address", "bind",       "interface", "rate_mbit",
                                        "dscp",    "port_hop_s", NULL};
    for (size_t i = 0; names[i]; i++) {
        const config_setting_t *member = config_setting_get_member(group, names[i]);
        if (member)
            conf_error(reader, conf_place_of(reader, member),
                       "`%s` cannot go with `via`, which takes the link to the first relay; %s",
                       names[i], remedy);
    }
}

/* A peer's `via` without `paths` is one listed path. */
static bool list_own_via(struct conf_reader *reader, const config_setting_t *setting,
                         struct conf_peer *peer)
{
    if (!peer->path.link.via_count || peer->link.path_count)
        return true;
    refuse_link_keys(reader, setting,
                     "remove it, or list a direct path and a relayed one in `paths`");
    peer->paths = conf_allocate(reader, 1, sizeof *peer->paths);
    if (peer->paths)
        peer->paths[peer->link.path_count++] = peer->path;
    return peer->paths != NULL;
}

static void read_paths(struct conf_reader *reader, const struct conf_key *key,
                       const config_setting_t *setting, void *field)
{
    struct conf_peer *peer = field;
    unsigned count = conf_item_count(setting);

    if (!count || count > key->most) {
        conf_error(reader, conf_place_of(reader, setting),
                   "`paths` has %u items; list 1 to %.0f, or remove it", count, key->most);
        return;
    }
    peer->paths = conf_allocate(reader, count, sizeof *peer->paths);
    peer->link.path_count = peer->paths ? count : 0;
    for (unsigned i = 0; i < peer->link.path_count; i++) {
        const config_setting_t *item = conf_item(setting, i);
        struct conf_path *path = &peer->paths[i];
        *path = peer->path;
        path->place = conf_place_of(reader, item);
        if (!conf_read_members(reader, &path_keys, item, path))
            continue;
        if (path->link.via_count)
            refuse_link_keys(reader, item, "remove it, or give this path via = [ ]");
        path->own_mtu = config_setting_get_member(item, "mtu") != NULL;
        path->own_rate = config_setting_get_member(item, "rate_mbit") != NULL;
    }
}

/* Room for the items of `peers` or `flows`, or NULL after an error. */
static void *allocate_items(struct conf_reader *reader, const struct conf_key *key,
                            const config_setting_t *setting, size_t size)
{
    if (!list_fits(reader, key, setting))
        return NULL;
    void *items = calloc(conf_item_count(setting) + 1, size);
    if (!items)
        conf_starved(reader);
    return items;
}

static void read_peers(struct conf_reader *reader, const struct conf_key *key,
                       const config_setting_t *setting, void *field)
{
    struct conf *conf = field;
    conf->peers = allocate_items(reader, key, setting, sizeof *conf->peers);
    for (unsigned i = 0; conf->peers && i < conf_item_count(setting); i++) {
        struct conf_peer *peer = &conf->peers[conf->peer_count];
        *peer = default_peer;
        peer->place = peer->path.place = conf_place_of(reader, conf_item(setting, i));
        if (conf_read_members(reader, &conf_peer_keys, conf_item(setting, i), peer) &&
            list_own_via(reader, conf_item(setting, i), peer))
            conf_check_peer(reader, peer);
        /* A faulty peer keeps its name, or each flow through it would be an error too. */
        conf->peer_count += peer->link.name != NULL;
    }
    conf_index_peers(reader);
}

static void read_flow(struct conf_reader *reader, const config_setting_t *setting,
                      struct conf_flow *flow)
{
    *flow = default_flow;
    flow->place = conf_place_of(reader, setting);
    if (!conf_read_members(reader, &conf_flow_keys, setting, flow) ||
        !conf_check_flow(reader, flow, flow->place))
        return;

    for (const struct conf_key *key = conf_flow_keys.keys; key->name; key++) {
        const config_setting_t *member = config_setting_get_member(setting, key->name);
        const char *why = member ? conf_why_idle(flow, key->flags) : NULL;
        if (why)
            conf_warn(reader, conf_place_of(reader, member),
                      "`%s` has no effect on flow \"%s\": %s; remove it", key->name,
                      flow->route.name, why);
        if (member && key->group == &conf_code_keys)
            conf_check_code(reader, flow, conf_place_of(reader, member));
    }
    if (conf_why_idle(flow, KEY_FOR_GROUP))
        flow->multicast_interface = NULL;
    if (flow->role == CONF_RELAY) /* the node takes a key to mean an endpoint */
        flow->route.key = flow->route.accept_key = NULL;
}

static void read_flows(struct conf_reader *reader, const struct conf_key *key,
                       const config_setting_t *setting, void *field)
{
    struct conf *conf = field;
    conf->flows = allocate_items(reader, key, setting, sizeof *conf->flows);
    for (unsigned i = 0; conf->flows && i < conf_item_count(setting); i++) {
        struct conf_flow *flow = &conf->flows[conf->flow_count];
        read_flow(reader, conf_item(setting, i), flow);
        conf->flow_count += flow->route.name != NULL;
    }
    conf_index_flows(reader);
}

static struct conf_place place_of_key(struct conf_reader *reader, const config_setting_t *root,
                                      const char *name)
{
    const config_setting_t *member = config_setting_get_member(root, name);
    return member ? conf_place_of(reader, member) : (struct conf_place){reader->conf->path, 0};
}

void conf_read_tree(struct conf_reader *reader, const config_setting_t *root)
{
    struct conf *conf = reader->conf;
    conf->listen[0] = (struct conf_address){"[::]:7400", "::", 7400, AF_INET6};
    conf->listen_count = 1;
    conf->memory_mib = 256;
    conf->socket_buffer_kib = 4096;
    conf->log_level = LOG_INFO;
    conf->tunnel_defaults = default_flow;
    conf->listen_place = place_of_key(reader, root, "listen");
    conf->admin_place = place_of_key(reader, root, "admin");
    conf->metrics_place = place_of_key(reader, root, "metrics");
    conf->fwmark_place = place_of_key(reader, root, "fwmark");
    conf->tunnel.place = place_of_key(reader, root, "tunnel");

    if (!conf_read_members(reader, &conf_top_keys, root, conf))
        return;
    if (!conf->admin_socket) {
        /* systemd joins several directories with colons. */
        const char *folder = getenv("RUNTIME_DIRECTORY");
        if (!folder || !*folder)
            folder = CONF_RUNTIME_DIRECTORY;
        conf->admin_socket =
            conf_print(reader, "%.*s/" CONF_SOCKET_NAME, (int)strcspn(folder, ":"), folder);
        conf->admin_socket_is_default = true;
    }
    if (conf->admin_socket)
        conf_check_whole(reader);
    conf_check_public_keys(reader);
    conf_make_tunnels(reader);
}
