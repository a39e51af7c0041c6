#include "tests/sim/sim.h"

/* A configuration and all that it points to. It is freed at once: the node must copy it. */
struct draft {
    struct hnc_node_config config;
    uint8_t private_key[HNC_KEY_BYTES];
    const struct hnc_peer_config *peer_list[SIM_MAX_PEERS];
    const struct hnc_flow_config *flow_list[SIM_MAX_FLOWS];
    struct draft_peer {
        struct sim_end *end;
        struct hnc_peer_config config;
        struct hnc_path_config paths[HNC_MAX_PATHS];
        const struct hnc_path_config *path_list[HNC_MAX_PATHS];
        uint8_t key[HNC_KEY_BYTES], accept_key[HNC_KEY_BYTES], public_key[HNC_KEY_BYTES];
    } peers[SIM_MAX_PEERS];
    struct draft_flow {
        struct sim_member *member;
        struct hnc_flow_config config;
        uint8_t key[HNC_KEY_BYTES], accept_key[HNC_KEY_BYTES];
        struct hnc_hop from[SIM_MAX_PEERS], to[SIM_MAX_PEERS];
    } flows[SIM_MAX_FLOWS];
};

static void list_path(struct draft_peer *peer, struct hnc_path_config path, bool listed)
{
    size_t at = peer->config.path_count;
    if (at == HNC_MAX_PATHS)
        sim_die("too many paths");
    peer->paths[at] = path;
    peer->paths[at].size = sizeof path;
    peer->path_list[at] = &peer->paths[at];
    peer->config.path_count += listed;
}

static void draft_vias(struct draft_peer *peer, const struct sim_end *end)
{
    if (end->via_count && !end->unlinked && end->calls && !end->path_count)
        list_path(peer, (struct hnc_path_config){.mtu = end->config.mtu, .backup = end->backup},
                  true);
    for (unsigned i = 0; i < end->via_count; i++)
        list_path(peer,
                  (struct hnc_path_config){.id = HNC_MAX_PATHS + i,
                                           .mtu = end->config.mtu,
                                           .backup = end->vias[i].backup,
                                           .via = end->vias[i].names,
                                           .via_count = end->vias[i].count},
                  !end->vias[i].unlisted);
}

static void draft_peer(struct draft *draft, struct sim_end *end)
{
    struct draft_peer *peer = &draft->peers[draft->config.peer_count];
    peer->end = end;
    peer->config = end->config;
    peer->config.name = end->far->node->name;
    peer->config.key = sim_key(end->key, peer->key);
    peer->config.accept_key = sim_key(end->accept_key, peer->accept_key);
    if (end->public_key) {
        hnc_public_key(sim_key(end->public_key, peer->key), peer->public_key);
        peer->config.key = NULL;
        peer->config.public_key = peer->public_key;
    }
    peer->config.paths = peer->path_list;
    for (unsigned i = 0; end->calls && i < end->path_count; i++) {
        const struct sim_end *path = end->paths[i];
        list_path(peer,
                  (struct hnc_path_config){.id = i,
                                           .mtu = path->config.mtu,
                                           .rate_mbit = path->config.rate_mbit,
                                           .backup = path->backup},
                  !path->unlisted);
    }
    draft_vias(peer, end);
    draft->peer_list[draft->config.peer_count++] = &peer->config;
}

static size_t draft_hops(const struct draft *draft, const struct sim_hops *hops, struct hnc_hop *to)
{
    size_t count = 0;
    for (size_t i = 0; i < hops->count; i++)
        for (size_t peer = 0; peer < draft->config.peer_count; peer++)
            if (draft->peers[peer].end == hops->end[i])
                to[count++] = (struct hnc_hop){peer, hops->share[i]};
    return count;
}

static void draft_flow(struct draft *draft, struct sim_member *member)
{
    struct draft_flow *flow = &draft->flows[draft->config.flow_count];
    flow->member = member;
    flow->config = member->flow->config;
    flow->config.name = member->flow->name;
    flow->config.key = member->flow->keyless ? NULL : sim_key(member->key, flow->key);
    flow->config.accept_key = sim_key(member->accept_key, flow->accept_key);
    flow->config.from = flow->from;
    flow->config.from_count = draft_hops(draft, &member->from, flow->from);
    flow->config.to = flow->to;
    flow->config.to_count = draft_hops(draft, &member->to, flow->to);
    draft->flow_list[draft->config.flow_count++] = &flow->config;
}

static void adopt(struct sim_node *node, const struct draft *draft, uint64_t now)
{
    for (size_t i = 0; i < node->end_count; i++)
        if (node->ends[i]->absent)
            node->ends[i]->learned = (struct mask){{0}};
    node->peers_running = draft->config.peer_count;
    node->flows_running = draft->config.flow_count;
    for (size_t i = 0; i < node->flows_running; i++) {
        node->member_at[i] = draft->flows[i].member;
        node->member_at[i]->index = i;
    }
    for (size_t i = 0; i < node->peers_running; i++) {
        node->end_at[i] = draft->peers[i].end;
        node->end_at[i]->index = i;
    }
    for (size_t i = 0; i < node->peers_running; i++) {
        const struct sim_end *end = node->end_at[i];
        const struct hnc_peer_config *peer = &draft->peers[i].config;
        for (size_t j = 0; j < HNC_MAX(peer->path_count, 1U); j++) {
            if (peer->path_count && peer->paths[j]->via_count)
                continue;
            struct hnc_path path = sim_address(
                end->path_count && peer->path_count ? end->paths[peer->paths[j]->id] : end);
            if (hnc_node_set_address(node->hnc, i, j, end->calls ? &path : NULL, now) != HNC_OK)
                sim_fault(node->sim, "%s refused a path", node->name);
        }
    }
    sim_attend(node);
}

int sim_configure(struct sim_node *node)
{
    if (!node->hnc || node->asleep_until > node->sim->now)
        return HNC_INVALID;
    struct draft *draft = sim_alloc(sizeof *draft);
    draft->config = (struct hnc_node_config){
        .size = sizeof draft->config,
        .name = node->name,
        .memory_bytes = node->memory_bytes,
        .peers = draft->peer_list,
        .flows = draft->flow_list,
        .private_key = sim_key(node->private_key, draft->private_key),
        .relay = node->relay,
    };
    for (size_t i = 0; i < node->end_count; i++) {
        struct sim_end *end = node->ends[node->backwards ? node->end_count - 1 - i : i];
        if (!end->absent && end->first == end)
            draft_peer(draft, end);
    }
    for (size_t i = 0; i < node->member_count; i++) {
        struct sim_member *member = node->members[node->backwards ? node->member_count - 1 - i : i];
        if (!member->absent)
            draft_flow(draft, member);
    }
    int status = hnc_node_configure(node->hnc, &draft->config, sim_clock(node));
    if (status == HNC_OK)
        adopt(node, draft, sim_clock(node));
    free(draft);
    return status;
}
