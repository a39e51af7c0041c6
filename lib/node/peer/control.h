/* Control messages to a neighbour: acks, keepalives, requests and notices. */
#ifndef HNC_NODE_PEER_CONTROL_H
#define HNC_NODE_PEER_CONTROL_H

#include "node/peer/path.h"

#define UNKNOWN_DIRECTIONS 8U

/* All zeros has nothing to send. */
struct control {
    uint8_t items[GUARD_MAX_COVER];
    size_t item_bytes;
    bool wants_ack;
    uint64_t unknown_at[UNKNOWN_DIRECTIONS]; /* the last notices of unknown flows, by hash */
};

/* Sends an item, by the end of the node's run. */
void hnc_control_add(struct peer *peer, const struct control_item *item);

/* Makes the queued items ask for an ack, so that a dead link is detected. */
void hnc_control_want_ack(struct peer *peer);

/*
 * Rate-limits notices about an unknown direction id to one per `interval`. Returns whether one may
 * be sent now.
 */
bool hnc_control_may_refuse(struct peer *peer, uint64_t direction_id, uint64_t interval);

/* Sends the items that wait. */
void hnc_control_flush(struct peer *peer);

/* Sends an ack if one is due, and returns when the next is. */
uint64_t hnc_control_acknowledge(struct path *path);

/* The time between rows of TCP's acks that the widest way out to this peer can bear. */
uint64_t hnc_control_ack_spacing(const struct peer *peer);

#endif
