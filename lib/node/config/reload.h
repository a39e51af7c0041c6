/* Applies a whole configuration as one change: its difference from the running configuration. */
#ifndef HNC_NODE_CONFIG_RELOAD_H
#define HNC_NODE_CONFIG_RELOAD_H

#include "node/base/context.h"

/*
 * Returns an hnc_status. Surviving peers and flows keep their handles, and the two arrays receive
 * the handles in the order of the configuration. If the arrays are NULL, the handles are renumbered
 * to match that order instead.
 */
int hnc_reload(struct context *context, const struct hnc_node_config *given, size_t *peer_handles,
               size_t *flow_handles);

#endif
