/*
 * One node of the overlay, as a state machine with no I/O and no clock.
 *
 * The caller hands in datagrams with hnc_node_receive() and hnc_node_send(), then calls
 * hnc_node_run() once for the batch, and again no later than the time which that returns.
 * Times are microseconds on any clock that never goes back. A node is for one thread, and a
 * callback must not call into it, except for the hnc_node_*_stats() functions.
 *
 * A peer or a flow is named by its handle, a small number. hnc_node_configure() numbers them in the
 * order of its lists. The other calls change one at a time, and leave every other handle as it is.
 * The handle of one that was removed may be given out again.
 *
 * Structures only ever grow at their end, and each is passed with its size, so a program built
 * against this header works with later libraries.
 */
#ifndef HNC_NODE_H
#define HNC_NODE_H

#include <hnc/common.h>

HNC_BEGIN

#define HNC_KEY_BYTES 32
#define HNC_NEVER UINT64_MAX
#define HNC_NONE SIZE_MAX /* in place of a handle or an index */

#define HNC_MAX_NAME 63 /* bytes */
#define HNC_MAX_DATAGRAM 65507
#define HNC_MAX_CHANNEL 0x0fffffffU
#define HNC_MIN_MTU 128
#define HNC_MAX_MTU 9000
#define HNC_MAX_LATENCY_MS 10000
#define HNC_MAX_KEEPALIVE_MS 3600000
#define HNC_MAX_REDUNDANCY 8
#define HNC_MAX_DIMENSION_PARITY 32
#define HNC_MAX_SYMBOL_PARITY 128
#define HNC_MAX_ROWS 255       /* generation + 2 * dimension_parity */
#define HNC_MAX_PATHS 8        /* that a peer lists; as many more may be learned */
#define HNC_MAX_FLOW_PEERS 64  /* in each of `from` and `to` */
#define HNC_MAX_VIA 6          /* relays on one path */
#define HNC_MIN_PUBLIC_MTU 320 /* with a public key, and on the links of a `via` */

typedef struct hnc_node hnc_node;

/* Where a datagram comes from or goes to. The node only copies and compares it: zero the rest. */
struct hnc_path {
    uint8_t id[60];  /* the caller's own: remote address, local address, socket */
    uint32_t header; /* IP and UDP header bytes on this path: 28 or 48 */
};

/* One of several ways to a peer, such as an uplink. */
struct hnc_path_config {
    size_t size; /* sizeof this structure */
    uint64_t id; /* the caller's own. A running path with the same id keeps its state */
    unsigned mtu;
    double rate_mbit;
    bool backup;           /* carries no rows, in either direction, while another path works */
    unsigned keepalive_ms; /* as for a peer; 0: as its peer */
    /*
     * The names of the relays to go through, to a peer with a public key. The first is a peer,
     * and none is on two paths of one peer. It has no address, and no `rate_mbit`.
     */
    const char *const *via;
    size_t via_count;
};

struct hnc_peer_config {
    size_t size; /* sizeof this structure */
    const char *name;
    const uint8_t *key;        /* HNC_KEY_BYTES; NULL with `public_key` */
    const uint8_t *accept_key; /* a second key that is accepted and never used to send, or NULL */
    unsigned mtu;
    double rate_mbit;  /* 0: no ceiling */
    double redundancy; /* repair rows a row; negative: as the loss calls for */
    bool feedback;
    bool verify_header; /* take rows unrepaired */
    /* With none, it has one path. `mtu` and `rate_mbit` also hold for those that the peer lists. */
    const struct hnc_path_config *const *paths;
    size_t path_count; /* above 0 only with `feedback` */
    /* The time between packets on an idle path, and the longest between tries on a dead one. */
    unsigned keepalive_ms;     /* 0: 10 s. Less than 100 counts as 100 */
    const uint8_t *public_key; /* HNC_KEY_BYTES, or NULL. It needs `feedback` and `private_key` */
};

struct hnc_hop {
    size_t peer;  /* index into hnc_node_config.peers; a handle for hnc_node_put_flow() */
    double share; /* above 0, at most 1; 1 in `from` */
};

struct hnc_flow_config {
    size_t size; /* sizeof this structure */
    const char *name;
    /*
     * NULL on a plain relay. Also NULL at an end of a flow whose other end is its one peer, which
     * has a public key. Only such a flow takes `via` paths, and each peer may have one of a name.
     */
    const uint8_t *key;
    const uint8_t *accept_key;
    const struct hnc_hop *from; /* with a key: this node is an exit */
    size_t from_count;
    const struct hnc_hop *to; /* with a key and no `from`: this node is the entry */
    size_t to_count;
    bool spread, one_way, ordered;
    unsigned latency_ms;
    unsigned generation; /* 0: as the links call for */
    unsigned dimension_parity, symbol_parity, dimension_reserve;
    bool
        ip; /* its datagrams are IP packets, which are queued by connection and may get ECN marks */
};

struct hnc_node_config {
    size_t size; /* sizeof this structure */
    const char *name;
    size_t memory_bytes;
    const struct hnc_peer_config *const *peers;
    size_t peer_count;
    const struct hnc_flow_config *const *flows;
    size_t flow_count;
    const uint8_t *private_key; /* HNC_KEY_BYTES, or NULL */
    bool relay;                 /* carries `via` traffic between its peers */
};

/* Why a link or a flow carries nothing, as far as this node can tell. */
enum hnc_trouble {
    HNC_FINE,
    HNC_NO_ADDRESS,      /* link: not given one, and not heard from lately */
    HNC_NO_ANSWER,       /* link */
    HNC_WRONG_KEY,       /* link or flow */
    HNC_OTHER_VERSION,   /* link */
    HNC_SETTINGS_DIFFER, /* link: `feedback` or `verify` is not the same on both sides */
    HNC_UNKNOWN_FLOW,    /* flow: a node further on has no such flow from its neighbour */
    HNC_LINKS_DOWN,      /* flow: no link of this node can carry it */
    HNC_BLOCKED_FURTHER, /* flow: a node further on has no link that can carry it */
    HNC_NOT_A_RELAY,     /* via: that node does not relay */
    HNC_UNKNOWN_PEER,    /* via: that relay does not list the next node, or that peer this one */
    HNC_NEXT_LINK_DOWN,  /* via: that relay's link to the next node is down */
    HNC_RELAY_FULL,      /* via: that relay has no room for a flow, or has it on another path */
    HNC_BLACK_HOLE,      /* link: it is up, but only its small packets arrive, and no row */
};

enum hnc_event {
    HNC_EVENT_LINK_UP,
    HNC_EVENT_LINK_DOWN,    /* also when the reason changes; value: an hnc_trouble */
    HNC_EVENT_PEER_MOVED,   /* one of its paths has another address */
    HNC_EVENT_PATH_MTU,     /* value: the largest IP packet that passes, now in use */
    HNC_EVENT_FORGED_ROWS,  /* value: how many, of `flow`, came through `peer` */
    HNC_EVENT_UNKNOWN_FLOW, /* `peer` sends a flow that does not name it here */
    HNC_EVENT_FLOW_TROUBLE, /* value: an hnc_trouble, HNC_FINE when it ends */
    /* Only with `transmit_on`, and only of direct paths that the peer lists. value: its number */
    HNC_EVENT_PATH_ADDED, /* comes before anything is sent on it */
    HNC_EVENT_PATH_REMOVED,
};

struct hnc_node_io {
    size_t size; /* sizeof this structure */
    void *context;
    /*
     * Returns room for one datagram of `length` bytes to a peer, or NULL to drop it. The node has
     * filled it by its next callback or its return, whichever comes first.
     */
    uint8_t *(*transmit)(void *context, size_t peer, const struct hnc_path *path, size_t length);
    /* An application's datagram, at an exit, or a reply, at the entry. `data` is only lent. */
    void (*deliver)(void *context, size_t flow, uint32_t channel, const uint8_t *data,
                    size_t length);
    /* May be NULL. */
    void (*event)(void *context, enum hnc_event event, size_t peer, size_t flow, unsigned value);
    /*
     * Whether two addresses differ in no more than their ports. A path that moves further than that
     * forgets what it has measured. If this is NULL, it never does.
     */
    bool (*same_hosts)(const struct hnc_path *a, const struct hnc_path *b);
    /* For simulations: fills in ephemeral private keys. If NULL, libcrypto's generator does. */
    void (*random)(void *context, uint8_t *to, size_t length);
    /*
     * If set, this is called in place of `transmit`, and names the path by the `number` that it has
     * in hnc_path_stats. That is HNC_NONE for an answer to an address that none of the peer's paths
     * has.
     */
    uint8_t *(*transmit_on)(void *context, size_t peer, size_t number,
                            const struct hnc_path *address, size_t length);
};

struct hnc_node_stats {
    uint64_t memory_bytes;
    uint64_t generations;   /* held now */
    uint64_t strangers;     /* datagrams dropped with no valid tag */
    uint64_t memory_drops;  /* generations or rows given up at the cap */
    uint64_t rationed;      /* repairs and decodings refused for lack of their share of work */
    uint64_t relayed_flows; /* carried now for `via` paths */
    uint64_t relayed_rows;  /* received for those */
};

/* What keeps a path from carrying more. */
enum hnc_limit {
    HNC_LIMIT_APPLICATION,
    HNC_LIMIT_LINK,
    HNC_LIMIT_RATE, /* `rate_mbit` */
};

struct hnc_path_stats {
    size_t listed;   /* its index in hnc_peer_config.paths, or HNC_NONE */
    unsigned number; /* the same at both ends; 0 if neither lists it */
    bool up, has_address, backup;
    bool in_use; /* rows are given to it */
    enum hnc_limit limit;
    struct hnc_path address;
    unsigned mtu;
    double rtt_ms, queue_ms; /* the latter on the way out, beyond this node */
    double loss_out, loss_in;
    double capacity_mbit; /* 0 until it has been full */
    double delivered_mbit, received_mbit;
    uint64_t bytes_sent, bytes_received;
    bool unheard; /* down, though the peer's packets arrive: the way out is dead */
    /* A `via` path has these, and of the above only `listed`, the flags, `mtu` and `rtt_ms`. */
    size_t via_count;
    size_t first_relay;       /* a peer's handle */
    enum hnc_trouble trouble; /* of a direct path, it can be HNC_BLACK_HOLE */
    size_t trouble_at;        /* an index into `via`, or `via_count` for the peer itself */
};

/* Counters and rates are sums over a peer's paths. The rest is of the quickest that is in use. */
struct hnc_peer_stats {
    bool up, has_path, congested;
    enum hnc_trouble trouble;
    struct hnc_path path;
    unsigned path_mtu;        /* below the configured mtu if larger packets were found to vanish */
    double rtt_ms;            /* 0 until measured */
    double loss_out, loss_in; /* recent, 0 to 1 */
    double burst_out, burst_in; /* mean length of a run of losses */
    double delivered_mbit, received_mbit;
    double limit_mbit; /* the ceiling in force, set or found; 0 if none */
    double cost;       /* recent IP bytes sent, over those of first transmissions of rows */
    uint64_t datagrams_sent, bytes_sent, datagrams_received, bytes_received; /* IP bytes */
    uint64_t rows_sent, repair_rows_sent, rows_received;
    uint64_t datagrams_lost_out, datagrams_lost_in;
    uint64_t queue_drops; /* rows that waited too long for the link */
    uint64_t bad_tags, replays, malformed, unknown_flow_rows;
    uint64_t header_repairs, symbol_errors, symbol_erasures, forged_rows;
    bool one_path_only; /* several are listed, and the peer's release can use one at a time */
    bool unheard;       /* down, though its packets arrive: the way out is dead */
    bool duplicate;     /* two hosts use its name and key, and take turns */
    struct hnc_path duplicates[2]; /* all zeros for a host behind a relay */
    uint64_t handshakes;           /* completed, with a public key */
};

/* Why a node cannot know whether what it sends into a flow arrives. */
enum hnc_doubt {
    HNC_NO_DOUBT,
    HNC_DOUBT_NO_FEEDBACK, /* a link on the way has none */
    HNC_DOUBT_RELEASE,     /* a node on the way is of a release that tells only under traffic */
    HNC_DOUBT_UNANSWERED,  /* a node on the way has yet to answer */
};

/* An endpoint counts what it sends and what it delivers: at the entry, the latter are replies. */
struct hnc_flow_stats {
    enum hnc_trouble trouble;
    unsigned row_datagram; /* the largest datagram that fits one row; 0 where nothing is sealed */
    uint64_t sent, sent_bytes, delivered, delivered_bytes;
    uint64_t repaired; /* delivered, after a loss on the way */
    uint64_t lost;     /* source rows that never opened; usually one datagram each */
    uint64_t late;     /* came later than latency_ms: still delivered, unless `ordered` */
    uint64_t dropped;  /* refused here: no memory, or older than this node */
    uint64_t rows_received, rows_forwarded;
    uint64_t dimension_losses, dimension_gains, symbol_errors, symbol_erasures;
    uint64_t queue_drops, queue_marks; /* datagrams that waited for the links here */
    double queue_ms;                   /* how long they have lately */
    enum hnc_doubt doubt;              /* only while there is no trouble */
    /* The node further on that the trouble or doubt is about, or "". It is printable ASCII. */
    char node[HNC_MAX_NAME + 1];
    uint64_t thinned_acks; /* TCP's, that a newer one replaced in the queue here: no loss */
};

/* What became of one generation at this node. */
struct hnc_trace {
    uint64_t ended; /* time */
    uint32_t generation;
    uint32_t duration_us; /* from its first row to its last useful one */
    bool reply;
    uint16_t source_rows; /* as far as known */
    uint16_t rank, mixed_rows, repair_rows_sent, requests;
    uint16_t delivered, repaired, forged; /* rows, at an endpoint */
};

/* `seed` must be fresh secret randomness: every session key and coefficient follows from it. */
HNC_API hnc_node *hnc_node_new(const struct hnc_node_io *io, const uint8_t seed[HNC_KEY_BYTES]);
HNC_API void hnc_node_free(hnc_node *node);

/*
 * Applies a whole configuration, or on failure none of it. Peers and flows are matched to the
 * running ones by name and keep their state; from now on their handles are their indices in
 * `config`, which is copied. Those that it does not list are removed. Makes no callback.
 */
HNC_API int hnc_node_configure(hnc_node *node, const struct hnc_node_config *config, uint64_t now);

/*
 * Each of these changes one thing in a configured node, at a cost that does not grow with the other
 * peers and flows. It makes no callback, and on failure changes nothing. It returns HNC_INVALID if
 * it would leave a configuration that hnc_node_configure() refuses.
 */

/*
 * Adds a peer, or changes the one of that name, and writes its handle unless `peer` is NULL. Flows
 * that have their keys from the peer have to be removed before its public key can change.
 */
HNC_API int hnc_node_put_peer(hnc_node *node, const struct hnc_peer_config *config, size_t *peer,
                              uint64_t now);

/*
 * Takes it out of every `from` and `to` as well, where the others take over its share. That is
 * refused if it is alone in one.
 */
HNC_API int hnc_node_remove_peer(hnc_node *node, size_t peer, uint64_t now);

/*
 * Adds a path at the end of a peer's list, or changes the one with that `id`. Unless `address` is
 * NULL, it is then given as by hnc_node_set_address().
 */
HNC_API int hnc_node_put_path(hnc_node *node, size_t peer, const struct hnc_path_config *config,
                              const struct hnc_path *address, uint64_t now);
HNC_API int hnc_node_remove_path(hnc_node *node, size_t peer, uint64_t id, uint64_t now);

/*
 * Adds a flow, or changes the one of that name, and writes its handle unless `flow` is NULL. Flows
 * that have their keys from a peer are the same only if that peer and their direction are too.
 */
HNC_API int hnc_node_put_flow(hnc_node *node, const struct hnc_flow_config *config, size_t *flow,
                              uint64_t now);
HNC_API int hnc_node_remove_flow(hnc_node *node, size_t flow, uint64_t now);

/*
 * Says where to call a peer; NULL if nowhere. An authenticated peer is followed regardless. An
 * idle link is checked at once, so say it again when this host's own address has changed.
 */
HNC_API int hnc_node_set_path(hnc_node *node, size_t peer, const struct hnc_path *path,
                              uint64_t now);

/* The same for one of the paths that a peer lists. hnc_node_set_path() is for the first. */
HNC_API int hnc_node_set_address(hnc_node *node, size_t peer, size_t path,
                                 const struct hnc_path *address, uint64_t now);

/* A datagram from the overlay. It may be changed in place. */
HNC_API void hnc_node_receive(hnc_node *node, const struct hnc_path *path, uint8_t *data,
                              size_t length, uint64_t now);

/*
 * An application's datagram, at the entry, or a reply, at an exit. `channel` stands for the
 * application socket and arrives with it. It leaves in the next hnc_node_run() that finds room on
 * a link, unless it is dropped for waiting too long.
 */
HNC_API int hnc_node_send(hnc_node *node, size_t flow, uint32_t channel, const uint8_t *data,
                          size_t length, uint64_t now);

/* Does all that is due, and returns when to call again. */
HNC_API uint64_t hnc_node_run(hnc_node *node, uint64_t now);

HNC_API void hnc_node_stats(const hnc_node *node, struct hnc_node_stats *stats, size_t size);
HNC_API int hnc_node_peer_stats(const hnc_node *node, size_t peer, struct hnc_peer_stats *stats,
                                size_t size);
/* Listed paths come first, in their order. HNC_INVALID past the last. */
HNC_API int hnc_node_path_stats(const hnc_node *node, size_t peer, size_t path,
                                struct hnc_path_stats *stats, size_t size);
HNC_API int hnc_node_flow_stats(const hnc_node *node, size_t flow, struct hnc_flow_stats *stats,
                                size_t size);

/* A flow's recent generations, 0 being the latest. HNC_INVALID past the oldest that is kept. */
HNC_API int hnc_node_trace(const hnc_node *node, size_t flow, size_t back, struct hnc_trace *trace,
                           size_t size);

/* What stands for a flow's name on the wire. Two flows of one node cannot share it. */
HNC_API uint64_t hnc_flow_id(const char *name);

/* Derives an X25519 public key. Any HNC_KEY_BYTES random bytes are a private key. */
HNC_API int hnc_public_key(const uint8_t private_key[HNC_KEY_BYTES],
                           uint8_t public_key[HNC_KEY_BYTES]);

HNC_END
#endif
