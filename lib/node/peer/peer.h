/* A neighbour: who it is, and what it may use of this node, whichever path it is reached on. */
#ifndef HNC_NODE_PEER_PEER_H
#define HNC_NODE_PEER_PEER_H

#include "node/base/memory.h"
#include "node/recovery/residual.h"
#include "node/session/session.h"
#include "util/handles.h"

#define PEER_TIMEOUT (3 * SECOND)
#define TRAFFIC_TIME (1500 * MS) /* a peer counts as busy for this long after a datagram */
#define USUAL_KEEPALIVE_MS 10000U

struct path_settings {
    unsigned mtu;
    double rate; /* bytes a microsecond, or 0 */
    bool backup;
    unsigned keepalive_ms; /* 0 for the usual time */
};

struct peer_settings {
    char name[HNC_MAX_NAME + 1]; /* as it may be shown */
    struct path_settings path;   /* for those that are not listed here */
    double redundancy;
    bool feedback, verify_header;
    struct link_keys keys;
};

struct peer {
    struct context *context;
    struct table_entry by_id;
    size_t handle;    /* HNC_NONE until the change that adds it is committed */
    uint64_t send_id; /* names this pair of nodes in the HELLOs that leave */
    struct peer_settings settings;

    bool up; /* a direct or a `via` path is up */
    uint64_t changed_at;
    bool news;        /* it has come up or gone down, or may have other flows */
    struct list hops; /* in all flows of which it is a neighbour */
    uint64_t met_at;  /* when it was first heard, or 0 */
    enum hnc_trouble last_error, told;
    bool told_unheard;
    uint64_t last_error_at;
    unsigned watchers;   /* hops whose flows are misconfigured; see peer_watch() */
    uint64_t offered_at; /* when there was last something to send to it */
    /* When its last row came, and its last row that closely followed another. */
    uint64_t row_at, streamed_at;
    uint64_t duplicate_until; /* until when two hosts count as using its name */
    struct hnc_path duplicates[2];
    struct hnc_path pinged_from; /* source of its latest ping; all zeros if through a relay */

    struct timer timer;
    struct list in_waking;
    struct account account;
    struct budget budget;
    struct hnc_peer_stats stats; /* its counters */
    struct residual residual;    /* loss after repair, of the rows sent to it */
    uint32_t recent_tags[16];    /* of its questions and answers */
    unsigned relayed_flows;      /* that this node relays to or from it */
    struct bucket test_time;     /* the time that its speed tests may still take */

    /* Its other parts, each known only to its own module. */
    struct paths *paths;
    struct path *path; /* the quickest of them that is in use, or else any */
    struct control *control;
    struct segments *segments;
    struct queues *queues;
    struct agreement *agreement;
    struct via_link *via_link;
    struct via_paths *via_paths;
    struct peer_change *change; /* that is being prepared for it, or NULL */
};

struct peer_table {
    struct handles handles;
    struct table by_id, by_node_id, receive_keys;
    struct list waking; /* peers with something to do */
};

void hnc_peer_table_init(struct peer_table *peers);
void hnc_peer_table_free(struct peer_table *peers);

/* NULL if there is no such handle. */
static inline struct peer *peer_at_handle(const struct peer_table *peers, size_t handle)
{
    return handles_find(&peers->handles, handle);
}

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `name` */
#define PEER_EACH(name, peers)                                                                     \
    for (size_t name##_at = 0; name##_at < (peers)->handles.count; name##_at++)                    \
        for (struct peer *name = peer_at_handle(peers, name##_at); name; name = NULL)
/* NOLINTEND(bugprone-macro-parentheses) */

/* By the id in the HELLOs that it sends. NULL if there is none. */
struct peer *hnc_peer_find(const struct peer_table *peers, uint64_t id);

/* `peer` has its parts, and is otherwise zeros. */
void hnc_peer_init(struct peer *peer, struct context *context, uint64_t receive_id,
                   uint64_t send_id);
void hnc_peer_end(struct peer *peer);
void hnc_peer_apply(struct peer *peer, const struct peer_settings *settings);

/* These schedule the peer's service: by the end of the node's run, or at `when`. */
static inline void peer_wake(struct peer *peer)
{
    list_append(&peer->context->peers->waking, &peer->in_waking);
}
void hnc_peer_wake_at(struct peer *peer, uint64_t when);

void hnc_peer_on_session(struct peer *peer);

/*
 * Notes that the peer has begun a key phase. Its flows then ask for their reach again, since a new
 * phase may signal a removed flow.
 */
static inline void peer_on_key_phase(struct peer *peer)
{
    peer->news = true;
}

static inline bool peer_take_news(struct peer *peer)
{
    bool news = peer->news;
    peer->news = false;
    return news;
}

/* Whether there has lately been something to send to it, even if that could not be done. */
static inline bool peer_has_traffic(const struct peer *peer)
{
    return peer->context->now - peer->offered_at < TRAFFIC_TIME;
}

static inline void peer_on_traffic(struct peer *peer)
{
    if (!peer_has_traffic(peer))
        peer_wake(peer);
    peer->offered_at = peer->context->now;
}

/*
 * Counts the start or the end of a misconfiguration in one of the peer's flows. While there is any,
 * keepalives are sent more often: the operator may restart the peer to fix it, and the peer may
 * then have no address for this node.
 */
static inline void peer_watch(struct peer *peer, bool begins)
{
    peer->watchers = begins ? peer->watchers + 1 : peer->watchers - 1;
    peer_wake(peer);
}

/* Asks the caller for room for a packet on the path with this number. Never NULL. */
uint8_t *hnc_peer_transmit(struct peer *peer, size_t number, const struct hnc_path *to,
                           size_t length);

/* A row has come from it. */
void hnc_peer_on_row(struct peer *peer);

/* Records that two hosts use the peer's name. The statistics show this for `time`. */
void hnc_peer_on_duplicate(struct peer *peer, const struct hnc_path *one,
                           const struct hnc_path *other, uint64_t time);

/* Notes why an attempt to reach this node failed. */
void hnc_peer_on_error(struct peer *peer, enum hnc_trouble error);

/* When the last error expires; and that error, or HNC_FINE once it has expired. */
uint64_t hnc_peer_error_ends(const struct peer *peer);
enum hnc_trouble hnc_peer_last_error(const struct peer *peer);

/* These send the caller an event if the state has changed. */
void hnc_peer_set_up(struct peer *peer, bool up);
void hnc_peer_tell_down(struct peer *peer, enum hnc_trouble why, bool unheard);

static inline void peer_tell(struct peer *peer, enum hnc_event event, unsigned value)
{
    hnc_context_tell(peer->context, event, peer->handle, HNC_NONE, value);
}

/* `peer` may be NULL, for work that this node has given itself. */
static inline struct budget *peer_budget(struct peer *peer)
{
    return peer ? &peer->budget : NULL;
}

static inline bool peer_may(struct peer *peer, enum budget_kind kind)
{
    return hnc_budget_allows(&peer->budget, kind, peer->context);
}

#endif
