/*
 * The config file, read and checked, as plain structures with every default filled in.
 *
 * A conf never changes once made, and owns all that it points to. Loading reads files and nothing
 * else: it resolves no name, and looks up no group or device. The prefix is conf_ because libconfig
 * has config_.
 */
#ifndef HNCD_CONFIG_H
#define HNCD_CONFIG_H

#include "daemon/config/prefix.h"

#include <hnc/node.h>

#include <sys/socket.h>

#define CONF_RUNTIME_DIRECTORY "/run/hncd" /* when $RUNTIME_DIRECTORY is not set */
#define CONF_SOCKET_NAME "hncd.sock"

#define CONF_MAX_LISTEN 16
#define CONF_MAX_PEERS 16384
#define CONF_MAX_FLOWS 65536
#define CONF_MAX_BYTES (32 << 20) /* of a config with all that it includes */
#define CONF_MAX_INCLUDE_DEPTH 8
#define CONF_MAX_HOST 253
#define CONF_MAX_ALLOWED_IPS 65536 /* of one peer */

#define CONF_TUNNEL_FLOW "/tunnel" /* the name by which two nodes know their flow of `tunnel` */

struct conf_place {
    const char *file;
    unsigned line;
};

struct conf_address {
    const char *text; /* as written; NULL if the key is absent */
    const char *host; /* without brackets; an IPv6 address keeps its %zone */
    uint16_t port;    /* 0 only in `bind`, where it may be left out */
    int family;       /* AF_INET or AF_INET6 for a number, AF_UNSPEC for a name */
};

/*
 * One way to a peer. `bind`, like `listen` of any kind, is always a number: "localhost" there
 * becomes 127.0.0.1.
 */
struct conf_path {
    struct conf_place place;
    struct conf_address address, bind;
    const char *interface; /* or NULL */
    unsigned dscp;
    double port_hop_s; /* 0: never */
    double keepalive_s;
    struct hnc_path_config link;

    /* Of an item of `paths`. */
    const char *name;       /* no other path of the peer has it */
    bool own_mtu, own_rate; /* or else it follows its peer's, also after conf_set() */
};

struct conf_peer {
    struct conf_place place;
    struct hnc_peer_config link; /* for the node; its mtu and rate_mbit are copies of the path's */
    struct conf_path path;       /* the only one, or what `paths` take their defaults from */
    struct conf_path *paths;     /* link.path_count of them */
    bool checksum;
    const struct conf_prefix *allowed_ips;
    size_t allowed_ip_count;
};

enum conf_role {
    CONF_ENTRY,
    CONF_RELAY,
    CONF_EXIT,
    CONF_EXIT_RELAY,
};

/* Of a TUN device. */
struct conf_addresses {
    const char *const *texts; /* "ADDRESS/PREFIX", IPv4 or IPv6, checked */
    size_t count;
};

struct conf_flow {
    struct conf_place place;
    struct hnc_flow_config route; /* name, keys, from, to, code and the rest that the node needs */
    enum conf_role role;
    struct conf_address listen, deliver; /* an endpoint has one of these, or `tun` */
    const char *tun;
    struct conf_addresses tun_addresses;
    unsigned tun_mtu; /* 0: the daemon picks it */
    unsigned idle_timeout_s, max_sockets;
    const char *multicast_interface; /* or NULL */
    unsigned multicast_ttl;
    bool of_tunnel; /* made for a peer with `allowed_ips`, and named tunnel/PEER */
};

/* An item of some peer's `allowed_ips`. */
struct conf_route {
    struct conf_prefix prefix;
    size_t peer, flow;
    unsigned table; /* the kernel's routing table that is to have it, or 0 for none */
};

/* A TUN device and the flows that use it: `tunnel`, or a flow with `tun`. */
struct conf_tunnel {
    struct conf_place place;
    const char *device; /* NULL if there is no tunnel */
    struct conf_addresses addresses;
    unsigned mtu;                  /* 0: the daemon picks it */
    size_t first_flow, flow_count; /* its flows are consecutive in `flows` */
    bool takes_all; /* its one flow is the default route, and packets from it may have any source */
    const struct conf_route *routes; /* in the order of conf_prefix_compare(), no two alike */
    size_t route_count;
};

struct conf {
    const char *path;
    const char *node;
    struct conf_address listen[CONF_MAX_LISTEN];
    size_t listen_count;
    const char *admin_socket; /* always set, and fits a sockaddr_un */
    bool admin_socket_is_default;
    const char *admin_group; /* or NULL */
    struct conf_address metrics_listen;
    struct conf_place listen_place, admin_place, metrics_place, fwmark_place; /* line 0 if absent */
    unsigned memory_mib, socket_buffer_kib;
    unsigned fwmark;            /* 0: none */
    int log_level;              /* LOG_ERR, LOG_WARNING, LOG_NOTICE, LOG_INFO or LOG_DEBUG */
    const uint8_t *private_key; /* or NULL */
    uint8_t public_key[HNC_KEY_BYTES];
    bool relay;
    struct conf_tunnel tunnel; /* the key of that name */

    struct conf_peer *peers;
    size_t peer_count;
    struct conf_flow *flows; /* those of `tunnel` come last */
    size_t flow_count;
    const struct conf_tunnel *tunnels; /* one for each flow with `tun`, and then `tunnel` */
    size_t tunnel_count;

    struct hnc_node_config view; /* for the node; in the same order as above */

    /* The rest is private. */
    struct conf_store *store;
    struct conf_path *paths; /* of all peers */
    const struct hnc_path_config **path_links;
    struct hnc_flow_config *tunnel_flows;
    struct conf_flow tunnel_defaults; /* what each flow of `tunnel` starts as */
};

/*
 * Each message is one line of valid UTF-8 with no control character and no key in it, in the form
 * "FILE:LINE: cause; remedy". Those of conf_set() have no place.
 */
#define CONF_MAX_MESSAGES 20
#define CONF_MESSAGE_BYTES 1024

struct conf_messages {
    size_t count; /* past the limit, the last one says how many more there were */
    size_t total;
    char text[CONF_MAX_MESSAGES][CONF_MESSAGE_BYTES];
};

struct conf_report {
    struct conf_messages errors, warnings;
};

/* Returns NULL, with at least one error, unless all is well. Clears `report` first. */
struct conf *conf_load(const char *path, struct conf_report *report);

/* The same for a config that is only to be looked at: no key file is read, and secrets are zero. */
struct conf *conf_load_without_secrets(const char *path, struct conf_report *report);

/*
 * Returns a copy of `conf` with one tunable changed, to be applied like a reloaded file; or NULL
 * with an error. `words` follow "set": peer NAME KEY VALUE, flow NAME KEY VALUE, or KEY VALUE.
 * Reads no file. The two may be freed in either order.
 */
struct conf *conf_set(const struct conf *conf, const char *const *words, size_t count,
                      struct conf_report *report);

/* Wipes the keys. Takes NULL. */
void conf_free(struct conf *conf);

/* An index, or HNC_NONE. Logarithmic time. */
size_t conf_find_peer(const struct conf *conf, const char *name);
size_t conf_find_flow(const struct conf *conf, const char *name);

const char *conf_role_name(enum conf_role role); /* as the admin socket gives it */
const char *conf_log_level_name(int level);
int conf_log_level(const char *name); /* -1 if there is no such level */

/*
 * Splits HOST:PORT or [IPV6]:PORT, or with `port_optional` a bare host too. Returns NULL, or what
 * is wrong. `family` is as in struct conf_address.
 */
const char *conf_split_address(const char *text, bool port_optional, char host[CONF_MAX_HOST + 1],
                               uint16_t *port, int *family);

/* False for a name, whatever it stands for. */
bool conf_is_multicast(const struct conf_address *address);

/* Returns the length of a numeric address; 0 for a name, or a %zone that the host lacks now. */
socklen_t conf_sockaddr(const struct conf_address *address, struct sockaddr_storage *result);

#endif
