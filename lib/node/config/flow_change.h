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
 * Adds a flow, or changes the one of that name. The flow's hops name peers by their handles in
 * `peers`. Stage changes to those peers first, since the flow may take its keys from one.
 */
int hnc_flow_change_put(struct change *change, const struct hnc_flow_config *given,
                        const struct handles *peers, struct flow **flow);
int hnc_flow_change_remove(struct change *change, struct flow *flow);

/* Applies and frees `staged`. Closes the flow if the change removes it. */
void hnc_flow_change_commit(struct flow_change *staged);

/* Frees `staged` without applying it. Closes the flow if the change was to add it. */
void hnc_flow_change_abandon(struct flow_change *staged);

#endif
