/* A reload that keeps the handles. This is for hncd, and no part of libhnc's interface. */
#ifndef HNC_NODE_API_RELOAD_H
#define HNC_NODE_API_RELOAD_H

#include <hnc/node.h>

/*
 * As hnc_node_configure(), but every peer and flow that stays keeps its handle. On success the two
 * arrays, which are not NULL, hold the handles of those in `config`, in its order.
 */
int hnc_node_reload(hnc_node *node, const struct hnc_node_config *config, size_t *peer_handles,
                    size_t *flow_handles, uint64_t now);

#endif
