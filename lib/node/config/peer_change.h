/* What a change does to one peer and the paths that it lists. */
#ifndef HNC_NODE_CONFIG_PEER_CHANGE_H
#define HNC_NODE_CONFIG_PEER_CHANGE_H

#include "node/config/draft.h"
#include "node/flow/flow.h"

struct listed_path {
    uint64_t id;
    struct path_settings settings;
    struct source_route source_route; /* from this node; it has no nodes if the path is direct */
};

/* All that a configuration says of a peer. */
struct peer_description {
    struct peer_settings settings; /* with a public key, its `keys` are zeros */
    bool has_public_key;
    struct static_keys statics;
    struct listed_path paths[HNC_MAX_PATHS];
    unsigned path_count;
};

struct peer_change {
    struct list in_change;
    struct peer *peer;
    enum change_kind kind;
    struct peer_description next;
    struct path_list direct;
    struct via_list via;
};

/*
 * Returns the peer's entry in the change, first creating it from the running peer if there is none.
 * NULL without memory.
 */
struct peer_change *hnc_peer_change_of(struct change *change, struct peer *peer);

/* The functions that return an int return an hnc_status. */

/* Adds a peer, or changes the one of that name. */
int hnc_peer_change_put(struct change *change, const struct hnc_peer_config *given,
                        struct peer **peer);

/* Adds a path at the end of the peer's list, or changes the one with that id. */
int hnc_peer_change_put_path(struct change *change, struct peer_change *staged,
                             const struct hnc_path_config *given);
int hnc_peer_change_remove_path(struct peer_change *staged, uint64_t id);

/* The position of a path in the peer's list, or HNC_NONE. */
size_t hnc_peer_change_find_path(const struct peer_change *staged, uint64_t id);

/* Whether the peer can be a hop of a flow that does not end at it. */
bool hnc_peer_change_is_direct(const struct peer_change *staged);

/*
 * Call when the whole change is staged. Validates the peer against the other peers and the flows
 * that stay, and allocates the memory that committing needs.
 */
int hnc_peer_change_finish(struct change *change, struct peer_change *staged);

/*
 * Applies an addition or an edit. The peer's flows get their new hops only at the next
 * hnc_next_hops_review().
 */
void hnc_peer_change_commit(struct peer_change *staged);

/* Frees `staged`, and also the peer if it was to be added and has not been committed. */
void hnc_peer_change_free(struct peer_change *staged);

/* Frees a peer, its hops, the paths through it, and the flows that are not listed and need it. */
void hnc_peer_change_remove(struct peer *peer);

#endif
