/* Paths through relays that have no flows: bonding, backup, refusals, quota and expiry. */
#include "node/api/state.h"
#include "tests/sim/expect.h"
#include "wire/exchange.h"

#define KEYS "public_keys=1 via=1 "

static double relayed(const struct sim *sim, const char *node)
{
    return (double)sim_node_stats(sim_node(sim, node)).relayed_flows;
}

static double rows_through(const struct sim *sim, const char *node)
{
    return (double)sim_node_stats(sim_node(sim, node)).relayed_rows;
}

SIM_TEST(the_far_end_learns_the_way_back)
{
    for (int exit_lists = 0; exit_lists < 2; exit_lists++) {
        struct sim *sim = begin("via=1 public_keys=%d rate=200 echo=1", exit_lists);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>s>b"));
        sim_end(sim, "a", "b")->vias[0].unlisted = exit_lists;
        if (exit_lists)
            sim_add_via(sim, "b>s>r>a");
        expect_whole(sim_play(source, 1, 1));
        expect_equal(flow_at("a").delivered, flow_at("b").sent);
        struct hnc_path_stats path = sim_via_stats(sim_end(sim, "b", "a"), "s");
        expect(path.up && path.in_use && path.via_count == 2 && path.trouble == HNC_FINE);
        expect_equal(path.listed == HNC_NONE, !exit_lists);
        expect_between(path.rtt_ms, 60, 62);
        expect_equal(relayed(sim, "r"), 1);
    }
}

SIM_TEST(the_longest_path_fits_the_least_mtu)
{
    struct sim *sim = begin(KEYS "rate=100 header=48 mtu=%d latency=300", HNC_MIN_PUBLIC_MTU);
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>s>t>u>v>w>b"));
    for (char name[] = "g"; sim->flow_count < 16; name[0]++) {
        sim_flow(sim, name, "a>r>s>t>u>v>w>b");
        sim_end(sim, "a", "b")->via_count = 1;
    }
    expect_whole(sim_play(source, 2, 1));
    expect_equal(relayed(sim, "w"), 16);
}

SIM_TEST(a_direct_and_a_relayed_path_bond)
{
    struct sim *sim = begin(KEYS "link_mbit=10 rate=1500 echo=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b a>r>b"));
    sim_run(sim, 4);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 3);
    expect_at_most(sim_finish(source, from).lost, 0.5);
    expect_at_most(sim_outcome(source->echo, from, sim_mark(sim)).lost, 0.5);
}

SIM_TEST(a_greedy_client_leaves_another_its_share_of_a_relay)
{
    struct sim *sim = begin(KEYS "link_mbit=100 rate=4000");
    struct sim_source *greedy = sim_source(sim_flow(sim, "f", "a>r>b"));
    sim_set(sim, "rate=350");
    struct sim_source *modest = sim_source(sim_flow(sim, "g", "c>r>b"));
    sim_impair(sim_end(sim, "r", "b"), "link_mbit=10");
    sim_run(sim, 3);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 3);
    expect_at_most(sim_finish(modest, from).lost, 0.5);
    expect_between(sim_finish(greedy, from).lost, 80, 90);
}

SIM_TEST(the_path_that_is_quicker_as_a_whole_is_taken)
{
    for (int far = 0; far < 2; far++) {
        struct sim *sim = begin(KEYS "rate=200 delay=30 latency=400");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b a>r>b"));
        sim_impair(sim_end(sim, "a", "r"), "delay=1");
        sim_impair(sim_end(sim, "r", "b"), far ? "delay=80" : "delay=9");
        expect_at_most(sim_play(source, 2, 2).p99, far ? 31 : 11);
    }
}

SIM_TEST(either_kind_of_path_backs_the_other_up)
{
    static const char *const cuts[][2] = {{"a", "b"}, {"a", "r"}, {"r", "b"}};
    for (size_t i = 0; i < HNC_COUNT(cuts); i++) {
        struct sim *sim = begin(KEYS "rate=500 echo=1 loss=0.02 latency=200");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b a>r>b"));
        struct sim_end *end = sim_end(sim, "a", "b");
        describe("cut %s-%s", cuts[i][0], cuts[i][1]);
        end->vias[0].backup = !i;
        end->backup = i;
        for (int round = 0; round < 2; round++) {
            double on_backup[2];
            for (int j = 0; j < 2; j++) {
                sim_run(sim, 3);
                on_backup[j] =
                    i ? (double)(peer_of("a", "b").rows_sent + peer_of("b", "a").rows_sent)
                      : rows_through(sim, "r");
            }
            expect_equal(on_backup[1], on_backup[0]);
            expect_equal(sim_via_stats(end->far, "r").in_use, i > 0);
            expect_equal(sim_path_stats(end).in_use, !i);
            struct sim_mark from = sim_mark(sim);
            sim_cut(sim_end(sim, cuts[i][0], cuts[i][1]), true);
            sim_run(sim, 5);
            struct sim_mark to = sim_mark(sim);
            expect(peer_of("a", "b").up && flow_at("a").trouble == HNC_FINE);
            sim_cut(sim_end(sim, cuts[i][0], cuts[i][1]), false);
            sim_run(sim, 1);
            expect_at_most(sim_outcome(source, from, to).missing, 150);
            expect_at_most(sim_outcome(source->echo, from, to).missing, 150);
        }
    }
}

SIM_TEST(a_path_may_be_added_moved_and_removed)
{
    struct sim *sim = begin(KEYS "rate=500 echo=1 loss=0.05 latency=400");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>t>b a>s>t>b a>u>b"));
    struct sim_end *end = sim_end(sim, "a", "b");
    end->vias[1].unlisted = end->vias[2].unlisted = true;
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    end->vias[2].unlisted = false;
    expect_equal(sim_configure(end->node), HNC_OK);
    sim_run(sim, 2);
    struct sim_mark to = sim_mark(sim);
    sim_run(sim, 1);
    expect_whole(sim_outcome(source, from, to));
    expect_whole(sim_outcome(source->echo, from, to));
    expect_at_least(rows_through(sim, "u"), 100);

    end->vias[1].unlisted = false;
    expect_equal(sim_configure(end->node), HNC_INVALID); /* t is on two paths */
    end->vias[0].unlisted = end->vias[2].unlisted = true;
    expect_equal(sim_configure(end->node), HNC_OK);
    expect_whole(sim_play(source, 4, 1));
    expect_equal(sim_via_stats(end, "s").trouble, HNC_FINE);
    sim_run(sim, 130);
    expect_equal(relayed(sim, "r") + relayed(sim, "u"), 0);
    expect_equal(relayed(sim, "s") + relayed(sim, "t"), 2);
    expect_equal(sim_via_stats(end->far, "u").via_count, 0);
}

SIM_TEST(whatever_refuses_is_named)
{
    static const struct {
        enum hnc_trouble trouble;
        size_t at;
    } expected[] = {
        {HNC_NOT_A_RELAY, 0}, {HNC_NOT_A_RELAY, 1},    {HNC_UNKNOWN_PEER, 1}, {HNC_UNKNOWN_PEER, 2},
        {HNC_WRONG_KEY, 2},   {HNC_NEXT_LINK_DOWN, 1}, {HNC_LINKS_DOWN, 0},
    };
    for (size_t i = 0; i < 2 * HNC_COUNT(expected); i++) {
        size_t fault = i / 2;
        struct sim *sim = begin(KEYS "rate=100");
        struct sim_flow *flow = sim_flow(sim, "f", "a>r>s>b");
        struct sim_source *source = sim_source(flow);
        describe("fault %zu, %s", fault, i % 2 ? "later" : "from the start");
        if (i % 2)
            sim_run(sim, 2);
        sim_node(sim, "r")->relay = fault != 0;
        sim_node(sim, "s")->relay = fault != 1;
        sim_end(sim, "s", "b")->absent = fault == 2;
        sim_end(sim, "b", "a")->absent = sim_member(flow, "b")->absent = fault == 3;
        if (fault == 4)
            sim_end(sim, "b", "a")->public_key = sim_node(sim, "s")->private_key;
        sim_cut(sim_end(sim, "s", "b"), fault == 5);
        sim_cut(sim_end(sim, "a", "r"), fault == 6);
        for (size_t j = 0; j < sim->node_count; j++)
            sim_configure(sim->nodes[j]);
        sim_run(sim, 0.1);
        struct sim_mark from = sim_mark(sim);
        sim_run(sim, 4.5);
        struct hnc_path_stats path = sim_via_stats(sim_end(sim, "a", "b"), "r");
        expect(!path.up && !peer_of("a", "b").up && flow_at("a").trouble != HNC_FINE);
        expect_equal(path.trouble, expected[fault].trouble);
        expect_equal(path.trouble_at, expected[fault].at);
        expect_equal(peer_of("a", "b").trouble, expected[fault].trouble);
        expect(fault != 4 || peer_of("b", "a").trouble == HNC_WRONG_KEY);
        expect_equal(sim_finish(source, from).lost, 100);
    }
}

SIM_TEST(a_flow_that_the_far_end_lacks_shows_without_traffic)
{
    static const char *const ways[] = {"a>b", "a>r>s>b", "a>b a>r>b"};
    for (size_t i = 0; i < HNC_COUNT(ways); i++) {
        struct sim *sim = begin(KEYS "rate=0");
        struct sim_member *exit = sim_member(sim_flow(sim, "f", ways[i]), "b");
        sim_run(sim, 2);
        expect_equal(heard_at("a", HNC_EVENT_FLOW_TROUBLE).count, 0);
        for (int j = 0; j < 4; j++) {
            expect_equal(flow_at("a").trouble, exit->absent ? HNC_UNKNOWN_FLOW : HNC_FINE);
            expect_equal(flow_at("a").doubt, HNC_NO_DOUBT);
            assert_string_equal(flow_at("a").node, exit->absent ? "b" : "");
            exit->absent = !exit->absent;
            sim_configure(exit->node);
            sim_run(sim, 1);
        }
    }
}

SIM_TEST(a_configuration_with_a_loop_is_refused)
{
    static const char *const paths[][3] = {
        {"r", "s", "r"}, {"r", "a", "s"}, {"r", "b", "s"}, {"s", "r", "t"}, {"r", "", "s"}};
    struct sim *sim = begin(KEYS "rate=0");
    sim_flow(sim, "f", "a>r>s>t>b");
    struct sim_end *end = sim_end(sim, "a", "b");
    const struct sim_via right = end->vias[0];
    sim_run(sim, 1);
    for (size_t i = 0; i < HNC_COUNT(paths); i++) {
        memcpy(end->vias[0].names, paths[i], sizeof paths[i]);
        expect_equal(sim_configure(end->node), HNC_INVALID);
    }
    end->vias[0] = right;
    expect_equal(sim_configure(end->node), HNC_OK);
    sim->flows[0]->keyless = false;
    expect_equal(sim_configure(end->node), HNC_INVALID);
}

/* Has a node send an item of its own making, along nodes whose names are single letters. */
static void claim(struct sim_end *end, const char *way, unsigned position, uint64_t token,
                  unsigned tokens)
{
    const uint8_t message[] = {0};
    struct via_item item = {.position = position, .message = message, .token_count = tokens};
    for (; *way; way++)
        hnc_via_node_id((char[]){*way, 0}, &item.source_route.nodes[item.source_route.count++]);
    for (unsigned i = 0; i < tokens; i++)
        item.tokens[i] = token + 2 * (uint64_t)i;
    struct peer *peer = peer_at_handle(&end->node->hnc->peers, end->index);
    hnc_via_send(peer, &item, peer);
    sim_attend(end->node);
    sim_run(end->node->sim, 0.02);
}

static struct sim_source *two_clients(struct sim *sim)
{
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>b"));
    sim_source(sim_flow(sim, "f", "m>r>b"));
    return source;
}

SIM_TEST(a_client_cannot_take_the_flow_of_another)
{
    struct sim *sim = begin(KEYS "rate=200 echo=1");
    struct sim_source *source = two_clients(sim);
    struct sim_end *rogue = sim_end(sim, "m", "r");
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    expect_equal(relayed(sim, "r"), 2);
    uint64_t token = flow_at_handle(&sim_node(sim, "a")->hnc->flows, 0)->settings.token;
    for (int i = 0; i < 20; i++) {
        claim(rogue, "amrb", 2, token | 1, 1);
        claim(rogue, "bmra", 2, token, 1);
        claim(rogue, "arb", 1, token | 1, 1);
        claim(rogue, "mrb", 1, token | 1, 1);
    }
    expect_whole(sim_finish(source, from));
    expect_whole(sim_outcome(source->echo, from, sim_mark(sim)));
    expect_equal(peer_of("m", "r").unknown_flow_rows, 0);
    expect_equal(peer_of("r", "m").malformed, 20);
    expect_equal(sim_flow_stats(sim_member(sim->flows[1], "b")).lost, 0);

    /* Nor by coming first. */
    sim_kill(sim_node(sim, "a"));
    sim_run(sim, 70);
    claim(rogue, "amrb", 2, token | 1, 1);
    sim_start(sim_node(sim, "a"));
    expect_whole(sim_play(sim_source(sim->flows[0]), 1, 1));
}

SIM_TEST(a_relay_passes_on_no_loop_and_nothing_for_strangers)
{
    struct sim *sim = begin(KEYS "rate=0");
    two_clients(sim);
    sim_run(sim, 2);
    uint64_t sent = peer_of("r", "b").datagrams_sent;
    claim(sim_end(sim, "m", "r"), "mrbrb", 1, 1, 1);
    claim(sim_end(sim, "m", "r"), "mrm", 1, 1, 1);
    claim(sim_end(sim, "m", "r"), "mrx", 1, 1, 1);
    expect_equal(peer_of("r", "m").malformed, 2);
    expect_equal(peer_of("r", "b").datagrams_sent, sent);
    expect_equal(relayed(sim, "r"), 2);
}

SIM_TEST(a_peer_has_a_quota_of_flows_which_expire)
{
    for (int memory = 1; memory <= 256; memory *= 256) {
        struct sim *sim = begin(KEYS "rate=100 memory=%d", memory);
        struct sim_source *source = two_clients(sim);
        sim_node(sim, "a")->born = true;
        sim_run(sim, 1);
        for (uint64_t i = 0; i < 200; i++)
            claim(sim_end(sim, "m", "r"), "mrb", 1, 100 * i + 1, VIA_MAX_TOKENS);
        expect_between(relayed(sim, "r"), 100, memory > 1 ? RELAY_QUOTA : 128);
        sim_start(sim_node(sim, "a"));
        expect_whole(sim_play(source, 1, 1));
        sim_run(sim, 61);
        expect_equal(relayed(sim, "r"), 2);
    }
}

/* Has m send ten items of 200 bytes towards b, which all differ. */
static void flood(struct sim_end *end)
{
    uint8_t message[EXCHANGE_MAX_BYTES] = {0};
    struct via_item item = {.position = 1, .message = message, .message_length = sizeof message};
    struct peer *peer = peer_at_handle(&end->node->hnc->peers, end->index);
    for (const char *way = "mrb"; *way; way++)
        hnc_via_node_id((char[]){*way, 0}, &item.source_route.nodes[item.source_route.count++]);
    for (int i = 0; i < 10; i++) {
        put_be(message, end->node->sim->now + (uint64_t)i, 8);
        hnc_via_send(peer, &item, peer);
    }
    sim_attend(end->node);
}

SIM_TEST(a_flood_of_items_leaves_a_call_alone)
{
    struct sim *sim = begin(KEYS "rate=50 size=200 delay=10");
    struct sim_source *call = sim_source(sim_flow(sim, "f", "a>r>b"));
    sim_flow(sim, "g", "m>r");
    struct sim_end *rogue = sim_end(sim, "m", "r");
    struct impair_settings thin = sim_end(sim, "r", "b")->model.settings;
    thin.rate_mbit = 2;
    thin.queue_kib = 50;
    sim_change(sim_end(sim, "r", "b"), &thin);
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    /* Each flow that a peer opens raises the number of its items that a relay reads. */
    for (uint64_t i = 0; i < 30; i++)
        claim(rogue, "mrb", 1, 100 * i + 1, VIA_MAX_TOKENS);
    for (int i = 0; i < 1500; i++, sim_run(sim, 0.007))
        flood(rogue);
    sim_run(sim, 5);
    expect_whole(sim_finish(call, from));
}

SIM_TEST(a_client_that_a_relay_removes_is_out_at_once)
{
    struct sim *sim = begin(KEYS "rate=500 loss=0.05 latency=400 echo=1");
    struct sim_source *stays = two_clients(sim);
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    sim_end(sim, "r", "m")->absent = true;
    sim_node(sim, "r")->backwards = true;
    expect_equal(sim_configure(sim_node(sim, "r")), HNC_OK);
    expect_equal(relayed(sim, "r"), 1);
    sim_run(sim, 1);
    expect_whole(sim_finish(stays, from));

    /* And so is a relay that an endpoint removes, with the path that it had learned. */
    sim_end(sim, "b", "r")->absent = true;
    expect_equal(sim_configure(sim_node(sim, "b")), HNC_OK);
    sim_run(sim, 0.1);
    expect(!peer_of("b", "a").up);
    sim_end(sim, "b", "r")->absent = false;
    expect_equal(sim_configure(sim_node(sim, "b")), HNC_OK);
    expect_whole(sim_play(sim_source(sim->flows[0]), 4, 1));
}

SIM_TEST(an_idle_path_costs_little)
{
    struct sim *sim = begin(KEYS "rate=0");
    sim_flow(sim, "f", "a>r>b");
    sim_run(sim, 20);
    uint64_t sent = sim_node(sim, "a")->sent;
    sim_run(sim, 100);
    expect_at_most(sim_node(sim, "a")->sent - sent, 45);
    expect(peer_of("a", "b").up && peer_of("b", "a").up);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_far_end_learns_the_way_back),
        cmocka_unit_test(the_longest_path_fits_the_least_mtu),
        cmocka_unit_test(a_direct_and_a_relayed_path_bond),
        cmocka_unit_test(a_greedy_client_leaves_another_its_share_of_a_relay),
        cmocka_unit_test(the_path_that_is_quicker_as_a_whole_is_taken),
        cmocka_unit_test(either_kind_of_path_backs_the_other_up),
        cmocka_unit_test(a_path_may_be_added_moved_and_removed),
        cmocka_unit_test(whatever_refuses_is_named),
        cmocka_unit_test(a_flow_that_the_far_end_lacks_shows_without_traffic),
        cmocka_unit_test(a_configuration_with_a_loop_is_refused),
        cmocka_unit_test(a_client_cannot_take_the_flow_of_another),
        cmocka_unit_test(a_relay_passes_on_no_loop_and_nothing_for_strangers),
        cmocka_unit_test(a_peer_has_a_quota_of_flows_which_expire),
        cmocka_unit_test(a_flood_of_items_leaves_a_call_alone),
        cmocka_unit_test(a_client_that_a_relay_removes_is_out_at_once),
        cmocka_unit_test(an_idle_path_costs_little),
    };
    return RUN_TESTS(tests, argc, argv);
}
