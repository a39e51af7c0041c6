/* What a diagnosis has found. It needs no other header of the node, so that hncd can read it. */
#ifndef HNC_NODE_DIAGNOSIS_FINDINGS_H
#define HNC_NODE_DIAGNOSIS_FINDINGS_H

#include "wire/question.h"

#define ROUTE_MAX_HOPS 64U
#define ROUTE_MAX_PATHS (2U * HNC_MAX_PATHS)
#define SPEED_MAX_SECONDS 60U
#define DIAGNOSIS_LEASE_MS 3000U

struct route_path {
    bool known; /* the other fields are valid */
    bool up, backup, in_use;
    unsigned number;
    enum hnc_limit limit; /* for most of the time */
    double loss_out, loss_in;
    double rtt_ms, queue_ms;
    double mbit[2]; /* away from this node, and towards it */
    double capacity_mbit;
};

/* A link, as the nearer of its nodes sees it, and the further node. */
struct route_hop {
    size_t parent;   /* the hop that leads to the nearer node; HNC_NONE if that is this one */
    size_t peer;     /* handle of this node's neighbour towards it */
    size_t via_path; /* the index of the listed `via` path that it is on, or HNC_NONE */
    unsigned depth;  /* from 1 */
    char node[HNC_MAX_NAME + 1]; /* printable ASCII; "" if nobody has said */
    enum hnc_trouble link_trouble, node_trouble;
    enum hnc_doubt doubt; /* why nothing is known beyond the link */
    bool standby;         /* it is a backup, and is not needed */
    bool ends;            /* the flow is delivered at the node */
    /* Parts of recent rows that repair did not bring across the link, and to where the flow ends.
     * Negative if there were none. */
    double unrepaired, undelivered;
    unsigned path_count;
    struct route_path paths[ROUTE_MAX_PATHS];
};

/* What is the matter with the worst hop, in falling order of weight. */
enum route_cause {
    ROUTE_BROKEN,
    ROUTE_UNREPAIRED, /* loss that repair does not make good */
    ROUTE_FULL,
    ROUTE_LOSS,
    ROUTE_PATH_DOWN,
    ROUTE_NARROW, /* no fault, but it is known to carry clearly less than the others */
    ROUTE_DELAY,  /* or else it has the longest round trip */
    ROUTE_CAUSES
};

/* A hop is followed by those beyond it, and then by its next sibling. */
struct route {
    struct route_hop hops[ROUTE_MAX_HOPS];
    size_t count;
    bool cut;         /* there are more */
    unsigned reached; /* hops at whose end the flow is delivered */
    double dropped;   /* the part of the datagrams that this node's queue dropped; negative if none
                         came */
    size_t worst;     /* or HNC_NONE */
    enum route_cause cause;
};

enum speed_stage {
    SPEED_IDLE,
    SPEED_OUT,
    SPEED_IN,
    SPEED_STAGES
};

struct speed_way {
    double progress; /* from 0 to 1 */
    double mbit;
    double delay_ms, delay_p95_ms; /* round trips; the first is their median */
};

struct speed {
    enum speed_stage stage;
    bool counting;               /* the stage has warmed up */
    char node[HNC_MAX_NAME + 1]; /* the other end, or "" */
    struct speed_way ways[SPEED_STAGES];
};

enum diagnosis_state {
    DIAGNOSIS_RUNNING,
    DIAGNOSIS_DONE,
    DIAGNOSIS_STOPPED,
    DIAGNOSIS_RELOADED,
    DIAGNOSIS_NO_MEMORY,
    DIAGNOSIS_BUSY_HERE,
    /* The rest are of speed tests alone. */
    DIAGNOSIS_ONE_WAY,
    DIAGNOSIS_NOT_THE_ENTRY,
    DIAGNOSIS_NO_ANSWER,
    DIAGNOSIS_BUSY,  /* the other end */
    DIAGNOSIS_SPENT, /* this node's share of that end's time */
    DIAGNOSIS_ON_BACKUP,
};

struct diagnosis_plan {
    size_t flow, peer; /* the latter counts if the former is HNC_NONE */
    double seconds;    /* of a speed test, each way; 0 for the route alone */
};

struct findings {
    unsigned id;
    struct diagnosis_plan plan;
    enum diagnosis_state state;
    struct route route;
    struct speed speed;
};

/* Over the paths of a hop that are in use: the worst loss, the least delay, and sums of rates. */
struct route_totals {
    double loss_out, loss_in, rtt_ms, mbit, capacity_mbit;
    enum hnc_limit limit;
    bool capacity_known; /* of all; otherwise that is only the least that it can be */
};

struct route_totals hnc_route_totals(const struct route_hop *hop);

/* Sets `reached`, `worst` and `cause`. */
void hnc_route_judge(struct route *route);

#endif
