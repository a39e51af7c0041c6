/* Speed tests: what they measure, and what they leave alone. */
#include "node/api/state.h"
#include "tests/sim/diagnosis.h"
#include "tests/sim/expect.h"

#define VIA "public_keys=1 via=1 "
#define PAYLOAD 0.92 /* of a packet, about */

static const struct findings *speed_at(struct sim *sim, const char *node, const char *name)
{
    return sim_follow(sim_diagnose(sim_node(sim, node), name, 2), 30);
}

static void expect_goodput(const struct findings *findings, double out_mbit, double in_mbit)
{
    expect_equal(findings->state, DIAGNOSIS_DONE);
    expect_between(findings->speed.ways[SPEED_OUT].mbit / (out_mbit * PAYLOAD), 0.85, 1.03);
    expect_between(findings->speed.ways[SPEED_IN].mbit / (in_mbit * PAYLOAD), 0.85, 1.03);
}

static double rows_sent(const char *node, const char *peer)
{
    return (double)peer_of(node, peer).rows_sent;
}

SIM_TEST(it_measures_both_ways_and_finds_the_bottleneck)
{
    static const char *const cases[][3] = {
        {"", "a", "f"}, {VIA, "a", "f"}, {VIA, "a", "d"}, {VIA, "d", "f"}, {"loss=0.02", "a", "f"}};
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        struct sim *sim = begin("tick=1000 link_mbit=20 %s", cases[i][0]);
        bool forward = *cases[i][1] == 'a';
        sim_flow(sim, "f", "a>b>c>d");
        sim_impair(sim_end(sim, "b", "c"), "forward.link_mbit=3 back.link_mbit=8");
        sim_run(sim, 2);
        const struct findings *findings = speed_at(sim, cases[i][1], cases[i][2]);
        expect_goodput(findings, forward ? 3 : 8, forward ? 8 : 3);
        assert_string_equal(findings->speed.node, forward ? "d" : "a");
        expect_between(findings->speed.ways[SPEED_IDLE].delay_ms, 60, 66);
        expect_between(findings->speed.ways[SPEED_OUT].delay_ms, 62, 110);
        expect(findings->route.cause == ROUTE_FULL && findings->route.worst == 1);
    }
}

SIM_TEST(a_neighbour_with_a_shared_key_needs_no_flow_even_while_the_key_changes)
{
    for (int changing = 0; changing < 2; changing++) {
        struct sim *sim = begin("link_mbit=5");
        sim_flow(sim, "f", "a>b>c");
        struct sim_end *end = sim_end(sim, "b", "a");
        if (changing) {
            end->accept_key = end->key;
            end->far->accept_key = end->key = sim_new_key(sim);
        }
        sim_run(sim, 2);
        expect_goodput(speed_at(sim, "b", "a"), 5, 5);
        expect_equal(heard_at("a", HNC_EVENT_UNKNOWN_FLOW).count, 0);
        expect_equal(rows_sent("b", "c"), 0);
        sim_run(sim, 15); /* the flow that was made for it ends */
        expect(!sim_node(sim, "a")->hnc->diagnoses.responder.load.direction);
        expect_goodput(speed_at(sim, "b", "a"), 5, 5);
    }
}

SIM_TEST(it_shows_the_part_of_each_path_and_leaves_a_backup_alone)
{
    for (int hop = 0; hop < 2; hop++) {
        struct sim *sim = begin("tick=1000");
        sim_flow(sim, "f", "a>b>c");
        struct sim_end *first = hop ? sim_end(sim, "b", "c") : sim_end(sim, "a", "b");
        sim_impair(first, "link_mbit=8");
        struct sim_end *second = sim_add_uplink(first, "link_mbit=3 delay=35");
        struct sim_end *backup = sim_add_uplink(first, "link_mbit=50 delay=1");
        backup->backup = true;
        sim_run(sim, 3);
        struct hnc_path_stats before = sim_path_stats(backup);
        const struct findings *findings = speed_at(sim, "a", "f");
        expect_goodput(findings, 11, 11);
        for (int way = 0; way < 2; way++) {
            expect_between(findings->route.hops[hop].paths[0].mbit[way], 7, 8.2);
            expect_between(findings->route.hops[hop].paths[1].mbit[way], 2.4, 3.2);
        }
        /* Not even when the others fail in the middle of it. */
        struct sim_diagnosis next = sim_diagnose(sim_node(sim, "a"), "f", 30);
        expect_equal(sim_follow(next, 3)->speed.stage, SPEED_OUT);
        expect_at_most(sim_path_stats(backup).bytes_sent - before.bytes_sent, 2000);
        expect_at_most(sim_path_stats(backup).bytes_received - before.bytes_received, 2000);
        sim_cut(first, true);
        sim_cut(second, true);
        expect_equal(sim_follow(next, 5)->state, DIAGNOSIS_ON_BACKUP);
        expect_at_most(sim_path_stats(backup).bytes_sent - before.bytes_sent, hop ? 1e6 : 3e5);
        before = sim_path_stats(backup);
        expect_equal(speed_at(sim, "a", "f")->state, DIAGNOSIS_ON_BACKUP);
        expect_at_most(sim_path_stats(backup).bytes_sent - before.bytes_sent, 2e4);
    }
}

SIM_TEST(a_backup_through_a_relay_gets_no_rows)
{
    struct sim *sim = begin(VIA "link_mbit=5");
    sim_flow(sim, "f", "a>b a>r>b");
    sim_end(sim, "a", "b")->vias[0].backup = true;
    sim_run(sim, 3);
    expect_goodput(speed_at(sim, "a", "b"), 5, 5);
    expect_equal(sim_node_stats(sim_node(sim, "r")).relayed_rows, 0);
}

enum ending {
    STOPPED,
    UNWATCHED,
    RELOADED,
    KILLED,
    ENDINGS
};

SIM_TEST(the_load_stops_when_the_asker_does)
{
    static const double times[] = {0.3, DIAGNOSIS_LEASE_MS / 1000.0 + 0.3, 2.3, 2.3};
    for (unsigned i = 0; i < 2 * ENDINGS; i++) {
        struct sim *sim = begin("link_mbit=2");
        struct sim_node *node = sim_flow(sim, "f", "a>b")->entry->node;
        enum speed_stage stage = i < ENDINGS ? SPEED_OUT : SPEED_IN;
        describe("ending %u", i);
        sim_run(sim, 1);
        struct sim_diagnosis diagnosis = sim_diagnose(node, "f", 5);
        expect_equal(sim_follow(diagnosis, stage == SPEED_OUT ? 2 : 9)->speed.stage, stage);
        if (i % ENDINGS == STOPPED)
            hnc_diagnose_look(node->hnc, diagnosis.id, true, sim_clock(node));
        if (i % ENDINGS == RELOADED) {
            sim->flows[0]->config.latency_ms++;
            sim_configure(node);
        }
        sim_attend(node);
        if (i % ENDINGS == KILLED)
            sim_kill(node);
        sim_run(sim, times[i % ENDINGS]);
        double sent = (double)(flow_at("a").sent + flow_at("b").sent);
        expect_at_least(sent, 20);
        sim_run(sim, 5);
        expect_equal(flow_at("a").sent + flow_at("b").sent, sent);
    }
}

SIM_TEST(the_application_loses_nothing_to_it)
{
    struct sim *sim = begin("link_mbit=8 rate=400 echo=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 2);
    struct sim_mark from = sim_mark(sim);
    const struct findings *findings = speed_at(sim, "a", "f");
    expect_between(findings->speed.ways[SPEED_OUT].mbit, 2.5, 3.7);
    expect_whole(sim_finish(source, from));
    expect_whole(sim_outcome(source->echo, from, sim_mark(sim)));
}

SIM_TEST(its_load_goes_to_no_other_entry_and_no_exit_starts_one)
{
    struct sim *sim = begin("link_mbit=5");
    struct sim_flow *flow = sim_flow(sim, "f", "a>r>x r>y");
    sim_add_entry(flow, "b>r");
    sim_impair(sim_end(sim, "r", "y"), "delay=30");
    sim_run(sim, 3);
    const struct findings *findings = speed_at(sim, "a", "f");
    expect_goodput(findings, 5, 5);
    assert_string_equal(findings->speed.node, "x");
    expect_equal(rows_sent("r", "b"), 0);
    expect_at_most(rows_sent("y", "r"), 5);
    expect_equal(sim_diagnose(sim_node(sim, "x"), "f", 1).state, DIAGNOSIS_NOT_THE_ENTRY);
}

SIM_TEST(a_node_serves_one_test_at_a_time_and_each_asker_for_a_share_of_it)
{
    struct sim *sim = begin("link_mbit=0.5");
    sim_flow(sim, "f", "a>h");
    sim_flow(sim, "g", "b>h");
    sim_run(sim, 1);
    struct sim_diagnosis first = sim_diagnose(sim_node(sim, "a"), "h", 60);
    sim_follow(first, 1);
    expect_equal(sim_diagnose(first.node, "f", 1).state, DIAGNOSIS_BUSY_HERE);
    expect_equal(sim_diagnose(sim_node(sim, "h"), "b", 1).state, DIAGNOSIS_BUSY_HERE);
    expect_equal(speed_at(sim, "b", "h")->state, DIAGNOSIS_BUSY);
    while (sim_follow(first, 200)->state == DIAGNOSIS_DONE && sim->now < 1000 * SECOND)
        first = sim_diagnose(first.node, "h", 60);
    expect_equal(sim_follow(first, 0)->state, DIAGNOSIS_SPENT);
    expect_between(sim->now, 300 * SECOND, 400 * SECOND);
    expect_equal(speed_at(sim, "b", "h")->state, DIAGNOSIS_DONE);
}

SIM_TEST(a_link_without_feedback_is_not_flooded)
{
    struct sim *sim = begin("link_mbit=2 feedback=0 caller=3 redundancy=0");
    sim_flow(sim, "f", "a>b");
    sim_run(sim, 1);
    expect_equal(speed_at(sim, "a", "f")->state, DIAGNOSIS_DONE);
    expect_at_most(peer_of("a", "b").bytes_sent, 4 * 2e6 / 8 * 4);
}

SIM_TEST(it_gives_up_on_an_end_that_cannot_answer)
{
    struct sim *sim = begin("rate=0");
    sim_flow(sim, "f", "a>b>c");
    sim_set(sim, "one_way=1");
    sim_flow(sim, "g", "a>b");
    sim_cut(sim_end(sim, "b", "c"), true);
    sim_run(sim, 4);
    const struct findings *findings = speed_at(sim, "a", "f");
    expect(findings->state == DIAGNOSIS_NO_ANSWER && findings->route.cause == ROUTE_BROKEN);
    expect_at_most(peer_of("a", "b").bytes_sent, 5e4);
    expect_equal(sim_diagnose(sim_node(sim, "a"), "g", 1).state, DIAGNOSIS_ONE_WAY);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_measures_both_ways_and_finds_the_bottleneck),
        cmocka_unit_test(a_neighbour_with_a_shared_key_needs_no_flow_even_while_the_key_changes),
        cmocka_unit_test(it_shows_the_part_of_each_path_and_leaves_a_backup_alone),
        cmocka_unit_test(a_backup_through_a_relay_gets_no_rows),
        cmocka_unit_test(the_load_stops_when_the_asker_does),
        cmocka_unit_test(the_application_loses_nothing_to_it),
        cmocka_unit_test(its_load_goes_to_no_other_entry_and_no_exit_starts_one),
        cmocka_unit_test(a_node_serves_one_test_at_a_time_and_each_asker_for_a_share_of_it),
        cmocka_unit_test(a_link_without_feedback_is_not_flooded),
        cmocka_unit_test(it_gives_up_on_an_end_that_cannot_answer),
    };
    return RUN_TESTS(tests, argc, argv);
}
