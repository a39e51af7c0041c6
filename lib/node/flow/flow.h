/* A flow at this node: its two directions, and the neighbours on either side. */
#ifndef HNC_NODE_FLOW_FLOW_H
#define HNC_NODE_FLOW_FLOW_H

#include "node/flow/replay.h"
#include "node/peer/path_stats.h"
#include "node/peer/service.h"

#define TRACE_LENGTH 32U
#define ENTRY_FILTER_BITS 1024U
#define IP_LATENCIES 4U /* times `latency_ms`, for which an IP packet is resent and awaited */

/* How fast a relay has said that it can pass a flow on. flow/backpressure keeps it. */
struct rate_cap {
    double rate; /* bytes of rows a microsecond */
    uint64_t until;
    struct bucket bucket;
};

/* How fast this node passes a direction on. flow/backpressure keeps it. */
struct outflow {
    double rate;
    uint64_t sent, at; /* bytes, and when */
    uint64_t backlog_at;
};

/* A message that is repeated, ever more slowly, until it is answered. */
struct retry {
    uint64_t at;
    unsigned count;
};

/* What a neighbour and this node have told each other of a flow. flow/reach keeps it. */
struct hop_reachability {
    struct list in_peer;
    struct reachability heard, told;
    uint64_t heard_at, told_at; /* 0 if there is no such thing */
    uint8_t heard_serial, told_serial;
    struct retry asking, telling;
    uint64_t asked_at; /* of the first question that is still unanswered, or 0 */
    bool watching;
    bool arrived; /* rows would, by this hop, when the flow was last served */
};

/* A neighbour of a flow: an output of one direction, and an input of the other. */
struct hop {
    struct peer *peer;
    const struct via_path *via;  /* the path to the far end that begins with it, or NULL */
    struct direction *direction; /* of which it is an output */
    double share;
    double credit; /* in the striping of rows */

    struct queue queue;
    struct rate_cap cap;
    struct hop_reachability reach;
    uint8_t entries[ENTRY_FILTER_BITS / 8]; /* whose rows it has brought; see flow/entries */

    uint8_t notice;    /* what the neighbour said of this flow */
    uint64_t tried_at; /* the first row sent since, or 0 */
    uint64_t offered_at, reviewed_at, told_at, noticed_at;
};

struct hops {
    struct hop *hop;
    size_t count;
    size_t room; /* for so many in all, if the flow has a far end */
};

/* One direction of a flow. */
struct direction {
    struct flow *flow;
    struct hops *inputs, *outputs;
    bool reply, has_source, has_sink;
    struct packer *packer;
    struct source *source;
    /* At an exit those two serve all entries, and each entry that is answered has its own too. */
    struct list packers, sources;
    struct list busy; /* packers in which datagrams wait */
    struct replay replay;
    struct outflow outflow;
    struct residual residual; /* at its sink */
    double rows, extent;      /* of recent generations: held here, and in all */
    double unstriped;         /* the part of a row that no peer has a share in */
};

struct flow_settings {
    uint8_t keys[2][KEY_BYTES];
    uint32_t fingerprints[2];
    unsigned key_count;
    bool spread, one_way, ordered, ip;
    bool grows; /* a generation may have more than k rows where that saves repair */
    unsigned latency_ms, k, r, t, reserve;
    /* A flow whose keys are those of its two ends has these in place of keys and hops. */
    struct peer *remote_end;
    bool is_exit;
    uint64_t token;
};

struct flow {
    struct context *context;
    struct table_entry by_id;
    size_t index;
    struct flow_settings settings;
    struct hops from, to;
    struct direction directions[2];
    struct list generations;
    struct list in_remote_end;
    struct relayed *relayed;     /* if this node has made it as a relay. It then has no index */
    struct peer_flow *peer_flow; /* likewise, if it is made to examine a peer */
    enum hnc_trouble told;
    struct table reply_map; /* endpoint/callers keeps these */
    struct list mappings_by_use;
    struct timer timer;      /* of flow/status */
    uint64_t sent_at;        /* an application last gave it a datagram */
    struct bucket test_time; /* left to its entries, for speed tests */
    struct hnc_flow_stats stats;
    struct hnc_trace *traces; /* TRACE_LENGTH of them, once there is one */
    uint64_t trace_count;
};

struct flow_table {
    struct flow **at; /* by index */
    size_t count;
    struct table by_id;
};

void hnc_flow_table_free(struct flow_table *flows);

/* Takes over an array of the flows in their new order. */
void hnc_flow_table_set(struct flow_table *flows, struct flow **at, size_t count);

/* NULL if there is none. */
struct flow *hnc_flow_find(const struct flow_table *flows, uint64_t id);

/* `flow` is zeros. It has a packer and a source for each direction. */
void hnc_flow_init(struct flow *flow, struct context *context, uint64_t id,
                   struct packer *const packers[2], struct source *const sources[2]);
void hnc_flow_end(struct flow *flow);

/* Returns false without memory. */
bool hnc_hops_make(struct hops *made, struct peer *const *peers, const struct hnc_hop *hops,
                   size_t count);

/* Takes over new hops, and frees the old, which no row buffer refers to any more. */
void hnc_flow_rewire(struct flow *flow, struct hops from, struct hops to);

/*
 * Comes after the hops are in place. Its roles follow: a key or a far end makes an endpoint. `from`
 * and `to` give the shares, unless they are NULL.
 */
void hnc_flow_apply(struct flow *flow, const struct flow_settings *settings,
                    const struct hnc_hop *from, const struct hnc_hop *to);

/* For a flow that has a far end, and room for the hop. */
void hnc_flow_add_hop(struct flow *flow, struct peer *peer, const struct via_path *via);
void hnc_flow_set_spread(struct flow *flow, bool spread);

void hnc_flow_set_relayed(struct flow *flow, struct relayed *relayed);
void hnc_flow_set_peer_flow(struct flow *flow, struct peer_flow *peer_flow);

/* The keys that streams follow from. NULL if there is none, or no more. */
const uint8_t *hnc_flow_send_key(const struct flow *flow);
const uint8_t *hnc_flow_receive_key(const struct flow *flow, unsigned index);

/* Whether rows may still come that were sealed under keys which this node has lost. */
bool hnc_flow_has_new_keys(const struct flow *flow);

/* `peer` and `direction` may be NULL. */
void hnc_flow_count_fixes(struct peer *peer, struct direction *direction,
                          const struct inner_fixes *fixes);

/* The direction of a route, or NULL. */
struct direction *hnc_flow_direction(const struct context *context, uint64_t direction_id);

struct hop *hnc_flow_hop(const struct hops *hops, const struct peer *peer);

/* The hop by which a route's rows go to this peer, or NULL. */
struct hop *hnc_flow_output(const struct peer *peer, uint64_t direction_id);

void hnc_flow_trace(struct flow *flow, const struct hnc_trace *trace);

/* Something has come that is to be passed on, by the outputs that have a bit. */
static inline void direction_on_traffic(const struct direction *direction, uint64_t outputs)
{
    if (direction->flow->settings.remote_end)
        peer_on_traffic(direction->flow->settings.remote_end);
    for (size_t i = 0; i < direction->outputs->count; i++)
        if (outputs >> i & 1)
            peer_on_traffic(direction->outputs->hop[i].peer);
}

/*
 * The worse of the link to the neighbour and the path beyond it. A direct backup stands by for a
 * path through relays only in a flow that can take that path.
 */
static inline struct path_status hop_status(const struct hop *hop)
{
    struct path_status link = hop->peer->path->status;
    if (hop->via && (status_works(link) || hop->via->status.state < link.state))
        return hop->via->status;
    if (link.state == PATH_STANDBY && !hop->direction->flow->settings.remote_end)
        link.state = PATH_ACTIVE;
    return link;
}

/* How much longer a row takes to the far end than to this neighbour. */
static inline double hop_delay_beyond(const struct hop *hop)
{
    return hop->via ? fmax((double)hop->via->rtt - (double)peer_rtt(hop->peer), 0) / 2 : 0;
}

/* Only between the hops to a far end does one back another up. */
static inline bool hop_is_backup(const struct hop *hop)
{
    return hop->via ? hop->via->settings.path.backup
                    : hop->direction->flow->settings.remote_end && hop->peer->path->settings.backup;
}

static inline uint64_t direction_id_of(const struct direction *direction)
{
    return direction->flow->by_id.hash << 1 | direction->reply;
}

#endif
