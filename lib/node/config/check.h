/* Reads the configuration that the caller wants, at this library's sizes, and checks it. */
#ifndef HNC_NODE_CONFIG_CHECK_H
#define HNC_NODE_CONFIG_CHECK_H

#include "hnc/node.h"
#include "util/sized.h"

/* Returns whether it is valid in itself. All else here takes only a `config` that is. */
bool hnc_config_read(const struct hnc_node_config *given, struct hnc_node_config *config);

/* The peer at the other end of a flow that takes its keys from their handshake, or HNC_NONE. */
size_t hnc_config_remote_end(const struct hnc_flow_config *flow,
                             const struct hnc_node_config *config);

static inline struct hnc_peer_config config_peer(const struct hnc_node_config *config, size_t index)
{
    struct hnc_peer_config peer;
    sized_read(&peer, sizeof peer, config->peers[index]);
    return peer;
}

static inline struct hnc_flow_config config_flow(const struct hnc_node_config *config, size_t index)
{
    struct hnc_flow_config flow;
    sized_read(&flow, sizeof flow, config->flows[index]);
    return flow;
}

static inline struct hnc_path_config config_path(const struct hnc_peer_config *peer, size_t index)
{
    struct hnc_path_config path;
    sized_read(&path, sizeof path, peer->paths[index]);
    return path;
}

#endif
