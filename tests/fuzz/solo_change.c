/*
 * Each function makes one call, and edits `plan` to what the node has if that succeeds. A peer or a
 * flow that is not running has the handle HNC_NONE, which the node must refuse.
 */
#include "tests/fuzz/solo_change.h"

#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/solo_steps.h"

static struct config config;

/* A running peer or flow must keep its handle, and a new one must get one that is free. */
static void take_handle(size_t *handles, size_t count, size_t own, size_t handle)
{
    FUZZ_CHECK(handle != HNC_NONE && (handles[own] == HNC_NONE || handles[own] == handle));
    for (size_t i = 0; i < count; i++)
        FUZZ_CHECK(i == own || handles[i] != handle);
    handles[own] = handle;
}

static int put_peer(struct plan *plan, unsigned choice)
{
    unsigned party = take_party();
    size_t handle = HNC_NONE;
    plan->peers[party] = (plan->peers[party] ^ BIT(choice % 8)) | PEER_LISTED;
    config_make(&config, plan);
    int status = hnc_node_put_peer(solo.node, &config.peers[party], &handle, solo.now);
    if (status != HNC_OK)
        return status;
    take_handle(solo.peer_handles, PARTIES, party, handle);
    solo_give_address(plan, &config, party);
    return status;
}

static int remove_peer(struct plan *plan, unsigned choice)
{
    unsigned party = choice < 12 ? choice % USUAL_PARTIES : take_party();
    int status = hnc_node_remove_peer(solo.node, solo.peer_handles[party], solo.now);
    FUZZ_CHECK(status != HNC_OK || solo.peer_handles[party] != HNC_NONE);
    plan->peers[party] &= ~(unsigned)PEER_LISTED;
    if (status == HNC_OK)
        solo.peer_handles[party] = HNC_NONE;
    return status;
}

static int put_path(struct plan *plan, unsigned choice)
{
    unsigned party = choice & 8 ? take_party() : PARTY_B;
    unsigned path = choice % PATHS;
    struct hnc_path address = solo_address(party);
    plan->paths[party] &= ~BIT(PATHS + path);
    plan->paths[party] |= BIT(path) | (choice & 4 ? BIT(PATHS + path) : 0);
    config_make(&config, plan);
    if (!config.paths[party][path].size)
        return HNC_INVALID;
    bool calls = path == PATH_DIRECT && plan->peers[party] & PEER_CALLED;
    return hnc_node_put_path(solo.node, solo.peer_handles[party], &config.paths[party][path],
                             calls ? &address : NULL, solo.now);
}

static int remove_path(struct plan *plan, unsigned choice)
{
    unsigned party = choice & 8 ? take_party() : PARTY_B;
    plan->paths[party] &= ~BIT(choice % PATHS);
    return hnc_node_remove_path(solo.node, solo.peer_handles[party], choice % PATHS, solo.now);
}

/* Turns hops from places in the configuration into handles. */
static void use_handles(struct hnc_hop *hops, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        unsigned party = 0;
        while (config.peer_index[party] != hops[i].peer)
            party++;
        hops[i].peer = solo.peer_handles[party];
    }
}

static int put_flow(struct plan *plan, unsigned choice)
{
    unsigned flow = take_flow() % LISTED_FLOWS;
    size_t handle = HNC_NONE;
    plan->flows[flow] = (plan->flows[flow] ^ BIT(choice % 8)) | FLOW_LISTED;
    config_make(&config, plan);
    if (!config.flows[flow].size)
        return HNC_INVALID;
    use_handles(config.hops[flow][0], config.flows[flow].from_count);
    use_handles(config.hops[flow][1], config.flows[flow].to_count);
    int status = hnc_node_put_flow(solo.node, &config.flows[flow], &handle, solo.now);
    if (status == HNC_OK)
        take_handle(solo.flow_handles, LISTED_FLOWS, flow, handle);
    return status;
}

static int remove_flow(struct plan *plan, unsigned choice)
{
    unsigned flow = choice < 12 ? choice % USUAL_FLOWS : take_flow() % LISTED_FLOWS;
    int status = hnc_node_remove_flow(solo.node, solo.flow_handles[flow], solo.now);
    FUZZ_CHECK((status == HNC_OK) == (solo.flow_handles[flow] != HNC_NONE));
    plan->flows[flow] &= ~(unsigned)FLOW_LISTED;
    solo.flow_handles[flow] = HNC_NONE;
    return status;
}

void step_change(void)
{
    static int (*const changes[])(struct plan *, unsigned) = {
        put_peer, remove_peer, put_path, remove_path, put_flow, remove_flow,
    };
    struct plan plan = solo.plan;
    unsigned choice = take(1);
    solo.changing = true;
    int status = changes[choice / 16 % HNC_COUNT(changes)](&plan, choice % 16);
    solo.changing = false;
    solo.work += 2;
    FUZZ_CHECK(status == HNC_OK || status == HNC_INVALID);
    if (status != HNC_OK)
        return;
    config_make(&config, &plan);
    solo_adopt(&plan, &config);
}
