/* A flow at this node: its two directions, and the neighbours on either side. */
#ifndef HNC_NODE_FLOW_FLOW_H
#define HNC_NODE_FLOW_FLOW_H

#include "node/flow/hop.h"
#include "node/flow/key_source.h"
#include "node/flow/replay.h"
#include "node/peer/path_stats.h"

#define TRACE_LENGTH 32U
#define IP_LATENCIES 4U /* times `latency_ms`, for which an IP packet is resent and awaited */

/* How fast this node passes a direction on. flow/backpressure keeps it. */
struct outflow {
    double rate;
    uint64_t sent, at; /* bytes, and when */
    uint64_t backlog_at;
};

/* One direction of a flow. */
struct direction {
    struct flow *flow;
    struct hops *inputs, *outputs;
    bool reply, has_source, has_sink;
    struct packer *packer;
    struct source *source;
    /*
     * At an exit, `packer` and `source` serve replies to all entries. These lists also hold one of
     * each for every entry that is answered separately.
     */
    struct list packers, sources;
    struct list busy; /* packers in which datagrams wait */
    struct replay replay;
    struct outflow outflow;
    struct residual residual; /* at its sink */
    double rows, extent;      /* decaying sums: rows received here, and source rows that exist */
    double unstriped;         /* the part of a row that no peer has a share in */
};

struct flow_settings {
    char name[HNC_MAX_NAME + 1]; /* of a listed flow */
    struct key_source keys;
    bool is_exit; /* if it has keys: its rows come to this node, and replies start here */
    bool spread, one_way, ordered, ip;
    bool grows; /* a generation may have more than k rows where that saves repair */
    unsigned latency_ms, k, r, t, reserve;
    /* The peer at its other end, if the paths to that peer are its hops. It never changes. */
    struct peer *remote_end;
    uint64_t token; /* what relays on those paths are told in place of its name */
};

enum flow_owner {
    FLOW_LISTED,     /* the caller. Only these have handles */
    FLOW_RELAYED,    /* input/relay, for the `via` paths of other nodes */
    FLOW_DIAGNOSTIC, /* diagnosis/peer_flow */
};

struct flow {
    struct context *context;
    struct table_entry by_id;
    size_t handle; /* or HNC_NONE */
    struct flow_settings settings;
    struct hops from, to;
    struct direction directions[2];
    struct list generations;
    struct list in_table, in_remote_end;

    enum flow_owner owner;
    void *owner_state;
    void (*on_close)(struct flow *flow); /* frees that; may be NULL */
    uint64_t lifetime, kept_at;
    struct timer expiry;
    struct flow_change *change; /* that is being prepared for it, or NULL */

    enum hnc_trouble told;
    struct table reply_map; /* endpoint/reply_map keeps these */
    struct list mappings_by_use;
    struct timer timer;      /* of flow/status */
    uint64_t sent_at;        /* an application last gave it a datagram */
    struct bucket test_time; /* left to its entries, for speed tests */
    struct hnc_flow_stats stats;
    struct hnc_trace *traces; /* TRACE_LENGTH of them, once there is one */
    uint64_t trace_count;
};

struct flow_table {
    struct handles handles;
    struct table by_id;
    struct list all;
};

void hnc_flow_table_init(struct flow_table *flows);
void hnc_flow_table_free(struct flow_table *flows);

/* These return NULL if there is no such flow. */
struct flow *hnc_flow_find(const struct flow_table *flows, uint64_t id);

static inline struct flow *flow_at_handle(const struct flow_table *flows, size_t handle)
{
    return handles_find(&flows->handles, handle);
}

/* These three are steps of forward/flows. `flow` starts as zeros, and ends without hops. */
void hnc_flow_init(struct flow *flow, struct context *context, uint64_t id);
void hnc_flow_apply(struct flow *flow, const struct flow_settings *settings);
void hnc_flow_end(struct flow *flow);

/* Starts its lifetime anew, if it has one. */
static inline void flow_keep(struct flow *flow)
{
    flow->kept_at = flow->context->now;
}

/* `peer` and `direction` may be NULL. */
void hnc_flow_count_fixes(struct peer *peer, struct direction *direction,
                          const struct inner_fixes *fixes);

/* The direction with this direction id, or NULL. */
struct direction *hnc_flow_direction(const struct context *context, uint64_t direction_id);

/* The hop by which that direction's rows go to this peer, or NULL. */
struct hop *hnc_flow_output(const struct peer *peer, uint64_t direction_id);

void hnc_flow_trace(struct flow *flow, const struct hnc_trace *trace);

/* Marks the remote end, and the outputs whose bits are set, as having traffic. */
static inline void direction_on_traffic(const struct direction *direction, uint64_t outputs)
{
    if (direction->flow->settings.remote_end)
        peer_on_traffic(direction->flow->settings.remote_end);
    for (size_t i = 0; i < direction->outputs->count; i++)
        if (outputs >> i & 1)
            peer_on_traffic(direction->outputs->hop[i]->peer);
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

/* Whether the hop is a backup. Only the hops of a flow with a remote end can be. */
static inline bool hop_is_backup(const struct hop *hop)
{
    return hop->via ? hop->via->settings.path.backup
                    : hop->direction->flow->settings.remote_end && hop->peer->path->settings.backup;
}

/* Whether each row takes only one of the outputs. The paths to one remote end always share. */
static inline bool direction_is_spread(const struct direction *direction)
{
    const struct flow_settings *settings = &direction->flow->settings;
    return settings->remote_end ? direction->outputs->count > 1 : settings->spread;
}

static inline uint64_t direction_id_of(const struct direction *direction)
{
    return direction->flow->by_id.hash << 1 | direction->reply;
}

#endif
