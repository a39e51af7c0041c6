/* Opens, changes and closes a flow, whoever owns it. */
#ifndef HNC_NODE_FORWARD_FLOWS_H
#define HNC_NODE_FORWARD_FLOWS_H

#include "node/flow/flow.h"

/*
 * The flow has no settings and no hops yet. Unless `lifetime` is 0, it closes by itself that long
 * after the last flow_keep(). NULL without memory.
 */
struct flow *hnc_flows_open(struct context *context, uint64_t id, enum flow_owner owner,
                            uint64_t lifetime);

/*
 * Gives the flow new settings, and the hops of two lists built with hnc_next_hops_append(). A flow
 * with a remote end takes its hops from the paths to that peer, and ignores the lists.
 */
void hnc_flows_apply(struct flow *flow, const struct flow_settings *settings, struct hops *from,
                     struct hops *to);

void hnc_flows_close(struct flow *flow);

#endif
