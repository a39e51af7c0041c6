/*
 * The paths to a peer that go through relays: which there are, and whether they work. Acks cover
 * only single links, so all that is known of a whole path comes from pings between its ends.
 */
#ifndef HNC_NODE_PEER_VIA_PATHS_H
#define HNC_NODE_PEER_VIA_PATHS_H

#include "node/peer/via.h"

#define MOST_VIA_PATHS (2U * HNC_MAX_PATHS)
#define LONGEST_PING_INTERVAL (20 * SECOND) /* relays forget a flow after three such intervals */

struct via_settings {
    struct source_route source_route; /* from this node */
    size_t listed; /* its index in the configuration, or HNC_NONE if it is learned */
    uint64_t id;   /* the caller's, if it is listed */
    struct path_settings path;
};

struct via_path {
    struct peer *peer;
    struct peer *first; /* the first relay; NULL if this place is free */
    struct list in_first;
    struct via_settings settings;
    struct path_status status;
    bool answered;                     /* ever */
    uint64_t listed_at, listed_number; /* the peer's last ping that said it lists this path */

    uint64_t sent_at, asked_at; /* the last ping, and the first that is unanswered, or 0 */
    uint64_t number, asked_number;
    unsigned tries;
    uint64_t rtt;

    enum hnc_trouble trouble; /* as a node on the path has reported it */
    unsigned trouble_at;      /* that node's position */
    uint64_t refused_at;
};

struct via_paths {
    struct via_path at[MOST_VIA_PATHS];
    unsigned count;    /* beyond it all places are free */
    unsigned listed;   /* a bit for each of the listed paths that goes through relays */
    bool changed;      /* since the flows were given their hops */
    bool has_direct;   /* a direct path is listed, or has had an address */
    struct list flows; /* whose other end is this peer */
};

/* Those that a configuration lists for a peer. */
struct via_list {
    unsigned count;
    struct via_settings settings[HNC_MAX_PATHS];
    struct peer *firsts[HNC_MAX_PATHS]; /* their first relays */
    bool has_direct;
};

#define VIA_EACH(path, peer)                                                                       \
    for (struct via_path * (path) = (peer)->via_paths->at;                                         \
         (path) < (peer)->via_paths->at + (peer)->via_paths->count; (path)++)                      \
        if ((path)->first)

void hnc_via_paths_init(struct via_paths *paths);

/* Paths that stay keep their state. */
void hnc_via_paths_apply(struct peer *peer, const struct via_list *list);
void hnc_via_paths_remove(struct via_path *path);
void hnc_via_paths_clear(struct peer *peer);

/* NULL if there is none. */
struct via_path *hnc_via_paths_find(struct peer *peer, const struct source_route *route);

/* Finds or adds a path that the peer's ping says it lists. NULL if there is no room for it. */
struct via_path *hnc_via_paths_learn(struct peer *peer, struct peer *first,
                                     const struct source_route *route, uint64_t number,
                                     bool backup);

/* Works out the status of each, and returns when to do so again. */
uint64_t hnc_via_paths_review(struct peer *peer);

/* Wakes the peers behind a relay, if its link has begun or ceased to work. */
void hnc_via_paths_review_first(struct peer *first);

/*
 * The path of the highest rank: the best one, or the one with the most specific trouble. NULL if
 * there is none.
 */
const struct via_path *hnc_via_paths_best(const struct peer *peer);

/* When it has to be pinged. `urgent`: a handshake is under way. */
uint64_t hnc_via_path_due(const struct via_path *path, bool urgent);
void hnc_via_path_hurry(struct via_path *path);

/* `number` is that of the ping, or 0 if there was only an initiation. */
void hnc_via_path_on_sent(struct via_path *path, uint64_t number);
void hnc_via_path_on_pong(struct via_path *path, uint64_t number);
void hnc_via_path_on_refusal(struct via_path *path, unsigned refusal, unsigned position);

/* Returns the path's trouble, and sets `*position` to that of the node which it concerns. */
enum hnc_trouble hnc_via_path_trouble(const struct via_path *path, unsigned *position);

/*
 * A forgotten path carries nothing, but keeps its slot, so that a replayed ping cannot revive it.
 */
static inline bool via_path_is_forgotten(const struct via_path *path)
{
    return path->status.reason == PATH_FORGOTTEN;
}

/* A flow from the peer has had a row, by whichever path. */
void hnc_via_paths_on_row(struct peer *peer);

/* A direct path has an address. */
void hnc_via_paths_on_direct(struct via_paths *paths);

/*
 * These convert a position among all listed paths to one among the direct paths, and back. HNC_NONE
 * if there is no such direct path.
 */
size_t hnc_via_paths_direct_index(const struct via_paths *paths, size_t listed);
size_t hnc_via_paths_listed_index(const struct via_paths *paths, size_t direct);

#endif
