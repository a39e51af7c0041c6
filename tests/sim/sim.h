/*
 * Many nodes in virtual time, from a seed. A scenario reads:
 *
 *     struct sim *sim = sim_new(seed, "loss=0.1 delay=10");
 *     struct sim_source *source = sim_source(sim_flow(sim, "vpn", "a>b>c"));
 *     struct outcome outcome = sim_play(source, 2, 10);
 *
 * Nodes, links, flows and sources take the settings in force when they are made. After that a
 * scenario changes their fields, and calls sim_configure() if a node should hear of it.
 *
 * Whatever a node must never do is a fault, in every scenario: delivering a datagram that is wrong
 * or repeated, passing its mtu or its memory cap, sending on a path that it has not announced, and
 * asking to run again without end.
 */
#ifndef HNC_SIM_SIM_H
#define HNC_SIM_SIM_H

#include "contrib/impair/model.h"
#include "tests/sim/events.h"
#include "tests/sim/knobs.h"
#include "tests/sim/support.h"
#include "util/mask.h"
#include "util/rate.h"

#include <hnc/node.h>

#define SIM_MAX_NODES 200
#define SIM_MAX_PEERS 64 /* of one node */
#define SIM_MAX_FLOWS 64 /* of one node */
#define SIM_MAX_ALL_FLOWS 1024
#define SIM_MAX_SOURCES 32
#define SIM_EVENT_KINDS (HNC_EVENT_PATH_REMOVED + 1)

/* Takes the tag of a datagram that has arrived. It may send. */
typedef void sim_handler(void *context, uint64_t tag);

struct sim_listener {
    sim_handler *handle;
    void *context;
};

/* One end of a link: a node's peer, and the direction that leads away from that node. */
struct sim_end {
    struct sim_node *node;
    struct sim_end *far;
    struct hnc_peer_config config; /* but for its name and keys */
    unsigned key, accept_key;      /* see sim_key(); 0 for none */
    bool calls;                    /* it is told the far node's address */
    bool back;                     /* it leads against the flow that made the link */
    bool absent;                   /* from the node's configuration */
    size_t index;                  /* in the running node */
    unsigned header;
    struct impair_model model;
    /* If set, takes each datagram that the node sends, and may pass it to sim_carry(). */
    void (*tap)(struct sim_end *end, uint8_t *data, size_t length);
    void *tap_context;
    struct forger *forger; /* that speaks in this end's name */

    /* Several links between two nodes are paths to one peer. The first has the peer's settings. */
    struct sim_end *first, *paths[HNC_MAX_PATHS];
    unsigned path, path_count; /* its place in those of the first; how many that has, or 0 */
    bool backup, unlisted;
    struct mask learned; /* the numbers of the paths that the node has announced */

    unsigned public_key; /* the private key that the far node is taken to have; 0 with `key` */
    bool unlinked;       /* there are only paths through relays */
    struct sim_via {
        const char *names[HNC_MAX_VIA];
        size_t count;
        bool backup, unlisted;
    } vias[HNC_MAX_PATHS];
    unsigned via_count;
    uint32_t port; /* packets to any other do not reach this end */
};

struct sim_hops {
    struct sim_end *end[SIM_MAX_PEERS];
    double share[SIM_MAX_PEERS];
    size_t count;
};

/* A flow at one node. */
struct sim_member {
    struct sim_node *node;
    struct sim_flow *flow;
    struct sim_hops from, to;
    unsigned key, accept_key;
    bool absent;
    size_t index;
    /* If set, takes what is delivered here, which is then not checked. */
    void (*deliver)(struct sim_member *member, uint32_t channel, const uint8_t *data,
                    size_t length);
    void *deliver_context;
    uint64_t bit; /* at an endpoint, its mark on the datagrams that it has delivered */
};

struct sim_flow {
    struct sim *sim;
    char name[HNC_MAX_NAME + 1];
    struct hnc_flow_config config; /* but for its name, keys and hops */
    struct sim_member *entry;
    uint64_t exits; /* their bits */
    bool keyless;   /* its ends have public keys */
};

struct sim_node {
    struct sim *sim;
    char name[HNC_MAX_NAME + 1];
    hnc_node *hnc; /* NULL while it is not running */
    bool born, moved;
    unsigned private_key;
    bool relay;
    uint64_t ephemeral; /* the state from which it draws such keys */
    bool backwards;     /* lists its peers and flows in reverse */
    bool refusing;      /* its socket is full */
    uint32_t address;   /* datagrams to any other do not reach it */
    uint64_t clock;     /* how far its own is ahead */
    uint64_t asleep_until, wake_at, tick;
    const struct impair_settings *holds; /* if set, it does not run during the holds of these */
    uint64_t heard_sent_at; /* when the last datagram that reached it was offered to its link */
    unsigned runs_at_once;
    size_t memory_bytes;
    uint64_t memory_peak, runs;
    uint64_t sent, sent_astray; /* datagrams; astray: to an address that the peer does not have */
    struct sim_end *ends[SIM_MAX_PEERS], *end_at[SIM_MAX_PEERS];
    struct sim_member *members[SIM_MAX_FLOWS], *member_at[SIM_MAX_FLOWS];
    size_t end_count, member_count, peers_running, flows_running;
    struct sim_heard {
        unsigned count, value; /* the value, peer and flow are those of the last */
        struct sim_end *peer;
        struct sim_member *flow;
    } heard[SIM_EVENT_KINDS];
};

struct sim {
    struct knobs knobs;
    uint64_t seed, now;
    uint64_t random; /* for the scenario's own choices */
    bool verbose;    /* prints the nodes' events */
    bool unchecked;  /* someone else has a flow key, so anything may be delivered */
    struct events events;
    struct sim_node *nodes[SIM_MAX_NODES];
    struct sim_flow *flows[SIM_MAX_ALL_FLOWS];
    size_t node_count, flow_count, link_count;
    unsigned names; /* keys and addresses given out */
    struct packet *outbox, **outbox_end;
    struct traffic *traffic;
    struct recording *recordings;
    uint64_t datagrams, most_datagrams; /* more than that, if it is set, is a fault */
    unsigned faults;
    char fault[200]; /* the first */
};

/* sim.c: time and the network. Nodes start at the first sim_run() after they are made. */

struct sim *sim_new(uint64_t seed, const char *settings);
void sim_free(struct sim *sim);
void sim_set(struct sim *sim, const char *settings);
void sim_run(struct sim *sim, double seconds);
void sim_fault(struct sim *sim, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Starts a node afresh, killing it first if it runs. Returns an hnc_status. */
int sim_start(struct sim_node *node);
void sim_kill(struct sim_node *node);

/* The node hears and does nothing for a time. Its clock may run on or stand still. */
void sim_suspend(struct sim_node *node, double seconds, bool clock_runs);
void sim_step_clock(struct sim_node *node, double seconds);

/* Gives the node a new address, of which nobody is told. */
void sim_move(struct sim_node *node);

/* Offers a datagram to the link, as if the node at this end had sent it. */
void sim_carry(struct sim_end *end, const uint8_t *data, size_t length);

/* Offers the link an IP packet that is no node's. */
void sim_carry_bare(struct sim_end *end, size_t length, struct sim_listener listener, uint64_t tag);

/* Changes one direction of a link. What waits in its queue leaves at the new rate. */
void sim_change(struct sim_end *end, const struct impair_settings *settings);

/* Hands a node a datagram at once, from any address. */
void sim_inject(struct sim_node *node, uint32_t address, const uint8_t *data, size_t length);

uint64_t sim_clock(const struct sim_node *node);
struct hnc_path sim_path(uint32_t address, unsigned header);

/* What the node at this end calls the far one. */
struct hnc_path sim_address(const struct sim_end *end);

/* To follow every call into a node: sends what it transmitted, and has it run. */
void sim_attend(struct sim_node *node);

/* topology.c: nodes, links and flows. */

/*
 * Makes a flow along paths such as "a>b>d a>c>d", and any node or link that is new. The first node
 * is the entry. Exits are the nodes that send to none, and those with a mark: "a>b!>c".
 */
struct sim_flow *sim_flow(struct sim *sim, const char *name, const char *paths);

/* Adds paths through further relays. */
void sim_add_paths(struct sim_flow *flow, const char *paths);

/* Adds paths whose first node is a further entry. */
struct sim_member *sim_add_entry(struct sim_flow *flow, const char *paths);

/* Adds a `via` path such as "a>b>c" to the first node, and any link that is new. */
struct sim_via *sim_add_via(struct sim *sim, const char *path);

/* Adds a path beside a link, with these link settings. The node at this end lists them all. */
struct sim_end *sim_add_uplink(struct sim_end *first, const char *settings);

/* Adds a host with the name and link key of the node at this end, which calls the same peer. */
struct sim_node *sim_clone(struct sim_end *original);

/* These find what exists. */
struct sim_node *sim_node(const struct sim *sim, const char *name);
struct sim_end *sim_end(const struct sim *sim, const char *node, const char *peer);
struct sim_member *sim_member(const struct sim_flow *flow, const char *node);

/* Gives both directions of a link, or of all, the link settings in force after `settings`. */
void sim_impair(struct sim_end *end, const char *settings);
void sim_impair_all(struct sim *sim, const char *settings);

/* From now on a link uses the policers and bottlenecks of another, in both directions. */
void sim_share(struct sim_end *end, struct sim_end *owner);

void sim_cut(struct sim_end *end, bool cut);
void sim_isolate(struct sim_node *node, bool cut);

/* From now on a rogue speaks for the node at this end. It must be there when the link starts. */
struct forger *sim_rogue(struct sim_end *end, const char *settings);

/* Keys go by number. */
unsigned sim_new_key(struct sim *sim);
const uint8_t *sim_key(unsigned number, uint8_t key[HNC_KEY_BYTES]);

/* configure.c: tells a running node its configuration as it now stands. Returns an hnc_status. */
int sim_configure(struct sim_node *node);

/* report.c: what a node says of itself. All zeros if it is not running. */

struct hnc_node_stats sim_node_stats(const struct sim_node *node);
struct hnc_peer_stats sim_peer_stats(const struct sim_end *end);
struct hnc_path_stats sim_path_stats(const struct sim_end *end);
struct hnc_path_stats sim_via_stats(const struct sim_end *end, const char *first_relay);
struct hnc_flow_stats sim_flow_stats(const struct sim_member *member);
void sim_report(const struct sim *sim, FILE *to);

#endif
