/* Peers, paths, flows and hops come and go under traffic, and the rest loses nothing. */
#include "node/api/reload.h"
#include "node/api/state.h"
#include "tests/sim/diagnosis.h"
#include "tests/sim/expect.h"

/* The requests of an exit need a few round trips, and so does each link's repair. */
#define LOSSY "rate=1000 echo=1 loss=0.03 latency=400 "

static void drop_hop(struct sim_hops *hops, const struct sim_end *end)
{
    size_t count = 0;
    for (size_t i = 0; i < hops->count; i++)
        if (hops->end[i] != end)
            hops->end[count++] = hops->end[i];
    hops->count = count;
}

enum removal {
    HOP_BY_RELOAD,
    PEER_BY_RELOAD,
    PEER_BY_HANDLE,
    REMOVALS
};

static void remove_neighbour(struct sim_flow *flow, struct sim_end *end, enum removal how)
{
    struct sim_node *node = end->node;
    drop_hop(&sim_member(flow, node->name)->from, end);
    drop_hop(&sim_member(flow, node->name)->to, end);
    end->absent = how != HOP_BY_RELOAD;
    if (how == PEER_BY_HANDLE)
        expect_equal(hnc_node_remove_peer(node->hnc, end->index, sim_clock(node)), HNC_OK);
    else
        expect_equal(sim_configure(node), HNC_OK);
    sim_attend(node);
}

static void expect_both_ways_whole(struct sim *sim, struct sim_source *source, struct sim_mark from)
{
    sim_run(sim, 2);
    expect_whole(sim_finish(source, from));
    expect_whole(sim_outcome(source->echo, from, sim_mark(sim)));
}

SIM_TEST(one_of_two_hops_goes_without_loss)
{
    static const struct {
        const char *paths, *node;
    } places[] = {{"a>r>b a>s>b", "a"}, {"a>r>b a>s>b", "b"}, {"a>q>r>b q>s>b", "q"}};
    for (size_t i = 0; i < HNC_COUNT(places); i++) {
        for (unsigned kind = 0; kind < 4 * REMOVALS; kind++) {
            struct sim *sim = begin(LOSSY "spread=%u", kind & 1);
            struct sim_flow *flow = sim_flow(sim, "f", places[i].paths);
            struct sim_source *source = sim_source(flow);
            const char *gone = kind & 2 ? "r" : "s";
            describe("%s removes %s in way %u", places[i].node, gone, kind / 4);
            sim_run(sim, 1.5);
            struct sim_mark from = sim_mark(sim);
            sim_run(sim, 0.5 + kind * 0.007);
            remove_neighbour(flow, sim_end(sim, places[i].node, gone), kind / 4);
            expect_both_ways_whole(sim, source, from);
        }
    }
}

/* The rows that were lost on the old hop move to the new one. */
SIM_TEST(a_hop_is_replaced_without_loss)
{
    struct sim *sim = begin(LOSSY "echo=0");
    struct sim_flow *flow = sim_flow(sim, "f", "a>r>b a>s>b");
    struct sim_source *source = sim_source(flow);
    flow->entry->to.count = 1;
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    sim_cut(sim_end(sim, "a", "r"), true);
    sim_run(sim, 0.05);
    flow->entry->to.end[0] = sim_end(sim, "a", "s");
    expect_equal(sim_configure(flow->entry->node), HNC_OK);
    sim_run(sim, 1);
    expect_whole(sim_finish(source, from));
}

SIM_TEST(a_path_through_a_relay_goes_and_comes_without_loss)
{
    struct sim *sim = begin(LOSSY "public_keys=1 via=1 link_mbit=30");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>b a>s>b"));
    struct sim_end *end = sim_end(sim, "a", "b");
    sim_run(sim, 2);
    hnc_node *hnc = end->node->hnc;
    struct sim_mark from = sim_mark(sim);
    for (unsigned i = 0; i < 2; i++) {
        struct hnc_path_config path = {.size = sizeof path,
                                       .id = HNC_MAX_PATHS + i,
                                       .mtu = 1500,
                                       .via = end->vias[i].names,
                                       .via_count = 1};
        expect_equal(hnc_node_remove_path(hnc, end->index, path.id, sim_clock(end->node)), HNC_OK);
        sim_attend(end->node);
        expect_equal(sim_via_stats(end, path.via[0]).via_count, 0);
        sim_run(sim, 2);
        expect_equal(hnc_node_put_path(hnc, end->index, &path, NULL, sim_clock(end->node)), HNC_OK);
        sim_attend(end->node);
        sim_run(sim, 2);
        expect(sim_via_stats(end, path.via[0]).in_use);
    }
    expect_whole(sim_finish(source, from));
}

SIM_TEST(a_direct_path_goes_and_comes_without_loss)
{
    struct sim *sim = begin(LOSSY);
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *first = sim_end(sim, "a", "b");
    struct sim_node *node = first->node;
    sim_add_uplink(first, "delay=20");
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    expect_equal(hnc_node_remove_path(node->hnc, first->index, 0, sim_clock(node)), HNC_OK);
    expect_equal(hnc_node_remove_path(node->hnc, first->index, 0, sim_clock(node)), HNC_INVALID);
    sim_attend(node);
    sim_run(sim, 2);
    expect_equal(heard_at("b", HNC_EVENT_PATH_ADDED).count, 2);
    expect_equal(heard_at("b", HNC_EVENT_PATH_REMOVED).count, 1);
    expect_between(peer_of("a", "b").rtt_ms, 40, 45);

    struct hnc_path address = sim_address(first);
    struct hnc_path_config path = {.size = sizeof path, .mtu = 1500};
    expect_equal(hnc_node_put_path(node->hnc, first->index, &path, &address, sim_clock(node)),
                 HNC_OK);
    sim_attend(node);
    expect_both_ways_whole(sim, source, from);
    expect_equal(heard_at("b", HNC_EVENT_PATH_ADDED).count, 3);
    expect_between(peer_of("a", "b").rtt_ms, 20, 25);
}

SIM_TEST(the_other_hop_takes_the_share_of_a_removed_peer)
{
    struct sim *sim = begin(LOSSY "echo=0");
    struct sim_flow *flow = sim_flow(sim, "f", "a>r>b a>s>b");
    struct sim_source *source = sim_source(flow);
    flow->entry->to.share[0] = flow->entry->to.share[1] = 0.5;
    sim_run(sim, 1.5);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 0.5);
    remove_neighbour(flow, sim_end(sim, "a", "r"), PEER_BY_HANDLE);
    sim_run(sim, 2);
    expect_whole(sim_finish(source, from));
}

SIM_TEST(an_idle_neighbour_hears_at_once_that_a_flow_is_gone)
{
    struct sim *sim = begin("rate=0");
    struct sim_member *exit = sim_member(sim_flow(sim, "f", "a>b"), "b");
    sim_run(sim, 23);
    expect_equal(flow_at("a").trouble, HNC_FINE);
    expect_equal(hnc_node_remove_flow(exit->node->hnc, exit->index, sim_clock(exit->node)), HNC_OK);
    sim_attend(exit->node);
    sim_run(sim, 0.2);
    expect_equal(flow_at("a").trouble, HNC_UNKNOWN_FLOW);
}

SIM_TEST(an_exit_hears_at_once_that_its_entry_takes_no_more_replies)
{
    struct sim *sim = begin("rate=10 echo=1");
    struct sim_flow *flow = sim_flow(sim, "f", "a>b");
    sim_play(sim_source(flow), 0, 3);
    flow->config.one_way = true;
    expect_equal(sim_configure(flow->entry->node), HNC_OK);
    sim_run(sim, 0.2);
    expect_equal(flow_at("b").trouble, HNC_UNKNOWN_FLOW);
}

static const uint8_t some_key[HNC_KEY_BYTES] = {1};

static struct hnc_peer_config peer_named(const char *name)
{
    return (struct hnc_peer_config){.size = sizeof(struct hnc_peer_config),
                                    .name = name,
                                    .key = some_key,
                                    .mtu = 1500,
                                    .feedback = true};
}

static struct hnc_flow_config flow_to(const char *name, const struct hnc_hop *to, size_t count)
{
    return (struct hnc_flow_config){.size = sizeof(struct hnc_flow_config),
                                    .name = name,
                                    .key = some_key,
                                    .to = to,
                                    .to_count = count,
                                    .latency_ms = 100};
}

static size_t count_waking(const hnc_node *hnc)
{
    size_t count = 0;
    LIST_EACH (at, &hnc->peers.waking)
        count++;
    return count;
}

SIM_TEST(a_thousand_peers_come_and_go_beside_a_stream_and_a_diagnosis)
{
    struct sim *sim = begin(LOSSY);
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_node *node = sim_node(sim, "a");
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    struct sim_diagnosis diagnosis = sim_diagnose(node, "f", 0);
    for (size_t round = 0; round < 2; round++) {
        size_t flows[1000];
        struct hnc_hop hops[HNC_COUNT(flows)];
        for (size_t i = 0; i < HNC_COUNT(flows); i++) {
            char name[16];
            (void)snprintf(name, sizeof name, "p%zu", i);
            struct hnc_peer_config peer = peer_named(name);
            struct hnc_flow_config flow = flow_to(name, &hops[i], 1);
            hops[i].share = 1;
            sim_run(sim, 0.0005);
            size_t waking = count_waking(node->hnc);
            expect_equal(hnc_node_put_peer(node->hnc, &peer, &hops[i].peer, sim_clock(node)),
                         HNC_OK);
            expect_equal(hnc_node_put_flow(node->hnc, &flow, &flows[i], sim_clock(node)), HNC_OK);
            expect_equal(count_waking(node->hnc), waking + 1);
            /* Handles are used again, so they stay small. */
            assert_in_range(hops[i].peer, 1, HNC_COUNT(flows));
            assert_in_range(flows[i], 1, HNC_COUNT(flows));
        }
        for (size_t i = 0; i < HNC_COUNT(flows); i++) {
            struct hnc_peer_stats stats;
            sim_run(sim, 0.0005);
            expect_equal(hnc_node_remove_flow(node->hnc, flows[i], sim_clock(node)), HNC_OK);
            expect_equal(hnc_node_remove_peer(node->hnc, hops[i].peer, sim_clock(node)), HNC_OK);
            expect_equal(hnc_node_peer_stats(node->hnc, hops[i].peer, &stats, sizeof stats),
                         HNC_INVALID);
            expect_equal(hnc_node_send(node->hnc, flows[i], 0, some_key, 1, sim_clock(node)),
                         HNC_INVALID);
        }
    }
    expect_equal(sim_follow(diagnosis, 10)->state, DIAGNOSIS_DONE);
    expect_both_ways_whole(sim, source, from);
}

SIM_TEST(a_reload_keeps_the_handles_and_a_change_keeps_its_own)
{
    struct sim *sim = begin("rate=0");
    struct sim_node *node = sim_flow(sim, "f", "a>b")->entry->node;
    sim_run(sim, 0.1);
    uint64_t now = sim_clock(node);
    struct hnc_peer_config peers[] = {peer_named("x"), peer_named("y"), peer_named("b")};
    struct hnc_flow_config flows[] = {flow_to("g", &(struct hnc_hop){0, 1}, 1),
                                      flow_to("f", &(struct hnc_hop){2, 1}, 1)};
    struct hnc_node_config config = {
        .size = sizeof config,
        .name = "a",
        .memory_bytes = node->memory_bytes,
        .peers = (const struct hnc_peer_config *[]){&peers[0], &peers[1], &peers[2]},
        .peer_count = 3,
        .flows = (const struct hnc_flow_config *[]){&flows[0], &flows[1]},
        .flow_count = 2,
    };
    size_t peer_handles[3];
    size_t flow_handles[2];
    size_t handle = HNC_NONE;
    expect_equal(hnc_node_reload(node->hnc, &config, peer_handles, flow_handles, now), HNC_OK);
    expect(peer_handles[0] == 1 && peer_handles[1] == 2 && peer_handles[2] == 0);
    expect(flow_handles[0] == 1 && flow_handles[1] == 0);

    struct hnc_peer_stats stats;
    peers[1].mtu = 1400;
    expect_equal(hnc_node_put_peer(node->hnc, &peers[1], &handle, now), HNC_OK);
    expect_equal(handle, 2);
    expect_equal(hnc_node_configure(node->hnc, &config, now), HNC_OK);
    expect_equal(hnc_node_peer_stats(node->hnc, 1, &stats, sizeof stats), HNC_OK);
    expect_equal(stats.path_mtu, 1400);
}

SIM_TEST(a_reload_ends_only_the_diagnoses_that_it_concerns)
{
    struct sim *sim = begin("public_keys=1 via=1 rate=0");
    struct sim_node *node = sim_flow(sim, "f", "a>b a>r>b")->entry->node;
    sim_set(sim, "via=0");
    sim_flow(sim, "g", "a>c");
    sim_run(sim, 3);
    struct sim_diagnosis diagnoses[] = {sim_diagnose(node, "f", 0), sim_diagnose(node, "g", 0),
                                        sim_diagnose(node, "r", 0)};
    sim_run(sim, 0.5);
    expect_equal(sim_configure(node), HNC_OK);
    for (size_t i = 0; i < HNC_COUNT(diagnoses); i++)
        expect_equal(sim_follow(diagnoses[i], 0)->state, DIAGNOSIS_RUNNING);

    sim_end(sim, "a", "c")->config.mtu = 1400;
    expect_equal(sim_configure(node), HNC_OK);
    for (size_t i = 0; i < HNC_COUNT(diagnoses); i++)
        expect_equal(sim_follow(diagnoses[i], 0)->state,
                     i == 1 ? DIAGNOSIS_RELOADED : DIAGNOSIS_RUNNING);
}

SIM_TEST(a_change_that_would_break_the_rest_is_refused)
{
    struct sim *sim = begin("public_keys=1 via=1 rate=200");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>b"));
    sim_set(sim, "via=0");
    sim_flow(sim, "g", "a>c");
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    struct sim_node *node = sim_node(sim, "a");
    hnc_node *hnc = node->hnc;
    uint64_t now = sim_clock(node);
    size_t b = sim_end(sim, "a", "b")->index;
    size_t c = sim_end(sim, "a", "c")->index;
    size_t r = sim_end(sim, "a", "r")->index;
    struct hnc_peer_config other_key = peer_named("b");
    struct hnc_peer_config own_name = peer_named("a");
    struct hnc_flow_config through_b = flow_to("h", &(struct hnc_hop){b, 1}, 1);
    struct hnc_flow_config to_nobody = flow_to("h", &(struct hnc_hop){9, 1}, 1);
    struct hnc_path_config via = {
        .size = sizeof via, .id = 99, .mtu = 1500, .via = (const char *[]){"r"}, .via_count = 1};
    struct hnc_path_config via_stranger = via;
    via_stranger.via = (const char *[]){"z"};

    expect_equal(hnc_node_remove_peer(hnc, b, now), HNC_INVALID); /* f ends there */
    expect_equal(hnc_node_remove_peer(hnc, c, now), HNC_INVALID); /* it is g's only hop */
    expect_equal(hnc_node_remove_peer(hnc, r, now), HNC_INVALID); /* b's path begins with it */
    expect_equal(hnc_node_remove_peer(hnc, 9, now), HNC_INVALID);
    expect_equal(hnc_node_remove_flow(hnc, 9, now), HNC_INVALID);
    expect_equal(hnc_node_put_peer(hnc, &other_key, NULL, now), HNC_INVALID);
    expect_equal(hnc_node_put_peer(hnc, &own_name, NULL, now), HNC_INVALID);
    expect_equal(hnc_node_put_peer(hnc, NULL, NULL, now), HNC_INVALID);
    expect_equal(hnc_node_put_flow(hnc, &through_b, NULL, now),
                 HNC_INVALID); /* b is no neighbour */
    expect_equal(hnc_node_put_flow(hnc, &to_nobody, NULL, now), HNC_INVALID);
    expect_equal(hnc_node_put_path(hnc, b, &via, NULL, now), HNC_INVALID); /* r on two paths */
    expect_equal(hnc_node_put_path(hnc, c, &via, NULL, now),
                 HNC_INVALID); /* g needs a direct one */
    expect_equal(hnc_node_put_path(hnc, b, &via_stranger, NULL, now), HNC_INVALID);
    sim_run(sim, 1);
    expect_whole(sim_finish(source, from));

    now = sim_clock(node);
    expect_equal(hnc_node_remove_flow(hnc, source->member->index, now), HNC_OK);
    expect_equal(hnc_node_remove_peer(hnc, b, now), HNC_OK);
    expect_equal(hnc_node_remove_peer(hnc, r, now), HNC_OK);
}

SIM_TEST(a_relay_that_removes_a_peer_closes_only_its_flows)
{
    struct sim *sim = begin("public_keys=1 via=1 rate=500");
    struct sim_source *kept = sim_source(sim_flow(sim, "f", "a>r>b"));
    sim_source(sim_flow(sim, "g", "c>r>b"));
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    struct sim_node *relay = sim_node(sim, "r");
    expect_equal(sim_node_stats(relay).relayed_flows, 2);
    expect_equal(hnc_node_remove_peer(relay->hnc, sim_end(sim, "r", "c")->index, sim_clock(relay)),
                 HNC_OK);
    sim_run(sim, 1);
    expect_equal(sim_node_stats(relay).relayed_flows, 1);
    expect_whole(sim_finish(kept, from));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_of_two_hops_goes_without_loss),
        cmocka_unit_test(a_hop_is_replaced_without_loss),
        cmocka_unit_test(a_path_through_a_relay_goes_and_comes_without_loss),
        cmocka_unit_test(a_direct_path_goes_and_comes_without_loss),
        cmocka_unit_test(the_other_hop_takes_the_share_of_a_removed_peer),
        cmocka_unit_test(an_idle_neighbour_hears_at_once_that_a_flow_is_gone),
        cmocka_unit_test(an_exit_hears_at_once_that_its_entry_takes_no_more_replies),
        cmocka_unit_test(a_thousand_peers_come_and_go_beside_a_stream_and_a_diagnosis),
        cmocka_unit_test(a_reload_keeps_the_handles_and_a_change_keeps_its_own),
        cmocka_unit_test(a_reload_ends_only_the_diagnoses_that_it_concerns),
        cmocka_unit_test(a_change_that_would_break_the_rest_is_refused),
        cmocka_unit_test(a_relay_that_removes_a_peer_closes_only_its_flows),
    };
    return RUN_TESTS(tests, argc, argv);
}
