/* What a node finds when it examines the way to a flow's other end, or to a peer. */
#include "node/api/state.h"
#include "node/diagnosis/answers.h"
#include "tests/sim/diagnosis.h"
#include "tests/sim/expect.h"

#define VIA "public_keys=1 via=1 "

static const char *const chain[] = {"a", "b", "c", "d"};

static const struct route *route_at(struct sim *sim, const char *node, const char *name)
{
    const struct findings *findings = sim_follow(sim_diagnose(sim_node(sim, node), name, 0), 11);
    expect_equal(findings->state, DIAGNOSIS_DONE);
    for (size_t i = 0; sim->verbose && i < findings->route.count; i++) {
        const struct route_hop *hop = &findings->route.hops[i];
        struct route_totals all = hnc_route_totals(hop);
        printf(
            "%u %s: troubles %d %d, doubt %d, loss %.3f %.3f %.3f, %.2f of %.2f Mbit/s, limit %d\n",
            hop->depth, hop->node, hop->link_trouble, hop->node_trouble, hop->doubt, all.loss_out,
            all.loss_in, hop->unrepaired, all.mbit, all.capacity_mbit, all.limit);
    }
    return &findings->route;
}

static const struct route_hop *expect_worst(const struct route *route, unsigned depth,
                                            enum route_cause cause)
{
    expect_equal(route->cause, cause);
    expect(route->worst < route->count);
    expect_equal(route->hops[route->worst].depth, depth);
    expect_equal(route->reached, cause != ROUTE_BROKEN);
    return &route->hops[route->worst];
}

/* One of the cases that every fault is tried in. */
struct trial {
    struct sim *sim;
    struct sim_flow *flow;
    struct sim_end *end; /* of the hop that is to have the fault */
    unsigned hop;        /* from 1 */
    bool via, varied;
};

#define TRIALS 12U

static struct trial trial_of(unsigned number, const char *settings, const char *variation)
{
    struct trial trial = {.hop = 1 + number % 3, .via = number / 3 % 2, .varied = number / 6};
    trial.sim = begin("%s%s %s", trial.via ? VIA : "", settings, trial.varied ? variation : "");
    trial.flow = sim_flow(trial.sim, "f", "a>b>c>d");
    trial.end = sim_end(trial.sim, chain[trial.hop - 1], chain[trial.hop]);
    sim_source(trial.flow);
    describe("hop %u", trial.hop);
    return trial;
}

SIM_TEST(it_names_the_hop_that_loses_packets)
{
    for (unsigned i = 0; i < TRIALS; i++) {
        struct trial trial = trial_of(i, "rate=0 latency=300", "rate=300 loss=0.01");
        sim_impair(trial.end, "loss=0.15");
        sim_run(trial.sim, 4);
        const struct route_hop *hop =
            expect_worst(route_at(trial.sim, "a", "f"), trial.hop, ROUTE_LOSS);
        assert_string_equal(hop->node, chain[trial.hop]);
        expect_between(fmax(hop->paths[0].loss_out, hop->paths[0].loss_in), 0.07, 0.3);
        expect_between(hop->unrepaired, trial.varied ? 0 : -1, trial.varied ? 0.005 : -1);
    }
}

SIM_TEST(it_names_the_hop_that_is_full)
{
    for (unsigned i = 0; i < TRIALS; i++) {
        struct trial trial = trial_of(i, "rate=600", "link_mbit=4.5 loss=0.02");
        sim_impair(trial.end, "link_mbit=3");
        sim_run(trial.sim, 4);
        const struct route *route = route_at(trial.sim, "a", "f");
        expect_between(expect_worst(route, trial.hop, ROUTE_FULL)->paths[0].mbit[0], 2.5, 3.1);
        expect_between((1 - route->dropped) * (1 - route->hops[2].undelivered), 0.35, 0.6);
    }
}

SIM_TEST(it_names_the_hop_that_was_full_when_the_traffic_has_ended)
{
    for (unsigned i = 0; i < TRIALS; i++) {
        struct trial trial = trial_of(i, "rate=0 tick=1000", "link_mbit=10");
        sim_impair(trial.end, "link_mbit=3");
        sim_run(trial.sim, 2);
        sim_follow(sim_diagnose(sim_node(trial.sim, "a"), "f", 1), 30);
        sim_run(trial.sim, 5);
        const struct route_hop *hop =
            expect_worst(route_at(trial.sim, "a", "f"), trial.hop, ROUTE_NARROW);
        expect_between(hop->paths[0].capacity_mbit, 2.5, 3.3);
    }
}

SIM_TEST(it_names_the_hop_that_is_dead)
{
    for (unsigned i = 0; i < 2 * TRIALS; i++) {
        struct trial trial = trial_of(i % TRIALS, "rate=0", "rate=100");
        sim_run(trial.sim, i < TRIALS ? 0 : 5); /* from the start, or since a moment ago */
        sim_cut(trial.end, true);
        sim_run(trial.sim, i < TRIALS ? 5 : 0);
        const struct route *route = route_at(trial.sim, "a", "f");
        expect_equal(expect_worst(route, trial.hop, ROUTE_BROKEN)->link_trouble, HNC_NO_ANSWER);
        expect_equal(route->count, trial.hop);
    }
}

SIM_TEST(it_names_the_hop_whose_link_has_a_wrong_key)
{
    for (unsigned i = 0; i < TRIALS; i++) {
        struct trial trial = trial_of(i, "rate=0", "caller=3");
        *(trial.via ? &trial.end->public_key : &trial.end->key) = sim_new_key(trial.sim);
        sim_run(trial.sim, 5);
        const struct route_hop *hop =
            expect_worst(route_at(trial.sim, "a", "f"), trial.hop, ROUTE_BROKEN);
        /* Only a node that is called can tell that from silence, and a ping does not say which. */
        bool told = trial.varied && (!trial.via || trial.hop == 1);
        expect_equal(hop->link_trouble, told ? HNC_WRONG_KEY : HNC_NO_ANSWER);
    }
}

SIM_TEST(it_names_the_end_that_has_a_wrong_key)
{
    for (int via = 0; via < 2; via++) {
        struct sim *sim = begin(via ? VIA : "rate=0");
        struct sim_member *exit = sim_member(sim_flow(sim, "f", "a>b>c>d"), "d");
        *(via ? &sim_end(sim, "d", "a")->public_key : &exit->key) = sim_new_key(sim);
        sim_run(sim, 5);
        const struct route_hop *hop = expect_worst(route_at(sim, "a", "f"), 3, ROUTE_BROKEN);
        expect_equal(hop->node_trouble, HNC_WRONG_KEY);
        assert_string_equal(hop->node, "d");
    }
}

SIM_TEST(it_names_the_node_that_will_not_carry_the_flow)
{
    for (unsigned i = 0; i < TRIALS; i++) {
        struct trial trial = trial_of(i, "rate=0", "rate=100");
        bool relays = trial.via && trial.hop < 3;
        if (relays)
            trial.end->far->node->relay = false;
        else
            sim_member(trial.flow, chain[trial.hop])->absent = true;
        sim_run(trial.sim, 5);
        expect_equal(
            expect_worst(route_at(trial.sim, "a", "f"), trial.hop, ROUTE_BROKEN)->node_trouble,
            relays ? HNC_NOT_A_RELAY : HNC_UNKNOWN_FLOW);
    }
}

SIM_TEST(loss_that_repair_leaves_is_shown_at_its_hop_and_at_the_exit)
{
    struct sim *sim = begin("rate=500 latency=20 delay=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c>d"));
    sim_impair(sim_end(sim, "b", "c"), "loss=0.2 delay=60");
    sim_end(sim, "b", "c")->config.redundancy = 0;
    sim_run(sim, 3);
    struct sim_mark from = sim_mark(sim);
    const struct route *route = route_at(sim, "a", "f");
    double unrepaired = expect_worst(route, 2, ROUTE_UNREPAIRED)->unrepaired;
    double undelivered = route->hops[2].undelivered;
    expect_equal(route->hops[0].unrepaired + route->hops[2].unrepaired, 0);
    double lost = sim_finish(source, from).lost / 100;
    expect_at_least(lost, 0.02);
    expect_between(unrepaired, 0.7 * lost, 1.3 * lost);
    expect_between(undelivered, 0.7 * lost, 1.3 * lost);
}

SIM_TEST(a_sound_route_shows_no_fault)
{
    static const char *const settings[] = {"rate=0",
                                           "rate=1000 link_mbit=20",
                                           "rate=500 batch=20 link_mbit=20",
                                           "rate=0 mtu=128 header=48",
                                           "via=1 public_keys=1 rate=200 echo=1",
                                           "rate=50 one_way=1"};
    for (size_t i = 0; i < HNC_COUNT(settings); i++) {
        struct sim *sim = begin("%s", settings[i]);
        sim_source(sim_flow(sim, "f", "a>b>c>d"));
        sim_impair(sim_end(sim, "c", "d"), "delay=40");
        sim_run(sim, 3);
        const struct route *route = route_at(sim, "a", "f");
        expect_at_least(route->cause,
                        strstr(settings[i], "link_mbit") ? ROUTE_NARROW : ROUTE_DELAY);
        expect_between(expect_worst(route, 3, route->cause)->paths[0].rtt_ms, 79, 95);
        expect_at_most(route->dropped, 0);
        assert_string_equal(expect_worst(route_at(sim, "d", "f"), 1, ROUTE_DELAY)->node, "c");
    }
}

static void expect_hops(const struct route *route, const char *wanted)
{
    char found[300] = "";
    for (const struct route_hop *hop = route->hops; hop < route->hops + route->count; hop++)
        APPEND(found, "%s%s>%s%s", *found ? " " : "",
               hop->parent == HNC_NONE ? "" : route->hops[hop->parent].node, hop->node,
               hop->ends ? "!" : "");
    assert_string_equal(found, wanted);
}

SIM_TEST(it_follows_branches_and_leaves_cycles)
{
    struct sim *sim = begin("rate=0");
    sim_flow(sim, "f", "a>b>d>e>b a>c>d e>x c>y!>z");
    sim_impair(sim_end(sim, "a", "c"), "delay=30");
    sim_run(sim, 3);
    expect_hops(route_at(sim, "a", "f"), ">b b>d d>e e>b e>x! >c c>d c>y! y>z!");
    sim_cut(sim_end(sim, "b", "d"), true);
    sim_run(sim, 15);
    const struct route *route = route_at(sim, "a", "f");
    expect_hops(route, ">b b>d >c c>d d>e e>b e>x! c>y! y>z!");
    expect(route->cause == ROUTE_BROKEN && route->worst == 1 && route->reached == 3);
}

SIM_TEST(it_shows_each_path_and_sends_nothing_on_a_backup)
{
    struct sim *sim = begin("rate=0");
    sim_flow(sim, "f", "a>b>c");
    struct sim_end *first = sim_end(sim, "b", "c");
    sim_add_uplink(first, "delay=30 loss=0.2");
    struct sim_end *backup = sim_add_uplink(first, "delay=1 loss=0");
    backup->backup = true;
    sim_run(sim, 5);
    uint64_t before = sim_path_stats(backup).bytes_sent;
    const struct route_hop *hop = expect_worst(route_at(sim, "a", "f"), 2, ROUTE_LOSS);
    expect_equal(hop->path_count, 3);
    expect_equal(hop->paths[0].loss_out, 0);
    expect_between(hop->paths[1].loss_out, 0.08, 0.35);
    expect(hop->paths[2].up && hop->paths[2].backup && !hop->paths[2].in_use);
    expect_at_most(sim_path_stats(backup).bytes_sent - before, 200);
}

SIM_TEST(a_peer_needs_no_flow_and_keeps_none)
{
    static const char *const settings[] = {"", "public_keys=1", VIA};
    for (size_t i = 0; i < HNC_COUNT(settings); i++) {
        struct sim *sim = begin("%s", settings[i]);
        struct sim_flow *flow = sim_flow(sim, "f", i < 2 ? "a>d" : "a>b>c>d");
        flow->entry->absent = sim_member(flow, "d")->absent = true;
        sim_run(sim, 3);
        expect_hops(route_at(sim, "a", "d"), i < 2 ? ">d!" : ">b b>c c>d!");
        expect_hops(route_at(sim, "d", "a"), i < 2 ? ">a!" : ">c c>b b>a!");
        sim_run(sim, 90);
        for (size_t j = 0; j < sim->node_count; j++) {
            expect_equal(sim->nodes[j]->hnc->flows.by_id.count, 0);
            expect_equal(sim->nodes[j]->heard[HNC_EVENT_FLOW_TROUBLE].count, 0);
        }
    }
}

SIM_TEST(it_says_where_it_can_see_no_further)
{
    struct sim *sim = begin("rate=0");
    sim_flow(sim, "f", "a>b>c>d");
    sim_end(sim, "b", "c")->config.feedback = sim_end(sim, "c", "b")->config.feedback = false;
    sim_run(sim, 5);
    const struct route *route = route_at(sim, "a", "f");
    expect_hops(route, ">b b>c");
    expect_equal(route->hops[1].doubt, HNC_DOUBT_NO_FEEDBACK);
    expect_equal(route->cause, ROUTE_DELAY);
}

SIM_TEST(a_long_route_is_cut_and_a_bad_one_is_still_found)
{
    struct sim *sim = begin("hops=18 delay=1");
    const char *name = scenario_chain(sim)->name;
    sim_run(sim, 3);
    const struct route *route = route_at(sim, "n0", name);
    expect(route->cut && route->count == TRAIL_MAX_RELAYS + 1);
    sim = begin("hops=5 loss=0.3 duplicate=0.1");
    name = scenario_chain(sim)->name;
    sim_run(sim, 5);
    expect_equal(route_at(sim, "n0", name)->reached, 1);
}

SIM_TEST(a_name_that_a_node_gives_is_printable)
{
    struct answer answer = {.node = "a\033[2J\n\"\xc2\x9b"};
    uint8_t bytes[ANSWER_MAX_BYTES + 1] = {0};
    size_t length = hnc_answer_write(bytes, &answer);
    bytes[length] = 'x'; /* a field of a later version */
    expect(hnc_answer_read(bytes, length + 1, &answer));
    assert_string_equal(answer.node, "a?[2J????");
}

static struct {
    unsigned count, informative;
} answers;

static void count_answers(struct sim_end *end, uint8_t *data, size_t length)
{
    struct frame frame;
    struct control_item item;
    struct trail trail;
    struct answer answer;
    const uint8_t *items = data + FRAME_BYTES;
    size_t left = length - HNC_MIN(length, FRAME_BYTES + GUARD_BYTES);
    hnc_frame_read(data, &frame);
    while (frame.kind == FRAME_CONTROL && hnc_control_read(&items, &left, &item)) {
        if (item.type != CONTROL_ANSWER)
            continue;
        size_t at = hnc_trail_read(item.question.value, item.question.length, &trail);
        expect(hnc_answer_read(item.question.value + at, item.question.length - at, &answer));
        answers.count++;
        answers.informative += answer.trouble != HNC_UNKNOWN_FLOW || answer.count || answer.node[0];
    }
    sim_carry(end, data, length);
}

/* For a second, 2,000 times. The node asks its first flow's output, about the flow "f". */
static void ask_much(struct sim *sim, const char *name, uint8_t relays)
{
    struct sim_node *node = sim_node(sim, name);
    sim_end(sim, "b", name)->tap = count_answers;
    answers.count = answers.informative = 0;
    for (uint32_t tag = 1; tag <= 2000; tag++) {
        hnc_answers_ask(
            flow_at_handle(&node->hnc->flows, 0)->to.hop[0],
            &(struct trail){.direction_id = hnc_flow_id("f") << 1, .tag = tag, .relays = relays},
            &(struct question){0});
        sim_attend(node);
        sim_run(sim, 0.0005);
    }
    sim_run(sim, 1);
}

SIM_TEST(a_node_answers_only_those_that_the_flow_names_and_only_so_often)
{
    struct sim *sim = begin("rate=0");
    sim_flow(sim, "f", "a>b>c>d");
    sim_flow(sim, "g", "x>b>c");
    sim_run(sim, 3);
    for (uint8_t relays = 0; relays < 2; relays++) {
        uint64_t before = peer_of("b", "c").datagrams_sent;
        ask_much(sim, "x", relays);
        expect_between(answers.count, relays ? 0 : 200, relays ? 0 : 305);
        expect_equal(answers.informative, 0);
        expect_at_most(peer_of("b", "c").datagrams_sent - before, 2);
        ask_much(sim, "a", relays);
        expect_between(answers.informative, 200, 305);
        expect_at_most(peer_of("b", "c").datagrams_sent - before, 400);
        sim_run(sim, 3);
    }
}

SIM_TEST(a_reload_ends_it_and_only_a_few_run_at_once)
{
    struct sim *sim = begin("rate=0");
    struct sim_node *node = sim_flow(sim, "f", "a>b>c")->entry->node;
    sim_run(sim, 1);
    struct sim_diagnosis first = sim_diagnose(node, "b", 0);
    for (unsigned i = 1; i <= MOST_DIAGNOSES; i++)
        expect_equal(sim_diagnose(node, "f", 0).state,
                     i < MOST_DIAGNOSES ? DIAGNOSIS_RUNNING : DIAGNOSIS_BUSY_HERE);
    sim_follow(first, 1);
    expect_equal(sim_configure(node), HNC_OK);
    expect_equal(sim_follow(first, 0)->state, DIAGNOSIS_RUNNING);
    sim_end(sim, "a", "b")->config.rate_mbit = 100;
    expect_equal(sim_configure(node), HNC_OK);
    expect_equal(sim_follow(first, 1)->state, DIAGNOSIS_RELOADED);
    expect_equal(route_at(sim, "a", "b")->reached, 1);
    sim_run(sim, 40);
    expect(!sim_follow(first, 1));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_names_the_hop_that_loses_packets),
        cmocka_unit_test(it_names_the_hop_that_is_full),
        cmocka_unit_test(it_names_the_hop_that_was_full_when_the_traffic_has_ended),
        cmocka_unit_test(it_names_the_hop_that_is_dead),
        cmocka_unit_test(it_names_the_hop_whose_link_has_a_wrong_key),
        cmocka_unit_test(it_names_the_end_that_has_a_wrong_key),
        cmocka_unit_test(it_names_the_node_that_will_not_carry_the_flow),
        cmocka_unit_test(loss_that_repair_leaves_is_shown_at_its_hop_and_at_the_exit),
        cmocka_unit_test(a_sound_route_shows_no_fault),
        cmocka_unit_test(it_follows_branches_and_leaves_cycles),
        cmocka_unit_test(it_shows_each_path_and_sends_nothing_on_a_backup),
        cmocka_unit_test(a_peer_needs_no_flow_and_keeps_none),
        cmocka_unit_test(it_says_where_it_can_see_no_further),
        cmocka_unit_test(a_long_route_is_cut_and_a_bad_one_is_still_found),
        cmocka_unit_test(a_name_that_a_node_gives_is_printable),
        cmocka_unit_test(a_node_answers_only_those_that_the_flow_names_and_only_so_often),
        cmocka_unit_test(a_reload_ends_it_and_only_a_few_run_at_once),
    };
    return RUN_TESTS(tests, argc, argv);
}
