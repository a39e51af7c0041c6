/* The daemon's side of a peer: its place in the node, and its paths. */
#ifndef HNCD_PEER_H
#define HNCD_PEER_H

#include "daemon/data/path.h"
#include "util/handles.h"

#define PEER_MOST_PATHS (2 * HNC_MAX_PATHS + 1)

/* What status/events last said of a peer. It lives here so as to last as long as the peer. */
struct logged_peer {
    const char *trouble;
    struct address address;
    bool relayed;                                        /* up by relayed paths alone */
    uint64_t unknown_flow, forgery, new_port, duplicate; /* when each was last logged */
};

struct daemon_peer {
    hnc_node *node;
    const struct conf_peer *conf;
    size_t handle; /* the node's; HNC_NONE until the first commit */

    /* Those of `paths` in their order, then `plain`, then those that the peer lists. */
    struct daemon_path *paths[PEER_MOST_PATHS];
    size_t path_count;

    struct logged_peer logged;
    struct plot
        *plot; /* one block that status/plots allocates, or NULL. It is freed with the peer */

    /* The rest is private. */
    const struct handles *all; /* every peer */
    size_t listed;
    struct daemon_path plain; /* the one that neither side lists */
    struct daemon_path
        *spare[HNC_MAX_PATHS]; /* memory for a configuration that is being prepared */
    uint64_t former_drops;     /* of paths that have gone */
};

struct daemon_peer *peer_new(hnc_node *node, struct overlay *overlay, const struct handles *all);
void peer_free(struct daemon_peer *peer);

/* Allocates what peer_commit() needs. If that is never called, nothing has to be undone. */
bool peer_prepare(struct daemon_peer *peer, const struct conf_peer *conf);
void peer_commit(struct daemon_peer *peer, const struct conf_peer *conf, size_t handle);
void peer_tick(struct daemon_peer *peer, uint64_t now);
void peer_release_twins(struct daemon_peer *peer);

/* For HNC_EVENT_PATH_ADDED and HNC_EVENT_PATH_REMOVED. */
void peer_add_path(struct daemon_peer *peer, unsigned number);
void peer_remove_path(struct daemon_peer *peer, unsigned number);

/* Returns room for one datagram, or NULL. The arguments are those of hnc_node_io.transmit_on. */
uint8_t *peer_transmit(struct daemon_peer *peer, size_t number, const struct hnc_path *address,
                       size_t length, uint64_t now);

struct hnc_peer_stats peer_stats(const struct daemon_peer *peer);
uint64_t peer_send_drops(const struct daemon_peer *peer);

/*
 * What the node says of its path with this index, and the daemon's side of it. NULL past the
 * last.
 */
struct daemon_path *peer_path_stats(const struct daemon_peer *peer, size_t index,
                                    struct hnc_path_stats *stats);

/* The neighbour that a relayed path starts with. */
static inline const struct daemon_peer *peer_first_relay(const struct daemon_peer *peer,
                                                         const struct hnc_path_stats *stats)
{
    return handles_find(peer->all, stats->first_relay);
}

/* Whether either side lists paths. */
static inline bool peer_is_bonded(const struct daemon_peer *peer)
{
    return peer->path_count > 1;
}

/* The path in use with the shortest round trip, or else the first. Reports use it for the peer. */
const struct daemon_path *peer_main_path(const struct daemon_peer *peer);

#endif
