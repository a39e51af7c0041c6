/* What must hold between keys, peers and flows. Every search for a clash is by sorting. */
#include "daemon/config/reader.h"

#include <stdlib.h>
#include <string.h>
#include <sys/un.h>

#define LEAST_PORT_HOP_S 0.1

bool conf_mtu_excludes_ipv6(unsigned mtu)
{
    return mtu && mtu < CONF_IPV6_LEAST_MTU;
}

bool conf_mtu_excludes_address(unsigned mtu, const struct conf_addresses *addresses)
{
    for (size_t i = 0; conf_mtu_excludes_ipv6(mtu) && i < addresses->count; i++)
        if (strchr(addresses->texts[i], ':'))
            return true;
    return false;
}

static void check_keys_differ(struct conf_reader *reader, struct conf_place place,
                              const uint8_t *key, const uint8_t *accept_key)
{
    if (key && accept_key && memcmp(key, accept_key, HNC_KEY_BYTES) == 0)
        conf_warn(
            reader, place,
            "`accept_key_file` has no effect: it holds the same key as `key_file`; remove it");
}

static void check_path(struct conf_reader *reader, const struct conf_peer *peer,
                       const struct conf_path *path)
{
    const char *name = peer->link.name;
    bool any = path->bind.text && strcmp(path->bind.host, "::") == 0;

    if (path->bind.family && path->address.family && path->bind.family != path->address.family &&
        !any)
        conf_error(reader, path->place,
                   "peer \"%s\" cannot reach %s from %s; make `bind` and `address` both IPv4 or "
                   "both IPv6",
                   name, path->address.text, path->bind.text);
    if (path->port_hop_s <= 0)
        return;
    if (path->port_hop_s < LEAST_PORT_HOP_S)
        conf_error(reader, path->place,
                   "peer \"%s\" cannot change its port every %g s; make `port_hop_s` %g or more",
                   name, path->port_hop_s, LEAST_PORT_HOP_S);
    else if (!path->address.text)
        conf_error(reader, path->place,
                   "peer \"%s\" has `port_hop_s` but no `address`; set it on the side that calls",
                   name);
    else if (path->bind.port)
        conf_error(reader, path->place,
                   "peer \"%s\" has both `port_hop_s` and a port in `bind`; remove one of them",
                   name);
}

static const char *or_empty(const char *text)
{
    return text ? text : "";
}

static bool same_address(const struct conf_address *a, const struct conf_address *b)
{
    return a->port == b->port && strcasecmp(or_empty(a->host), or_empty(b->host)) == 0;
}

static bool same_path(const struct conf_path *a, const struct conf_path *b)
{
    return strcmp(or_empty(a->interface), or_empty(b->interface)) == 0 &&
           same_address(&a->bind, &b->bind) && same_address(&a->address, &b->address);
}

/* The interface, bind and address that a path has and `except` has not, with blanks between. */
static const char *describe_path(struct conf_reader *reader, const struct conf_path *path,
                                 const struct conf_path *except)
{
    const char *interface = path->interface == except->interface ? NULL : path->interface;
    const char *bind = path->bind.text == except->bind.text ? NULL : path->bind.text;
    const char *address = path->address.text == except->address.text ? NULL : path->address.text;

    return or_empty(conf_print(reader, "%s%s%s%s%s", or_empty(interface),
                               interface && (bind || address) ? " " : "", or_empty(bind),
                               bind && address ? " " : "", or_empty(address)));
}

/* The first of interface, bind and address that a path sets itself. */
static const char *short_name(const struct conf_peer *peer, const struct conf_path *path)
{
    if (path->interface != peer->path.interface)
        return path->interface;
    return path->bind.text != peer->path.bind.text ? path->bind.text : path->address.text;
}

/*
 * Gives a path its name and id. The id leaves out what the path inherits, so the path keeps its
 * state when the peer's address changes.
 */
static void name_path(struct conf_reader *reader, const struct conf_peer *peer,
                      struct conf_path *path)
{
    path->link.id = hnc_flow_id(describe_path(reader, path, &peer->path));
    path->name = short_name(peer, path);
    for (const struct conf_path *other = peer->paths; other < peer->paths + peer->link.path_count;
         other++)
        if (other != path && !other->link.via_count &&
            strcmp(or_empty(short_name(peer, other)), path->name) == 0)
            path->name = describe_path(reader, path, &(struct conf_path){0});
}

static void check_listed_path(struct conf_reader *reader, const struct conf_peer *peer,
                              struct conf_path *path)
{
    if (path->own_mtu)
        conf_check_public_mtu(reader, peer, path, path->place);
    if (path->link.via_count) {
        conf_check_via(reader, peer, path);
        return;
    }
    if (!path->address.text) {
        conf_error(reader, path->place,
                   "a path of peer \"%s\" has no `address`; give one to the path or to the peer, "
                   "or list `paths` on the side that calls",
                   peer->link.name);
        return;
    }
    name_path(reader, peer, path);
    check_path(reader, peer, path);
    for (const struct conf_path *earlier = peer->paths; earlier < path; earlier++)
        if (earlier->address.text &&
            (same_path(earlier, path) || earlier->link.id == path->link.id)) {
            conf_error(reader, path->place,
                       "paths %td and %td of peer \"%s\" are the same; give each its own "
                       "`interface`, `bind` or `address`",
                       earlier - peer->paths + 1, path - peer->paths + 1, peer->link.name);
            return;
        }
}

static void check_paths(struct conf_reader *reader, const struct conf_peer *peer)
{
    bool all_backup = true;

    if (!peer->link.feedback) {
        conf_error(reader, peer->place,
                   "peer \"%s\" has both `paths` and `feedback = false`, but only feedback tells "
                   "which paths work; remove one of them",
                   peer->link.name);
        return;
    }
    for (size_t i = 0; i < peer->link.path_count; i++) {
        check_listed_path(reader, peer, &peer->paths[i]);
        all_backup = all_backup && peer->paths[i].link.backup;
    }
    if (all_backup)
        conf_error(reader, peer->place,
                   "every path of peer \"%s\" is a backup; remove `backup` from the one to prefer",
                   peer->link.name);
}

void conf_check_peer(struct conf_reader *reader, struct conf_peer *peer)
{
    const char *name = peer->link.name, *node = reader->conf->node;

    if (node && strcmp(name, node) == 0)
        conf_error(reader, peer->place,
                   "peer \"%s\" has this node's own name; write the neighbour's `node`", name);
    if (!conf_check_peer_key(reader, peer))
        return;
    if (peer->link.path_count)
        check_paths(reader, peer);
    else
        check_path(reader, peer, &peer->path);
    check_keys_differ(reader, peer->place, peer->link.key, peer->link.accept_key);
}

/* What is wrong with a flow's shape, to follow its name; or NULL. */
static const char *shape_fault(const struct conf *conf, const struct conf_flow *flow)
{
    bool listens = flow->listen.text, delivers = flow->deliver.text, tun = flow->tun;
    bool from = flow->route.from_count, to = flow->route.to_count;

    if (listens + delivers + tun > 1)
        return "has more than one of `listen`, `deliver` and `tun`; keep `listen` at the entry, "
               "`deliver` at the exit, or `tun` at both";
    if (listens && from)
        return "has both `listen` and `from`; an entry takes `listen` and `to`, and an exit "
               "`from` and `deliver`";
    if (listens && !to)
        return "has `listen` but no `to`; name the peers that it goes to";
    if (delivers && !from)
        return "has `deliver` but no `from`; name the peers that it comes from";
    if (!from && !to)
        return "has neither `from` nor `to`; name the peers that carry it";
    if (!listens && !delivers && !tun && !from)
        return "has no source; add `listen` or `tun` for an entry, or `from` for a relay";
    if (!listens && !delivers && !tun && !to)
        return "leads nowhere; add `deliver` or `tun` for an exit, or `to` for a relay";
    if ((listens || delivers || tun) && !flow->route.key && !conf_has_far_end(conf, flow))
        return "ends here but has no `key_file`; give both ends one key from `hncctl keygen`, or "
               "name one peer alone, which has a `public_key`";
    if ((listens || delivers || tun) && !flow->route.key && flow->route.accept_key)
        return "has `accept_key_file` but no `key_file`; add the one or remove the other";
    if (flow->multicast_interface && (listens || delivers) &&
        strchr(listens ? flow->listen.host : flow->deliver.host, '%'))
        return "has both `multicast_interface` and a %device in its address; keep one";
    if (conf_mtu_excludes_address(flow->tun_mtu, &flow->tun_addresses))
        return "has an IPv6 `tun_address`, which its `tun_mtu` cannot carry; make that 1280 "
               "or more";
    return NULL;
}

static void check_hops(struct conf_reader *reader, const struct conf_flow *flow,
                       struct conf_place place)
{
    const struct hnc_flow_config *route = &flow->route;
    double shares = 0;

    for (size_t i = 0; i < route->to_count; i++) {
        const struct conf_peer *peer = &reader->conf->peers[route->to[i].peer];
        shares += route->to[i].share;
        if (!peer->link.feedback && !peer->path.address.text)
            conf_warn(reader, place,
                      "flow \"%s\" goes to \"%s\", whose address cannot be learned with "
                      "`feedback = false`; give that peer an `address`",
                      route->name, peer->link.name);
        if (route->key && peer->link.key && memcmp(route->key, peer->link.key, HNC_KEY_BYTES) == 0)
            conf_warn(reader, place,
                      "flow \"%s\" has the link key of \"%s\", which can therefore read and forge "
                      "it; give the flow a key of its own",
                      route->name, peer->link.name);
    }
    if (flow->role == CONF_ENTRY && shares < 0.99)
        conf_warn(reader, place,
                  "the shares of flow \"%s\" add up to %.3g, too little for an exit to decode; "
                  "make them 1 or more in all",
                  route->name, shares);
}

bool conf_check_flow(struct conf_reader *reader, struct conf_flow *flow, struct conf_place place)
{
    const char *fault = shape_fault(reader->conf, flow);
    if (fault) {
        conf_error(reader, place, "flow \"%s\" %s", flow->route.name, fault);
        return false;
    }
    flow->route.ip = flow->tun != NULL;
    if (!flow->route.from_count)
        flow->role = CONF_ENTRY;
    else if (!flow->deliver.text && !flow->tun)
        flow->role = CONF_RELAY;
    else
        flow->role = flow->route.to_count ? CONF_EXIT_RELAY : CONF_EXIT;
    check_hops(reader, flow, place);
    check_keys_differ(reader, place, flow->route.key, flow->route.accept_key);
    return true;
}

void conf_check_code(struct conf_reader *reader, const struct conf_flow *flow,
                     struct conf_place place)
{
    const struct hnc_flow_config *route = &flow->route;
    unsigned rows = route->generation + 2 * route->dimension_parity;

    if (rows > HNC_MAX_ROWS)
        conf_error(reader, place,
                   "`generation` plus twice `dimension_parity` is %u, and a row has room for %d; "
                   "lower `generation` to %u",
                   rows, HNC_MAX_ROWS, HNC_MAX_ROWS - 2 * route->dimension_parity);
    if (route->dimension_reserve > route->dimension_parity)
        conf_error(reader, place,
                   "`dimension_reserve` is %u, but there are only %u parity rows to send; lower it "
                   "or raise `dimension_parity`",
                   route->dimension_reserve, route->dimension_parity);
}

static bool may_be_multicast(const struct conf_flow *flow)
{
    bool named = flow->deliver.text && flow->deliver.family == AF_UNSPEC;
    return named || conf_is_multicast(&flow->listen) || conf_is_multicast(&flow->deliver);
}

const char *conf_why_idle(const struct conf_flow *flow, unsigned flags)
{
    const struct hnc_flow_config *route = &flow->route;

    if (flow->role == CONF_RELAY && (flags & (KEY_FOR_ENDPOINT | KEY_FOR_SENDER | KEY_FOR_SOCKETS)))
        return "this node only relays it";
    if ((flags & KEY_FOR_SENDER) && flow->role != CONF_ENTRY && route->one_way)
        return "it governs what an endpoint sends, and a `one_way` exit sends nothing";
    if ((flags & KEY_FOR_SOCKETS) && flow->tun)
        return "a `tun` flow has no application sockets";
    if ((flags & KEY_FOR_TUN) && !flow->tun)
        return "it has no `tun`";
    if ((flags & KEY_FOR_DELIVER) && !flow->deliver.text)
        return "it has no `deliver`";
    if ((flags & KEY_FOR_GROUP) && !may_be_multicast(flow))
        return "its `listen` or `deliver` is not a multicast group";
    if ((flags & KEY_FOR_PATHS) && route->to_count < 2 && (route->one_way || route->from_count < 2))
        return "there are not two peers to divide it among";
    return NULL;
}

static bool is_any(const struct conf_address *address, int family)
{
    return strcmp(address->host, "::") == 0 ||
           (family == AF_INET && strcmp(address->host, "0.0.0.0") == 0);
}

static bool overlap(const struct conf_address *a, const struct conf_address *b)
{
    return a->port == b->port &&
           (strcasecmp(a->host, b->host) == 0 || is_any(a, b->family) || is_any(b, a->family));
}

static void check_listen(struct conf_reader *reader)
{
    const struct conf *conf = reader->conf;
    for (size_t i = 0; i < conf->listen_count; i++) {
        const struct conf_address *address = &conf->listen[i];
        for (size_t j = 0; j < i; j++)
            if (address->family == conf->listen[j].family && overlap(address, &conf->listen[j]))
                conf_error(reader, conf->listen_place, "`listen` has both %s and %s; keep one",
                           conf->listen[j].text, address->text);
        for (size_t j = 0; j < conf->flow_count; j++) {
            const struct conf_flow *flow = &conf->flows[j];
            if (flow->listen.text && overlap(address, &flow->listen))
                conf_error(reader, flow->place,
                           "flow \"%s\" listens on %s, which the overlay has as %s; give the flow "
                           "another port",
                           flow->route.name, flow->listen.text, address->text);
        }
    }
}

/* Something that only one flow can have. */
struct claim {
    char what[128];
    const struct conf_flow *flow;
};

static int compare_claims(const void *first, const void *second)
{
    const struct claim *a = first, *b = second;
    int order = strcmp(a->what, b->what);
    return order ? order : (a->flow > b->flow) - (a->flow < b->flow);
}

static void check_claims(struct conf_reader *reader)
{
    const struct conf *conf = reader->conf;
    struct claim *claims = calloc(2 * conf->flow_count + 1, sizeof *claims), *next = claims;
    if (!claims) {
        conf_starved(reader);
        return;
    }
    for (size_t i = 0; i < conf->flow_count; i++) {
        const struct conf_flow *flow = &conf->flows[i];
        const char *device = flow->multicast_interface;
        uint64_t id = hnc_flow_id(flow->route.name);
        (void)snprintf(next->what, sizeof next->what, "`name` hash (%llx)", (unsigned long long)id);
        next++->flow = flow;
        if (flow->tun)
            (void)snprintf(next->what, sizeof next->what, "`tun` (%s)", flow->tun);
        else if (flow->listen.text)
            (void)snprintf(next->what, sizeof next->what, "`listen` (%s, port %u%s%s)",
                           flow->listen.host, flow->listen.port, device ? ", on " : "",
                           device ? device : "");
        if (*next->what)
            next++->flow = flow;
    }
    qsort(claims, (size_t)(next - claims), sizeof *claims, compare_claims);
    for (const struct claim *claim = claims + 1; claim < next; claim++)
        if (strcmp(claim[-1].what, claim->what) == 0)
            conf_error(reader, claim->flow->place,
                       "flows \"%s\" and \"%s\" have the same %s; change it in one of them",
                       claim[-1].flow->route.name, claim->flow->route.name, claim->what);
    free(claims);
}

void conf_check_whole(struct conf_reader *reader)
{
    const struct conf *conf = reader->conf;
    size_t room = sizeof((struct sockaddr_un){0}).sun_path - 1;

    if (strlen(conf->admin_socket) > room)
        conf_error(reader, conf->admin_place,
                   "the admin socket's path, %s, is longer than %zu bytes; set a shorter one with "
                   "admin = { socket = \"...\"; }",
                   conf->admin_socket, room);
    check_listen(reader);
    check_claims(reader);
}
