/*
 * What the stages of a load share. In order:
 *
 *   source.c        files to one clean text, and libconfig's tree of it
 *   schema.c        the tables of keys, and the lists of peers, paths and flows
 *   group.c         the walk of that tree by those tables
 *   values.c        a reader for each kind of value
 *   names.c         the index of peers and flows
 *   rules.c         what must hold between keys, peers and flows
 *   public_keys.c   the same for public keys and `via`
 *   tunnel.c        the devices, flows and routes that `tunnel`, `allowed_ips` and `tun` stand for
 */
#ifndef HNCD_CONFIG_READER_H
#define HNCD_CONFIG_READER_H

#include "daemon/config/config.h"

#include <libconfig.h>

#define CONF_PRINTF(at) __attribute__((format(printf, at, (at) + 1)))

struct conf_name {
    const char *name;
    size_t index;
    struct conf_place place;
};

/* What a conf shares with the copies that conf_set() makes of it. */
struct conf_store {
    size_t users;
    struct conf_block *blocks;
    struct conf_name *peer_names, *flow_names; /* sorted */
};

struct conf_reader {
    struct conf *conf;
    struct conf_report *report;
    const struct conf_group *const *groups; /* `conf_groups`, which starts with the top level */
    const struct conf_group *tunnel_keys;
    struct conf_place *lines; /* where each line of the clean text came from */
    size_t line_count;
    bool starved, without_secrets;
};

/* reader.c */

CONF_PRINTF(3)
void conf_error(struct conf_reader *reader, struct conf_place place, const char *format, ...);
CONF_PRINTF(3)
void conf_warn(struct conf_reader *reader, struct conf_place place, const char *format, ...);
void conf_starved(struct conf_reader *reader);

/* Whether one more error would be shown. If not, callers skip the search for a suggestion. */
bool conf_has_room(const struct conf_reader *reader);

struct conf_place conf_place_of_line(const struct conf_reader *reader, size_t line);
struct conf_place conf_place_of(const struct conf_reader *reader, const config_setting_t *setting);

/* These return memory that lasts as long as the store, or report the lack of it and return NULL. */
void *conf_allocate(struct conf_reader *reader, size_t count, size_t size);
CONF_PRINTF(2) char *conf_print(struct conf_reader *reader, const char *format, ...);
char *conf_path(struct conf_reader *reader, const char *written); /* from the config's folder */

void conf_store_release(struct conf_store *store);

/* Reports an errno of conf_file_read(). */
void conf_file_error(struct conf_reader *reader, struct conf_place place, const char *path,
                     int error);

/* source.c */

bool conf_parse(struct conf_reader *reader, config_t *tree);

/* schema.c */

enum conf_key_flag {
    KEY_REQUIRED = 1,
    KEY_TUNABLE = 2,
    /* What a flow must be or have here, for the key to have an effect. */
    KEY_FOR_ENDPOINT = 4,
    KEY_FOR_SENDER = 8,
    KEY_FOR_SOCKETS = 16,
    KEY_FOR_TUN = 32,
    KEY_FOR_PATHS = 64,
    KEY_FOR_GROUP = 128,
    KEY_FOR_DELIVER = 256,
    /* Of addresses. */
    KEY_LOCAL = 512,
    KEY_PORT_OPTIONAL = 1024,
};

struct conf_key;

/* Stores a setting's value in `field`, or reports why not. */
typedef void conf_read(struct conf_reader *reader, const struct conf_key *key,
                       const config_setting_t *setting, void *field);

struct conf_key {
    const char *name;
    conf_read *read;
    size_t offset;
    unsigned flags;
    double least, most;
    const struct conf_group *group; /* its members' offsets start at this key's */
};

struct conf_group {
    const char *what;
    const struct conf_key *keys; /* up to one with no name */
};

extern const struct conf_group conf_top_keys, conf_peer_keys, conf_flow_keys, conf_code_keys,
    conf_tunnel_keys;
extern const struct conf_group
    *const conf_groups[]; /* where to look for a misplaced key; to NULL */

void conf_read_tree(struct conf_reader *reader, const config_setting_t *root);

/* group.c */

const struct conf_key *conf_key_named(const struct conf_group *group, const char *name);

/* Reads each member of `setting` into the structure at `base`. Returns whether all were right. */
bool conf_read_members(struct conf_reader *reader, const struct conf_group *group,
                       const config_setting_t *setting, void *base);
conf_read conf_read_group;

/* values.c */

conf_read conf_read_bool, conf_read_whole, conf_read_real, conf_read_redundancy,
    conf_read_generation, conf_read_verify, conf_read_log_level, conf_read_name, conf_read_device,
    conf_read_socket_path, conf_read_key, conf_read_address, conf_read_listen,
    conf_read_tun_addresses, conf_read_public_key, conf_read_allowed_ips, conf_read_via;

/* The setting's text, or NULL after an error. */
const char *conf_string(struct conf_reader *reader, const struct conf_key *key,
                        const config_setting_t *setting);

/* Wherever a list is wanted, one value stands for a list of one. */
unsigned conf_item_count(const config_setting_t *setting);
const config_setting_t *conf_item(const config_setting_t *setting, unsigned index);

/* names.c */

void conf_index_peers(struct conf_reader *reader);
void conf_index_flows(struct conf_reader *reader);

/* rules.c */

#define CONF_IPV6_LEAST_MTU 1280 /* RFC 8200, section 5 */

/* Whether a device with this MTU cannot carry IPv6, or one of these addresses. 0 is the default. */
bool conf_mtu_excludes_ipv6(unsigned mtu);
bool conf_mtu_excludes_address(unsigned mtu, const struct conf_addresses *addresses);

/* Checks a peer, and names its paths. */
void conf_check_peer(struct conf_reader *reader, struct conf_peer *peer);

/* Checks a flow, and sets its role. Returns false if it has none. */
bool conf_check_flow(struct conf_reader *reader, struct conf_flow *flow, struct conf_place place);
void conf_check_code(struct conf_reader *reader, const struct conf_flow *flow,
                     struct conf_place place);
void conf_check_whole(struct conf_reader *reader);

/* Why a key with these flags has no effect on a flow, or NULL. */
const char *conf_why_idle(const struct conf_flow *flow, unsigned flags);

/* public_keys.c */

/* Whether the peer has one kind of key, and what that kind needs. */
bool conf_check_peer_key(struct conf_reader *reader, const struct conf_peer *peer);
void conf_check_public_mtu(struct conf_reader *reader, const struct conf_peer *peer,
                           const struct conf_path *path, struct conf_place place);

/* Checks a relayed path, and names it. */
void conf_check_via(struct conf_reader *reader, const struct conf_peer *peer,
                    struct conf_path *path);

/* Whether the flow's keys can come from a handshake with the one peer that it names. */
bool conf_has_far_end(const struct conf *conf, const struct conf_flow *flow);

/* Checks the keys and relays of the whole conf, once it is read. Derives the node's public key. */
void conf_check_public_keys(struct conf_reader *reader);

/* tunnel.c */

void conf_make_tunnels(struct conf_reader *reader);

#endif
