/* Turns a plan, whose every bit the fuzzer can flip, into a configuration of the node. */
#ifndef HNC_FUZZ_SOLO_CONFIG_H
#define HNC_FUZZ_SOLO_CONFIG_H

#include "tests/fuzz/solo_cast.h"

/* The paths that the node can list for a party. The index of one is also its id. */
enum {
    PATH_DIRECT,
    PATH_VIA_R,
    PATH_VIA_S, /* and one more relay */
    PATH_VIA_A, /* and two more */
    PATHS
};

enum peer_option {
    PEER_LISTED = BIT(0),
    PEER_CALLED = BIT(1), /* the node has its address */
    PEER_SMALL_MTU = BIT(2),
    PEER_SLOW = BIT(3),
    PEER_NO_FEEDBACK = BIT(4),
    PEER_WRONG_KEY = BIT(5),
    PEER_SHORT_KEEPALIVE = BIT(6),
};

enum flow_option {
    FLOW_LISTED = BIT(0),
    FLOW_WIDE = BIT(1), /* it lists all of its parties on each side, and not only the first */
    FLOW_ONE_WAY = BIT(2),
    FLOW_ORDERED = BIT(3),
    FLOW_SPREAD = BIT(4),
    FLOW_PARITY = BIT(5),
};

enum node_option {
    NODE_RELAYS = BIT(0),
    NODE_BACKWARDS = BIT(1), /* it lists its peers and flows in reverse */
    NODE_LITTLE_MEMORY = BIT(2),
};

struct plan {
    unsigned node;
    unsigned peers[PARTIES];
    unsigned paths[PARTIES]; /* a bit for each listed path, and then one for each backup */
    unsigned flows[LISTED_FLOWS];
};

/* A configuration, with all that it points to. */
struct config {
    struct hnc_node_config node;
    struct hnc_peer_config peers[PARTIES]; /* by party; `size` is 0 for one that is not listed */
    struct hnc_path_config paths[PARTIES][PATHS];
    struct hnc_flow_config flows[LISTED_FLOWS]; /* likewise by flow */
    struct hnc_hop hops[LISTED_FLOWS][2][2];
    const struct hnc_peer_config *peer_list[PARTIES];
    const struct hnc_path_config *path_lists[PARTIES][PATHS];
    const struct hnc_flow_config *flow_list[LISTED_FLOWS];
    size_t peer_index[PARTIES], flow_index[LISTED_FLOWS]; /* in the lists, or HNC_NONE */
};

/* Leaves out the paths and hops that need a peer which is not listed. It may still be invalid. */
void config_make(struct config *config, const struct plan *plan);

/* The nodes of a path through relays, from the node to `party`. */
struct source_route config_route(unsigned party, unsigned path);

#endif
