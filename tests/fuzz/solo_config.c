#include "tests/fuzz/solo_config.h"

#include <string.h>

#define MOST_RELAYS 3U

/* Path i has i relays. */
static const unsigned relays[PATHS][MOST_RELAYS] = {
    [PATH_VIA_R] = {PARTY_R},
    [PATH_VIA_S] = {PARTY_S, USUAL_PARTIES},
    [PATH_VIA_A] = {PARTY_A, USUAL_PARTIES + 1, USUAL_PARTIES + 2},
};

struct source_route config_route(unsigned party, unsigned path)
{
    struct source_route route = {path + 2, {cast.id}};
    for (unsigned i = 0; i < path; i++)
        route.nodes[i + 1] = cast.parties[relays[path][i]].id;
    route.nodes[path + 1] = cast.parties[party].id;
    return route;
}

static void add_paths(struct config *config, const struct plan *plan, unsigned party)
{
    static const char *names[PATHS][MOST_RELAYS];
    struct hnc_peer_config *peer = &config->peers[party];
    for (unsigned i = 0; plan->paths[party] && i < PATHS; i++) {
        if (!(plan->paths[party] & BIT(i)) || (i && !(plan->peers[relays[i][0]] & PEER_LISTED)))
            continue;
        for (unsigned j = 0; j < i; j++)
            names[i][j] = cast.parties[relays[i][j]].name;
        config->paths[party][i] = (struct hnc_path_config){
            .size = sizeof(struct hnc_path_config),
            .id = i,
            .mtu = peer->mtu,
            .rate_mbit = i ? 0 : peer->rate_mbit,
            .backup = plan->paths[party] & BIT(PATHS + i),
            .via = i ? names[i] : NULL,
            .via_count = i,
        };
        config->path_lists[party][peer->path_count++] = &config->paths[party][i];
    }
}

static void add_peer(struct config *config, const struct plan *plan, unsigned party)
{
    const struct cast_party *role = &cast.parties[party];
    unsigned options = plan->peers[party];
    config->peer_index[party] = HNC_NONE;
    if (!(options & PEER_LISTED))
        return;
    const struct cast_party *owner =
        &cast.parties[options & PEER_WRONG_KEY ? (party + 1) % PARTIES : party];
    unsigned least_mtu = role->has_public_key ? HNC_MIN_PUBLIC_MTU : HNC_MIN_MTU;
    config->peers[party] = (struct hnc_peer_config){
        .size = sizeof(struct hnc_peer_config),
        .name = role->name,
        .key = role->has_public_key ? NULL : owner->link_key,
        .public_key = role->has_public_key ? owner->pair.public_key : NULL,
        .mtu = options & PEER_SMALL_MTU ? least_mtu : 1500,
        .rate_mbit = options & PEER_SLOW ? 0.1 : 0,
        .redundancy = -1,
        .feedback = !(options & PEER_NO_FEEDBACK),
        .paths = config->path_lists[party],
        .keepalive_ms = options & PEER_SHORT_KEEPALIVE ? 300 : 0,
    };
    add_paths(config, plan, party);
    config->peer_index[party] = config->node.peer_count;
    config->peer_list[config->node.peer_count++] = &config->peers[party];
}

static size_t make_hops(const struct config *config, unsigned parties, bool wide,
                        struct hnc_hop *hops)
{
    size_t count = 0;
    for (unsigned party = 0; party < USUAL_PARTIES && (wide || !count); party++)
        if (parties & BIT(party) && config->peer_index[party] != HNC_NONE)
            hops[count++] = (struct hnc_hop){config->peer_index[party], 1};
    return count;
}

static void add_flow(struct config *config, const struct plan *plan, unsigned flow)
{
    const struct cast_flow *role = &cast.flows[flow];
    unsigned options = plan->flows[flow];
    config->flow_index[flow] = HNC_NONE;
    if (!(options & FLOW_LISTED))
        return;
    size_t from_count = make_hops(config, role->from, options & FLOW_WIDE, config->hops[flow][0]);
    size_t to_count = make_hops(config, role->to, options & FLOW_WIDE, config->hops[flow][1]);
    if ((role->from && !from_count) || (role->to && !to_count))
        return;
    config->flows[flow] = (struct hnc_flow_config){
        .size = sizeof(struct hnc_flow_config),
        .name = role->name,
        .key = role->has_key && flow != FLOW_RELAY ? role->key : NULL,
        .from = config->hops[flow][0],
        .from_count = from_count,
        .to = config->hops[flow][1],
        .to_count = to_count,
        .spread = options & FLOW_SPREAD,
        .one_way = options & FLOW_ONE_WAY,
        .ordered = options & FLOW_ORDERED,
        .latency_ms = 100,
        .dimension_parity = options & FLOW_PARITY ? 2 : 0,
        .symbol_parity = options & FLOW_PARITY ? 2 : 0,
    };
    config->flow_index[flow] = config->node.flow_count;
    config->flow_list[config->node.flow_count++] = &config->flows[flow];
}

void config_make(struct config *config, const struct plan *plan)
{
    bool backwards = plan->node & NODE_BACKWARDS;
    memset(config, 0, sizeof *config);
    config->node = (struct hnc_node_config){
        .size = sizeof config->node,
        .name = cast.name,
        .memory_bytes = plan->node & NODE_LITTLE_MEMORY ? 256U << 10 : 16U << 20,
        .peers = config->peer_list,
        .flows = config->flow_list,
        .private_key = cast.pair.private_key,
        .relay = plan->node & NODE_RELAYS,
    };
    for (unsigned i = 0; i < PARTIES; i++)
        add_peer(config, plan, backwards ? PARTIES - 1 - i : i);
    for (unsigned i = 0; i < LISTED_FLOWS; i++)
        add_flow(config, plan, backwards ? LISTED_FLOWS - 1 - i : i);
}
