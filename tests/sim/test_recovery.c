/* Restarts, outages, clocks, and changes of configuration under traffic. */
#include "tests/sim/expect.h"

static const char *const names[] = {"a", "b", "c"};

static struct sim_source *start_chain(struct sim *sim)
{
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_run(sim, 1);
    return source;
}

static void expect_whole_since(struct sim_source *source, struct sim_mark from)
{
    struct sim *sim = source->member->node->sim;
    sim_run(sim, 0.5);
    expect_whole(sim_finish(source, from));
    if (source->echo)
        expect_whole(sim_outcome(source->echo, from, sim_mark(sim)));
}

static void expect_whole_in_a_second(struct sim_source *source)
{
    struct sim *sim = source->member->node->sim;
    sim_run(sim, 1);
    expect_whole_since(source, sim_mark(sim));
}

SIM_TEST(any_nodes_may_restart_in_any_order)
{
    static const char *const orders[] = {"a",  "b",   "c",   "ab",  "ba",  "ac",  "ca", "bc",
                                         "cb", "abc", "acb", "bac", "bca", "cab", "cba"};
    static const char *const links[] = {"caller=1 echo=1", "caller=2 echo=1 ordered=1",
                                        "caller=3 echo=1", "feedback=0 one_way=1"};
    static const double pauses[] = {0, 0.1, 5};
    for (size_t i = 0; i < HNC_COUNT(orders) * HNC_COUNT(links) * HNC_COUNT(pauses); i++) {
        const char *order = orders[i % HNC_COUNT(orders)];
        size_t variant = i / HNC_COUNT(orders);
        struct sim *sim = begin("rate=50 size=50 %s", links[variant / HNC_COUNT(pauses)]);
        describe("restarting %s, %g s apart", order, pauses[variant % HNC_COUNT(pauses)]);
        struct sim_source *source = start_chain(sim);
        for (const char *at = order; *at; at++)
            sim_kill(sim->nodes[*at - 'a']);
        for (const char *at = order; *at; at++) {
            sim_run(sim, pauses[variant % HNC_COUNT(pauses)]);
            expect_equal(sim_start(sim->nodes[*at - 'a']), HNC_OK);
        }
        expect_whole_in_a_second(source);
    }
}

SIM_TEST(a_node_may_restart_again_and_again)
{
    for (size_t i = 0; i < HNC_COUNT(names); i++) {
        struct sim *sim = begin("rate=200 size=50 echo=1 jitter=5 duplicate=0.1");
        struct sim_source *source = start_chain(sim);
        for (int restarts = 0; restarts < 100; restarts++) {
            sim_start(sim_node(sim, names[i]));
            sim_run(sim, sim_between(&sim->random, 0, 0.1));
        }
        expect_whole_in_a_second(source);
    }
}

/* The slow path brings again what the exit delivered in its last life. */
SIM_TEST(a_restarted_exit_delivers_nothing_twice)
{
    struct sim *sim = begin("rate=1000 size=50 delay=1 latency=500");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "s>fast>x s>slow>x"));
    sim_impair(sim_end(sim, "s", "slow"), "delay=150");
    sim_impair(sim_end(sim, "fast", "x"), "loss=0.1");
    for (int restarts = 0; restarts < 5; restarts++) {
        sim_run(sim, 1);
        sim_start(sim_node(sim, "x"));
    }
    expect_whole_in_a_second(source);
}

/* A relay whose clock stood still takes the rows in its socket for new ones. */
SIM_TEST(a_relay_that_wakes_brings_a_restarted_exit_nothing_twice)
{
    for (int stopped = 0; stopped < 2; stopped++) {
        struct sim *sim = begin("rate=200 size=50 delay=2");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>awake>x s>asleep>x"));
        sim_run(sim, 1);
        sim_suspend(sim_node(sim, "asleep"), 1, false);
        sim_run(sim, 0.2);
        source->stopped = stopped;
        sim_run(sim, 0.01);
        sim_start(sim_node(sim, "x"));
        sim_run(sim, 2);
        expect_at_least(peer_of("x", "asleep").rows_received, 1);
    }
}

/* It is stopped just after it has met the new exit, with rows that the old one had not reported. */
SIM_TEST(an_entry_that_wakes_brings_a_restarted_exit_nothing_twice)
{
    for (int ms = 20; ms < 200; ms += 10) {
        struct sim *sim = begin("rate=200 size=50 latency=200 caller=3");
        describe("stopped after %d ms", ms);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 1);
        sim_start(sim_node(sim, "b"));
        sim_run(sim, ms / 1000.0);
        sim_suspend(sim_node(sim, "a"), 0.5, false);
        sim_run(sim, 0.5);
        expect_whole_in_a_second(source);
    }
}

SIM_TEST(a_step_of_the_clock_is_not_taken_for_a_round_trip)
{
    struct sim *sim = begin("rate=200 size=50");
    struct sim_source *source = start_chain(sim);
    sim_step_clock(sim_node(sim, "a"), 5);
    sim_run(sim, 0.03);
    expect_between(peer_of("a", "b").rtt_ms, 20, 100);
    sim_start(sim_node(sim, "b"));
    expect_whole_in_a_second(source);
}

SIM_TEST(an_outage_may_last_any_time)
{
    static const double lengths[] = {0.05, 1, 2.9, 3.5, 60, 4000};
    for (size_t i = 0; i < 2 * HNC_COUNT(lengths); i++) {
        struct sim *sim = begin("rate=20 size=50 echo=1 ordered=%zu", i % 2);
        struct sim_source *source = start_chain(sim);
        sim_cut(sim_end(sim, "b", i % 2 ? "a" : "c"), true);
        sim_run(sim, lengths[i / 2]);
        sim_impair_all(sim, "");
        expect_whole_in_a_second(source);
    }
}

SIM_TEST(a_node_may_be_suspended_or_have_its_clock_stepped)
{
    static const double steps[] = {0.2, 10, 4294.967296, 86400 * 400};
    for (size_t i = 0; i < HNC_COUNT(names); i++) {
        for (size_t j = 0; j < HNC_COUNT(steps) + 2; j++) {
            struct sim *sim = begin("rate=200 size=50 echo=1 rate_mbit=5");
            struct sim_source *source = start_chain(sim);
            if (j < HNC_COUNT(steps)) {
                sim_step_clock(sim_node(sim, names[i]), steps[j]);
            } else {
                sim_suspend(sim_node(sim, names[i]), 20, j % 2);
                sim_run(sim, 20);
            }
            expect_whole_in_a_second(source);
        }
    }
}

SIM_TEST(a_full_socket_is_a_loss_like_any_other)
{
    struct sim *sim = begin("rate=1000");
    struct sim_source *source = start_chain(sim);
    struct sim_mark from = sim_mark(sim);
    for (int i = 0; i < 10; i++) {
        sim->nodes[i % 3]->refusing = true;
        sim_run(sim, 0.01);
        sim->nodes[i % 3]->refusing = false;
        sim_run(sim, 0.2);
    }
    expect_whole_since(source, from);
}

static void reload(struct sim *sim, const char *name)
{
    expect_equal(sim_configure(sim_node(sim, name)), HNC_OK);
    sim_run(sim, 0.3);
}

SIM_TEST(other_peers_and_flows_come_and_go_without_loss)
{
    struct sim *sim = begin("rate=500 loss=0.03 echo=1 latency=200");
    struct sim_flow *other = sim_flow(sim, "other", "d>b>c");
    sim_source(other);
    struct sim_source *source = start_chain(sim);
    struct sim_mark from = sim_mark(sim);
    for (int i = 0; i < 6; i++) {
        sim_node(sim, "b")->backwards = i % 3 == 0;
        sim_member(other, "b")->absent = sim_end(sim, "b", "d")->absent = i % 2 == 0;
        sim_member(other, "c")->absent = i % 4 == 0;
        for (size_t j = 0; j < HNC_COUNT(names); j++)
            reload(sim, names[j]);
    }
    expect_whole_since(source, from);
    expect_equal(heard_at("a", HNC_EVENT_LINK_UP).count, 1);
    expect_equal(flow_at("a").sent, sim_outcome(source, (struct sim_mark){0}, sim_mark(sim)).sent);
}

SIM_TEST(a_flow_is_retuned_without_loss)
{
    struct sim *sim = begin("rate=500 loss=0.02 size=0 size_max=3000 latency=200");
    struct sim_source *source = start_chain(sim);
    struct hnc_flow_config *flow = &sim->flows[0]->config;
    struct sim_mark from = sim_mark(sim);
    for (unsigned i = 0; i < 8; i++) {
        flow->generation = 5 + 9 * i;
        flow->dimension_parity = i % 3;
        flow->symbol_parity = 2 * (i % 4);
        flow->latency_ms = 150 + 20 * (i / 2);
        sim_end(sim, "a", "b")->config.mtu = i % 2 ? 1000 : 1500;
        sim_end(sim, "a", "b")->config.redundancy = i % 3 ? -1 : 0.2;
        sim_end(sim, "a", "b")->config.rate_mbit = i % 4 ? 50 : 0;
        reload(sim, "a");
    }
    expect_whole_since(source, from);
}

SIM_TEST(a_flow_is_moved_to_another_path)
{
    struct sim *sim = begin("rate=500");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c a>d>c"));
    struct sim_hops *to = &source->member->to;
    to->count = 1;
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    to->end[0] = to->end[1];
    reload(sim, "a");
    sim_kill(sim_node(sim, "b"));
    expect_whole_since(source, from);
}

/* Both sides accept the new key, then both send with it, then both forget the old. */
static void rotate(struct sim *sim, unsigned *keys[2][2], const char *first, const char *second)
{
    unsigned old = *keys[0][0];
    unsigned fresh = sim_new_key(sim);
    const unsigned steps[3][2] = {{old, fresh}, {fresh, old}, {fresh, 0}};
    for (size_t i = 0; i < 6; i++) {
        *keys[i % 2][0] = steps[i / 2][0];
        *keys[i % 2][1] = steps[i / 2][1];
        reload(sim, i % 2 ? second : first);
    }
}

SIM_TEST(keys_are_rotated_without_loss)
{
    static const char *const links[] = {"echo=1", "echo=1 ordered=1", "feedback=0 one_way=1"};
    for (size_t i = 0; i < HNC_COUNT(links); i++) {
        struct sim *sim = begin("rate=500 %s", links[i]);
        struct sim_source *source = start_chain(sim);
        struct sim_mark from = sim_mark(sim);
        struct sim_end *end = sim_end(sim, "a", "b");
        struct sim_member *entry = source->member;
        struct sim_member *exit = sim_member(entry->flow, "c");
        rotate(sim,
               (unsigned *[2][2]){{&end->key, &end->accept_key},
                                  {&end->far->key, &end->far->accept_key}},
               "a", "b");
        rotate(
            sim,
            (unsigned *[2][2]){{&entry->key, &entry->accept_key}, {&exit->key, &exit->accept_key}},
            "a", "c");
        expect_whole_since(source, from);
    }
}

SIM_TEST(a_key_that_is_taken_away_stops_working_at_once)
{
    for (int of_link = 0; of_link < 2; of_link++) {
        struct sim *sim = begin("rate=500");
        start_chain(sim);
        *(of_link ? &sim_end(sim, "c", "b")->key : &sim_member(sim->flows[0], "c")->key) =
            sim_new_key(sim);
        uint64_t delivered = flow_at("c").delivered;
        reload(sim, "c");
        sim_run(sim, 1);
        expect_equal(flow_at("c").delivered, delivered);
    }
}

static void spoil(struct sim *sim, int way)
{
    struct hnc_flow_config *flow = &sim->flows[0]->config;
    struct hnc_peer_config *peer = &sim_end(sim, "a", "b")->config;
    switch (way) {
    case 0:
        flow->size = offsetof(struct hnc_flow_config, dimension_reserve);
        break;
    case 1:
        flow->generation = HNC_MAX_ROWS - 2 * flow->dimension_parity + 1;
        break;
    case 2:
        flow->dimension_parity = HNC_MAX_DIMENSION_PARITY + 1;
        break;
    case 3:
        flow->symbol_parity = HNC_MAX_SYMBOL_PARITY + 1;
        break;
    case 4:
        flow->dimension_reserve = flow->dimension_parity + 1;
        break;
    case 5:
        flow->latency_ms = 0;
        break;
    case 6:
        flow->latency_ms = HNC_MAX_LATENCY_MS + 1;
        break;
    case 7:
        peer->mtu = HNC_MAX_MTU + 1;
        break;
    case 8:
        peer->rate_mbit = -1;
        break;
    case 9:
        peer->redundancy = HNC_MAX_REDUNDANCY + 1;
        break;
    case 10:
        sim_end(sim, "a", "b")->key = 0;
        break;
    case 11:
        sim->flows[0]->entry->to.share[0] = 0;
        break;
    case 12:
        sim->flows[0]->entry->to.share[0] = 1.01;
        break;
    case 13:
        strcpy(sim->flows[1]->name, "f");
        break;
    default:
        strcpy(sim_node(sim, "d")->name, "b");
    }
}

SIM_TEST(a_bad_configuration_changes_nothing)
{
    for (int way = 0; way <= 14; way++) {
        struct sim *sim = begin("rate=200 size=50");
        describe("way %d", way);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
        sim_flow(sim, "g", "a>d");
        sim_run(sim, 0.5);
        struct sim_mark from = sim_mark(sim);
        spoil(sim, way);
        expect_equal(sim_configure(sim_node(sim, "a")), HNC_INVALID);
        expect_whole_since(source, from);
    }
}

/* The entry has gone by then, so the rows that were held up are the first that the exit sees. */
SIM_TEST(a_stalled_link_brings_a_restarted_exit_nothing_twice)
{
    static const double stalls[] = {1, 2, 6, 20};
    for (size_t i = 0; i < 4 * HNC_COUNT(stalls); i++) {
        struct sim *sim =
            begin("rate=200 size=300 delay=5 jitter=%d mtu=%d", i & 1 ? 10 : 0, i & 2 ? 256 : 1500);
        describe("stalled for %g s", stalls[i / 4]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>x s>relay>x"));
        struct sim_end *end = sim_end(sim, "s", "relay");
        struct impair_settings flowing = end->model.settings;
        struct impair_settings stalled = flowing;
        stalled.rate_mbit = 0.001;
        stalled.queue_kib = 200;
        sim_run(sim, 1);
        sim_change(end, &stalled);
        sim_run(sim, 0.2);
        sim_cut(sim_end(sim, "s", "x"), true);
        sim_start(sim_node(sim, "x"));
        source->stopped = true;
        sim_run(sim, stalls[i / 4] - 0.2);
        sim_change(end, &flowing);
        sim_run(sim, 1);
        expect_at_least(flow_at("x").rows_received, 1);
        struct sim_mark from = sim_mark(sim);
        sim_send(source, 100);
        expect_whole(sim_finish(source, from));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_nodes_may_restart_in_any_order),
        cmocka_unit_test(a_node_may_restart_again_and_again),
        cmocka_unit_test(a_restarted_exit_delivers_nothing_twice),
        cmocka_unit_test(a_relay_that_wakes_brings_a_restarted_exit_nothing_twice),
        cmocka_unit_test(an_entry_that_wakes_brings_a_restarted_exit_nothing_twice),
        cmocka_unit_test(a_step_of_the_clock_is_not_taken_for_a_round_trip),
        cmocka_unit_test(an_outage_may_last_any_time),
        cmocka_unit_test(a_node_may_be_suspended_or_have_its_clock_stepped),
        cmocka_unit_test(a_full_socket_is_a_loss_like_any_other),
        cmocka_unit_test(other_peers_and_flows_come_and_go_without_loss),
        cmocka_unit_test(a_flow_is_retuned_without_loss),
        cmocka_unit_test(a_flow_is_moved_to_another_path),
        cmocka_unit_test(keys_are_rotated_without_loss),
        cmocka_unit_test(a_key_that_is_taken_away_stops_working_at_once),
        cmocka_unit_test(a_bad_configuration_changes_nothing),
        cmocka_unit_test(a_stalled_link_brings_a_restarted_exit_nothing_twice),
    };
    return RUN_TESTS(tests, argc, argv);
}
