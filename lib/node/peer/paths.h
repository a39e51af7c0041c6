/*
 * The paths of a peer: which there are, and which are in use.
 *
 * Each path has a session of its own, and a number in its HELLOs. So the side that lists no paths
 * learns each by a handshake, which also shows that its address is real.
 */
#ifndef HNC_NODE_PEER_PATHS_H
#define HNC_NODE_PEER_PATHS_H

#include "node/peer/path.h"

/* The features that this node lists in its HELLOs. */
#define FEATURES                                                                                   \
    (FEATURE_PATHS | FEATURE_RATE | FEATURE_QUIET | FEATURE_REACH | FEATURE_VIA | FEATURE_QUESTIONS)

/* The paths that a configuration lists for a peer. */
struct path_list {
    unsigned count;
    uint64_t ids[HNC_MAX_PATHS];
    struct path_settings settings[HNC_MAX_PATHS];
    struct path *made[HNC_MAX_PATHS]; /* memory for those that are new */
};

void hnc_paths_init(struct paths *paths, bool lists_high);

/* Gets the memory that hnc_paths_apply() needs; hnc_path_list_free() frees what is left of it. */
bool hnc_paths_prepare(const struct peer *peer, struct path_list *list);
void hnc_path_list_free(struct path_list *list);

/*
 * Applies a new list of paths. Call before the peer's own settings are replaced. Writes the numbers
 * of the removed listed paths to `closed`, and returns their count.
 */
unsigned hnc_paths_apply(struct peer *peer, const struct peer_settings *settings,
                         struct path_list *list, uint8_t closed[HNC_MAX_PATHS]);
void hnc_paths_free(struct peer *peer);

/* The path that a genuine HELLO belongs to, which may be new. NULL if there is no room for it. */
struct path *hnc_paths_for_hello(struct peer *peer, const struct hello *hello);

/* A session of the neighbour has been accepted on this path. */
void hnc_paths_on_session(struct path *path, const struct hello *hello);

/* The neighbour no longer lists this path. It is removed at the next review. */
void hnc_paths_on_close(struct peer *peer, uint8_t number);

/* Whether this side lists it. */
bool hnc_paths_is_listed(const struct path *path);

/*
 * Whether a path should send HELLOs. It should not if it is outdated, or if the neighbour supports
 * only one path and the one in use is no worse.
 */
bool hnc_paths_should_try(const struct path *path);

/*
 * Forgets learned paths that have gone, and settles which are in use. Returns when to do so
 * again.
 */
uint64_t hnc_paths_review(struct peer *peer);

/*
 * The longest ack timeout among the paths with rows in flight, and the least MTU among the paths.
 */
uint64_t hnc_paths_timeout(const struct peer *peer, enum urgency urgency);
unsigned hnc_paths_mtu(const struct peer *peer);

/* As hnc_sent_forget(). */
void hnc_paths_forget(struct peer *peer, const struct sent_owner *owner, unsigned packets);

static inline bool paths_uses(const struct paths *paths, unsigned index)
{
    return paths->usable >> index & 1;
}

static inline bool peer_can_send(const struct peer *peer)
{
    return path_can_send(peer->path);
}

/* These two consider only the peer's direct paths, not those through relays. */
static inline bool peer_is_linked(const struct peer *peer)
{
    return path_is_up(peer->path);
}

static inline bool peer_works(const struct peer *peer)
{
    return path_works(peer->path);
}

static inline bool peer_has_feature(const struct peer *peer, enum feature feature)
{
    return peer->path->psk.features & feature;
}

static inline uint64_t peer_rtt(const struct peer *peer)
{
    return (uint64_t)peer->path->sent.rtt.smoothed;
}

#endif
