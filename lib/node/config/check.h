/*
 * Copies the caller's configuration structures at this library's sizes, and validates each one in
 * isolation.
 */
#ifndef HNC_NODE_CONFIG_CHECK_H
#define HNC_NODE_CONFIG_CHECK_H

#include "hnc/node.h"

/* Each function returns whether `given`, which may be NULL, is valid. The copy is shallow. */

/* Does not check the node's peers and flows. */
bool hnc_config_read_node(const struct hnc_node_config *given, struct hnc_node_config *node);

/* Does not check the peer's paths. */
bool hnc_config_read_peer(const struct hnc_peer_config *given, struct hnc_peer_config *peer);

bool hnc_config_read_path(const struct hnc_path_config *given, struct hnc_path_config *path);

/* Does not check that the flow's peers exist. */
bool hnc_config_read_flow(const struct hnc_flow_config *given, struct hnc_flow_config *flow);

/* Whether a flow has its keys from its one peer, which then needs a public key. */
static inline bool config_has_remote_end(const struct hnc_flow_config *flow)
{
    return !flow->key && flow->from_count + flow->to_count == 1;
}

#endif
