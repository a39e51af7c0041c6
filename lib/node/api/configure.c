/* The public functions that change a node's peers, paths and flows. */
#include "node/api/reload.h"
#include "node/api/state.h"
#include "node/config/change.h"
#include "node/config/reload.h"

int hnc_node_configure(hnc_node *node, const struct hnc_node_config *config, uint64_t now)
{
    return hnc_reload(node_enter(node, now), config, NULL, NULL);
}

int hnc_node_reload(hnc_node *node, const struct hnc_node_config *config, size_t *peer_handles,
                    size_t *flow_handles, uint64_t now)
{
    return hnc_reload(node_enter(node, now), config, peer_handles, flow_handles);
}

int hnc_node_put_peer(hnc_node *node, const struct hnc_peer_config *config, size_t *peer,
                      uint64_t now)
{
    struct change change;
    struct peer *put = NULL;
    if (!node->identity.name[0])
        return HNC_INVALID;
    hnc_change_begin(&change, node_enter(node, now));
    int status = hnc_change_end(&change, hnc_peer_change_put(&change, config, &put));
    if (status == HNC_OK && peer)
        *peer = put->handle;
    return status;
}

int hnc_node_remove_peer(hnc_node *node, size_t peer, uint64_t now)
{
    struct change change;
    struct peer *of = peer_at_handle(&node->peers, peer);
    if (!of)
        return HNC_INVALID;
    hnc_change_begin(&change, node_enter(node, now));
    return hnc_change_end(&change, hnc_change_remove_peer(&change, of));
}

int hnc_node_put_path(hnc_node *node, size_t peer, const struct hnc_path_config *config,
                      const struct hnc_path *address, uint64_t now)
{
    struct change change;
    struct peer *of = peer_at_handle(&node->peers, peer);
    if (!of)
        return HNC_INVALID;
    hnc_change_begin(&change, node_enter(node, now));
    struct peer_change *staged = hnc_peer_change_of(&change, of);
    int status = staged ? hnc_peer_change_put_path(&change, staged, config) : HNC_NO_MEMORY;
    size_t place = status == HNC_OK ? hnc_peer_change_find_path(staged, config->id) : HNC_NONE;
    if (status == HNC_OK && address && staged->next.paths[place].source_route.count)
        status = HNC_INVALID;
    status = hnc_change_end(&change, status);
    return status == HNC_OK && address ? hnc_node_set_address(node, peer, place, address, now)
                                       : status;
}

int hnc_node_remove_path(hnc_node *node, size_t peer, uint64_t id, uint64_t now)
{
    struct change change;
    struct peer *of = peer_at_handle(&node->peers, peer);
    if (!of)
        return HNC_INVALID;
    hnc_change_begin(&change, node_enter(node, now));
    struct peer_change *staged = hnc_peer_change_of(&change, of);
    return hnc_change_end(&change,
                          staged ? hnc_peer_change_remove_path(staged, id) : HNC_NO_MEMORY);
}

int hnc_node_put_flow(hnc_node *node, const struct hnc_flow_config *config, size_t *flow,
                      uint64_t now)
{
    struct change change;
    struct flow *put = NULL;
    hnc_change_begin(&change, node_enter(node, now));
    int status =
        hnc_change_end(&change, hnc_flow_change_put(&change, config, &node->peers.handles, &put));
    if (status == HNC_OK && flow)
        *flow = put->handle;
    return status;
}

int hnc_node_remove_flow(hnc_node *node, size_t flow, uint64_t now)
{
    struct change change;
    struct flow *of = flow_at_handle(&node->flows, flow);
    if (!of)
        return HNC_INVALID;
    hnc_change_begin(&change, node_enter(node, now));
    return hnc_change_end(&change, hnc_flow_change_remove(&change, of));
}

int hnc_node_set_address(hnc_node *node, size_t peer, size_t path, const struct hnc_path *address,
                         uint64_t now)
{
    const struct peer *of = peer_at_handle(&node->peers, peer);
    if (!of)
        return HNC_INVALID;
    size_t direct = hnc_via_paths_direct_index(of->via_paths, path);
    if (direct >= HNC_MAX(of->paths->listed, (unsigned)!of->via_paths->listed))
        return HNC_INVALID;
    node_enter(node, now);
    hnc_path_give_address(of->paths->at[direct], address);
    if (address)
        path_check(of->paths->at[direct]);
    return HNC_OK;
}

int hnc_node_set_path(hnc_node *node, size_t peer, const struct hnc_path *path, uint64_t now)
{
    return hnc_node_set_address(node, peer, 0, path, now);
}
