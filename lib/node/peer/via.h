/* The control items that cross relays, as a neighbour sends and takes them. */
#ifndef HNC_NODE_PEER_VIA_H
#define HNC_NODE_PEER_VIA_H

#include "node/peer/paths.h"
#include "wire/via.h"

#define RECENT_ITEMS 8U

/* A peer as a neighbour on paths through relays. */
struct via_link {
    struct peer *peer;
    struct table_entry by_node_id;
    struct {
        uint64_t digest, at;
    } recent[RECENT_ITEMS];
    unsigned recent_count;
    struct list paths; /* of other peers, on which this one is the first relay */
    bool worked;       /* whether the link could send when those paths were last woken */
    unsigned path_count;
    uint64_t row_at;    /* a flow from this peer last had a row, by whichever path */
    struct rate demand; /* bytes of the items that this peer has caused, sent or not */

    /* Only input/relay writes these. */
    unsigned charged; /* relayed flows that count against its quota */
    struct bucket items;
};

void hnc_via_link_init(struct peer *peer, uint64_t node_id);
void hnc_via_link_end(struct peer *peer);

/* NULL if there is none. */
struct peer *hnc_via_find_peer(const struct context *context, uint64_t node_id);

/* Why an item cannot be sent to it now, or REFUSAL_NONE. */
enum refusal hnc_via_obstacle(const struct peer *peer);

/*
 * Parses a via item. Returns whether it is well formed, is addressed to this node from this
 * neighbour, and is no duplicate of a recent one.
 */
bool hnc_via_take(struct peer *peer, const uint8_t *value, size_t length, struct via_item *item);

/*
 * When the link to `peer` has room for an item. `cause` is the peer on whose account it is sent:
 * the neighbour that it came from, or else the other end of its path.
 */
uint64_t hnc_via_allowed_at(struct peer *peer, const struct peer *cause);

/* Sends an item for which there is room. */
void hnc_via_send(struct peer *peer, const struct via_item *item, struct peer *cause);

/* Sends an item if there is room for it now, and otherwise drops it. Its origin will try again. */
void hnc_via_offer(struct peer *peer, const struct via_item *item, struct peer *cause);

/*
 * Sends a refusal back to the origin of an item that came from `peer`. `position` is that of the
 * node which the refusal is about.
 */
void hnc_via_refuse(struct peer *peer, const struct via_item *item, enum refusal refusal,
                    unsigned position);

static inline uint64_t peer_node_id(const struct peer *peer)
{
    return peer->via_link->by_node_id.hash;
}

#endif
