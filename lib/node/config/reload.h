/* Applies a whole configuration, as one change that holds its difference from the running one. */
#ifndef HNC_NODE_CONFIG_RELOAD_H
#define HNC_NODE_CONFIG_RELOAD_H

#include "node/base/context.h"

/*
 * Returns an hnc_status. Each peer and flow keeps its handle, and those of the configuration are
 * written in its order. If the two arrays are NULL, the handles become their places in it instead.
 */
int hnc_reload(struct context *context, const struct hnc_node_config *given, size_t *peer_handles,
               size_t *flow_handles);

#endif
