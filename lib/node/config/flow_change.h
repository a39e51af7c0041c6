/* What a change does to one listed flow. */
#ifndef HNC_NODE_CONFIG_FLOW_CHANGE_H
#define HNC_NODE_CONFIG_FLOW_CHANGE_H

#include "node/config/peer_change.h"

struct flow_change {
    struct list in_change;
    struct flow *flow;
    enum change_kind kind;
    struct flow_settings settings;
    struct hops from, to;
};

/* The functions that return an int return an hnc_status. */

/*
 * Adds a flow, or changes the one of that name. Its hops name peers by their places in `peers`. It
 * comes after those peers have been changed, since it may take its keys from one.
 */
int hnc_flow_change_put(struct change *change, const struct hnc_flow_config *given,
                        const struct handles *peers, struct flow **flow);
int hnc_flow_change_remove(struct change *change, struct flow *flow);

/* Frees it, and the flow too if that is removed. */
void hnc_flow_change_commit(struct flow_change *staged);

/* Frees it, and the flow too if that was to be added. */
void hnc_flow_change_abandon(struct flow_change *staged);

#endif
