#include "node/config/check.h"

#include "node/base/context.h"

#include <math.h>
#include <string.h>

#define LEAST_MEMORY (256U << 10)
/* The size of each in the first release that had it. */
#define LEAST_PATH_CONFIG SIZE_WITH(struct hnc_path_config, backup)
#define LEAST_PEER_CONFIG SIZE_WITH(struct hnc_peer_config, verify_header)
#define LEAST_FLOW_CONFIG SIZE_WITH(struct hnc_flow_config, dimension_reserve)
#define LEAST_NODE_CONFIG SIZE_WITH(struct hnc_node_config, flow_count)

static bool are_limits(unsigned mtu, double rate_mbit, unsigned keepalive_ms)
{
    return keepalive_ms <= HNC_MAX_KEEPALIVE_MS && mtu >= HNC_MIN_MTU && mtu <= HNC_MAX_MTU &&
           rate_mbit >= 0 && isfinite(rate_mbit);
}

static bool are_paths(const struct hnc_peer_config *peer)
{
    if (peer->path_count > HNC_MAX_PATHS || (peer->path_count && (!peer->paths || !peer->feedback)))
        return false;
    for (size_t i = 0; i < peer->path_count; i++) {
        struct hnc_path_config path = config_path(peer, i);
        if (path.size < LEAST_PATH_CONFIG ||
            !are_limits(path.mtu, path.rate_mbit, path.keepalive_ms))
            return false;
        for (size_t j = 0; j < i; j++)
            if (config_path(peer, j).id == path.id)
                return false;
    }
    return true;
}

static bool is_name(const char *name)
{
    return name && name[0] && strnlen(name, HNC_MAX_NAME + 1) <= HNC_MAX_NAME;
}

/* How often a name is among the relays of a peer's paths, up to one of them. */
static unsigned count_via(const struct hnc_peer_config *peer, size_t last, size_t relay,
                          const char *name)
{
    unsigned count = 0;
    for (size_t i = 0; i <= last; i++) {
        struct hnc_path_config path = config_path(peer, i);
        for (size_t j = 0; j < (i < last ? path.via_count : relay); j++)
            count += !strcmp(path.via[j], name);
    }
    return count;
}

static bool are_relays(const struct hnc_peer_config *peer, const char *node)
{
    for (size_t i = 0; i < peer->path_count; i++) {
        struct hnc_path_config path = config_path(peer, i);
        if (peer->public_key ? path.mtu < HNC_MIN_PUBLIC_MTU : path.via_count > 0)
            return false;
        if (path.via_count > HNC_MAX_VIA || (path.via_count && !path.via))
            return false;
        for (size_t j = 0; j < path.via_count; j++)
            if (!is_name(path.via[j]) || !strcmp(path.via[j], node) ||
                !strcmp(path.via[j], peer->name) || count_via(peer, i, j, path.via[j]))
                return false;
    }
    return true;
}

static bool has_one_key(const struct hnc_peer_config *peer, const struct hnc_node_config *node)
{
    if (!peer->public_key)
        return peer->key != NULL;
    return !peer->key && !peer->accept_key && node->private_key && peer->feedback &&
           peer->mtu >= HNC_MIN_PUBLIC_MTU;
}

/* A peer of the node's own name would share a key between the two directions. */
static bool is_peer(const struct hnc_peer_config *peer, const struct hnc_node_config *node)
{
    return peer->size >= LEAST_PEER_CONFIG && is_name(peer->name) &&
           strcmp(peer->name, node->name) != 0 && has_one_key(peer, node) &&
           are_limits(peer->mtu, peer->rate_mbit, peer->keepalive_ms) && are_paths(peer) &&
           are_relays(peer, node->name) && peer->redundancy <= HNC_MAX_REDUNDANCY;
}

static bool are_hops(const struct hnc_hop *hops, size_t count, size_t peers)
{
    if (count > HNC_MAX_FLOW_PEERS || (count && !hops))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (hops[i].peer >= peers || !(hops[i].share > 0 && hops[i].share <= 1))
            return false;
        for (size_t j = 0; j < i; j++)
            if (hops[j].peer == hops[i].peer)
                return false;
    }
    return true;
}

size_t hnc_config_remote_end(const struct hnc_flow_config *flow,
                             const struct hnc_node_config *config)
{
    if (flow->key || flow->from_count + flow->to_count != 1)
        return HNC_NONE;
    size_t peer = flow->from_count ? flow->from[0].peer : flow->to[0].peer;
    return config_peer(config, peer).public_key ? peer : HNC_NONE;
}

/* Whether each of these peers can be a neighbour. */
static bool are_direct(const struct hnc_hop *hops, size_t count,
                       const struct hnc_node_config *config)
{
    for (size_t i = 0; i < count; i++) {
        struct hnc_peer_config peer = config_peer(config, hops[i].peer);
        bool direct = !peer.path_count;
        for (size_t j = 0; j < peer.path_count; j++)
            direct |= !config_path(&peer, j).via_count;
        if (!direct)
            return false;
    }
    return true;
}

static bool is_flow(const struct hnc_flow_config *flow, const struct hnc_node_config *config)
{
    size_t peers = config->peer_count;
    if (flow->size < LEAST_FLOW_CONFIG || !is_name(flow->name) ||
        !are_hops(flow->from, flow->from_count, peers) ||
        !are_hops(flow->to, flow->to_count, peers))
        return false;
    bool has_remote_end = hnc_config_remote_end(flow, config) != HNC_NONE;
    if (!has_remote_end && (!are_direct(flow->from, flow->from_count, config) ||
                            !are_direct(flow->to, flow->to_count, config)))
        return false;
    if (!flow->key && !has_remote_end)
        return flow->from_count && flow->to_count;
    return flow->from_count + flow->to_count > 0 && flow->latency_ms > 0 &&
           flow->latency_ms <= HNC_MAX_LATENCY_MS &&
           flow->dimension_parity <= HNC_MAX_DIMENSION_PARITY &&
           flow->generation <= HNC_MAX_ROWS - 2 * flow->dimension_parity &&
           flow->symbol_parity <= HNC_MAX_SYMBOL_PARITY &&
           flow->dimension_reserve <= flow->dimension_parity;
}

static bool is_valid(const struct hnc_node_config *config)
{
    if (config->size < LEAST_NODE_CONFIG || !is_name(config->name) ||
        config->memory_bytes < LEAST_MEMORY || (config->peer_count && !config->peers) ||
        (config->flow_count && !config->flows))
        return false;
    for (size_t i = 0; i < config->peer_count; i++) {
        struct hnc_peer_config peer = config_peer(config, i);
        if (!is_peer(&peer, config))
            return false;
    }
    for (size_t i = 0; i < config->flow_count; i++) {
        struct hnc_flow_config flow = config_flow(config, i);
        if (!is_flow(&flow, config))
            return false;
    }
    return true;
}

bool hnc_config_read(const struct hnc_node_config *given, struct hnc_node_config *config)
{
    sized_read(config, sizeof *config, given);
    return is_valid(config);
}
