/* Applies a configuration in two steps: all that can fail, and then all that changes anything. */
#ifndef HNC_NODE_CONFIG_CONFIGURE_H
#define HNC_NODE_CONFIG_CONFIGURE_H

#include "node/base/context.h"

/* Applies all that hnc_config_read() has passed, or none. Returns an hnc_status. */
int hnc_configure(struct context *context, const struct hnc_node_config *config);

/* Frees every peer and flow, at the node's end. */
void hnc_configure_nothing(struct context *context);

#endif
