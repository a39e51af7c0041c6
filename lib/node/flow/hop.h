/* A flow's neighbours on one side: the outputs of one direction, and the inputs of the other. */
#ifndef HNC_NODE_FLOW_HOP_H
#define HNC_NODE_FLOW_HOP_H

#include "node/peer/service.h"

#include <string.h>

#define ENTRY_FILTER_BITS 1024U

/* How fast a relay has said that it can pass a flow on. flow/backpressure keeps it. */
struct rate_cap {
    double rate; /* bytes of rows a microsecond */
    uint64_t until;
    struct bucket bucket;
};

/* A message that is repeated until it is answered. */
struct repeat {
    uint64_t due;
    unsigned tries;
};

/* Whether a flow's rows arrive through this neighbour. flow/reachability keeps it. */
struct hop_reachability {
    struct reachability heard;
    uint64_t heard_at; /* 0 if the neighbour has said nothing */
    uint8_t heard_serial;
    uint8_t notice; /* a reach_code that stands in for that of `heard` for a short time */
    uint64_t noticed_at;
    uint64_t tried_at; /* the first row that was sent after the notice, or 0 */
    struct repeat asking;
    uint64_t asked_at; /* the first check that is still unanswered, or 0 */
    bool arrived;      /* whether rows would have arrived at the flow's last service */
    bool watching;     /* the peer's link is checked often, since the flow has a mistake */

    /* What the neighbour has been told of the opposite direction. */
    struct reachability told;
    uint64_t told_at, notified_at;
    uint8_t told_serial;
    struct repeat telling;
};

struct hop {
    struct peer *peer;
    const struct via_path *via;  /* the path to the remote end that begins with it, or NULL */
    struct direction *direction; /* of which it is an output */
    size_t index;                /* its place in its list; HNC_NONE while it is being removed */
    struct list in_peer;
    double share;
    double credit; /* in the weighted round robin */

    struct queue queue;
    struct rate_cap cap;
    struct hop_reachability reach;
    uint8_t entries[ENTRY_FILTER_BITS / 8]; /* whose rows it has brought; see flow/entries */
    uint64_t offered_at;                    /* it was last given a row */
    uint64_t reviewed_at;                   /* a row from it last led to a review of the flow */
};

/* Each hop is allocated separately, so pointers to it stay valid when the list changes. */
struct hops {
    struct hop **hop;
    size_t count;
};

/* NULL if the peer is none of them. */
static inline struct hop *hops_find(const struct hops *hops, const struct peer *peer)
{
    for (size_t i = 0; i < hops->count; i++)
        if (hops->hop[i]->peer == peer)
            return hops->hop[i];
    return NULL;
}

/* For each place in a list of hops that has changed: where that hop was, or HNC_NONE. */
struct renumbering {
    size_t was[HNC_MAX_FLOW_PEERS];
    size_t count;
};

/* These reorder bits or bytes that are indexed by hop position. A new hop gets 0. */
static inline uint64_t renumber_bits(uint64_t bits, const struct renumbering *places)
{
    uint64_t moved = 0;
    for (size_t i = 0; i < places->count; i++)
        moved |= places->was[i] == HNC_NONE ? 0 : (bits >> places->was[i] & 1) << i;
    return moved;
}

static inline void renumber_bytes(uint8_t bytes[HNC_MAX_FLOW_PEERS],
                                  const struct renumbering *places)
{
    uint8_t moved[HNC_MAX_FLOW_PEERS] = {0};
    for (size_t i = 0; i < places->count; i++)
        moved[i] = places->was[i] == HNC_NONE ? 0 : bytes[places->was[i]];
    memcpy(bytes, moved, sizeof moved);
}

#endif
