#include "node/config/check.h"

#include "util/sized.h"

#include <math.h>
#include <string.h>

#define LEAST_MEMORY (256U << 10)
/* The size of each structure in the first release that had it. */
#define LEAST_PATH_CONFIG SIZE_WITH(struct hnc_path_config, backup)
#define LEAST_PEER_CONFIG SIZE_WITH(struct hnc_peer_config, verify_header)
#define LEAST_FLOW_CONFIG SIZE_WITH(struct hnc_flow_config, dimension_reserve)
#define LEAST_NODE_CONFIG SIZE_WITH(struct hnc_node_config, flow_count)

static bool is_name(const char *name)
{
    return name && name[0] && strnlen(name, HNC_MAX_NAME + 1) <= HNC_MAX_NAME;
}

static bool are_limits(unsigned mtu, double rate_mbit, unsigned keepalive_ms)
{
    return keepalive_ms <= HNC_MAX_KEEPALIVE_MS && mtu >= HNC_MIN_MTU && mtu <= HNC_MAX_MTU &&
           rate_mbit >= 0 && isfinite(rate_mbit);
}

bool hnc_config_read_node(const struct hnc_node_config *given, struct hnc_node_config *node)
{
    sized_read(node, sizeof *node, given);
    return node->size >= LEAST_NODE_CONFIG && is_name(node->name) &&
           node->memory_bytes >= LEAST_MEMORY && (!node->peer_count || node->peers) &&
           (!node->flow_count || node->flows);
}

static bool has_one_key(const struct hnc_peer_config *peer)
{
    if (!peer->public_key)
        return peer->key != NULL;
    return !peer->key && !peer->accept_key && peer->feedback && peer->mtu >= HNC_MIN_PUBLIC_MTU;
}

bool hnc_config_read_peer(const struct hnc_peer_config *given, struct hnc_peer_config *peer)
{
    sized_read(peer, sizeof *peer, given);
    return peer->size >= LEAST_PEER_CONFIG && is_name(peer->name) && has_one_key(peer) &&
           are_limits(peer->mtu, peer->rate_mbit, peer->keepalive_ms) &&
           peer->redundancy <= HNC_MAX_REDUNDANCY && peer->path_count <= HNC_MAX_PATHS &&
           (!peer->path_count || peer->paths);
}

bool hnc_config_read_path(const struct hnc_path_config *given, struct hnc_path_config *path)
{
    sized_read(path, sizeof *path, given);
    if (path->size < LEAST_PATH_CONFIG ||
        !are_limits(path->mtu, path->rate_mbit, path->keepalive_ms) ||
        path->via_count > HNC_MAX_VIA || (path->via_count && !path->via))
        return false;
    for (size_t i = 0; i < path->via_count; i++)
        if (!is_name(path->via[i]))
            return false;
    return true;
}

static bool are_hops(const struct hnc_hop *hops, size_t count)
{
    if (count > HNC_MAX_FLOW_PEERS || (count && !hops))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (!(hops[i].share > 0 && hops[i].share <= 1))
            return false;
        for (size_t j = 0; j < i; j++)
            if (hops[j].peer == hops[i].peer)
                return false;
    }
    return true;
}

bool hnc_config_read_flow(const struct hnc_flow_config *given, struct hnc_flow_config *flow)
{
    sized_read(flow, sizeof *flow, given);
    if (flow->size < LEAST_FLOW_CONFIG || !is_name(flow->name) ||
        !are_hops(flow->from, flow->from_count) || !are_hops(flow->to, flow->to_count))
        return false;
    if (!flow->key && !config_has_remote_end(flow))
        return flow->from_count && flow->to_count;
    return flow->from_count + flow->to_count > 0 && flow->latency_ms > 0 &&
           flow->latency_ms <= HNC_MAX_LATENCY_MS &&
           flow->dimension_parity <= HNC_MAX_DIMENSION_PARITY &&
           flow->generation <= HNC_MAX_ROWS - 2 * flow->dimension_parity &&
           flow->symbol_parity <= HNC_MAX_SYMBOL_PARITY &&
           flow->dimension_reserve <= flow->dimension_parity;
}
