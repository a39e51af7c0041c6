/* What a flow says of itself, with and without traffic. */
#include "tests/sim/expect.h"
#include "wire/control.h"

static void expect_status(const char *at, enum hnc_trouble trouble, enum hnc_doubt doubt,
                          const char *node)
{
    struct hnc_flow_stats stats = flow_at(at);
    expect_equal(stats.trouble, trouble);
    expect_equal(stats.doubt, doubt);
    assert_string_equal(stats.node, node);
}

enum mistake {
    NO_FLOW,
    NOT_FROM_THERE,
    OTHER_KEY,
    MISTAKES
};

static void make(enum mistake mistake, struct sim_member *member, bool made)
{
    if (mistake == NO_FLOW)
        member->absent = made;
    else if (mistake == NOT_FROM_THERE)
        member->from.end[0] = made ? member->to.end[0] : member->node->ends[0];
    else
        member->key = made ? sim_new_key(member->node->sim) : member->flow->entry->key;
}

SIM_TEST(a_mistake_shows_without_traffic_and_names_the_node)
{
    static const char *const links[] = {"", "loss=0.3 jitter=20",
                                        "keepalive=600 mtu=128 header=48"};
    for (unsigned i = 0; i < MISTAKES * HNC_COUNT(links); i++) {
        struct sim *sim = begin("%s", links[i / MISTAKES]);
        enum mistake mistake = i % MISTAKES;
        enum hnc_trouble trouble = mistake == OTHER_KEY ? HNC_WRONG_KEY : HNC_UNKNOWN_FLOW;
        const char *name = mistake == OTHER_KEY ? "d" : "c";
        struct sim_member *member = sim_member(sim_flow(sim, "f", "a>b>c>d"), name);
        describe("mistake %u", mistake);
        make(mistake, member, true);
        for (int round = 0; round < 2; round++) {
            sim_run(sim, 5);
            expect_status("a", trouble, HNC_NO_DOUBT, name);
            expect_equal(heard_at("a", HNC_EVENT_FLOW_TROUBLE).value, trouble);
            sim_run(sim, 60);
            make(mistake, member, false);
            expect_equal(sim_configure(member->node), HNC_OK);
            sim_run(sim, 5);
            expect_status("a", HNC_FINE, HNC_NO_DOUBT, "");
            make(mistake, member, true);
            expect_equal(sim_configure(member->node), HNC_OK);
        }
    }
}

SIM_TEST(a_mend_by_a_restart_shows_within_five_seconds)
{
    for (int wait = 5; wait < 30; wait++) {
        struct sim *sim = begin("rate=0");
        struct sim_member *member = sim_member(sim_flow(sim, "f", "a>b>c"), wait % 2 ? "b" : "c");
        enum mistake mistake = wait % 2 ? NO_FLOW : OTHER_KEY;
        make(mistake, member, true);
        sim_run(sim, wait);
        make(mistake, member, false);
        sim_start(member->node);
        sim_run(sim, 5);
        expect_status("a", HNC_FINE, HNC_NO_DOUBT, "");
    }
}

SIM_TEST(a_trouble_that_traffic_showed_clears_without_traffic)
{
    struct sim *sim = begin("rate=100");
    struct sim_flow *flow = sim_flow(sim, "f", "a>b>c");
    unsigned key = flow->entry->key;
    flow->entry->key = sim_new_key(sim);
    sim_play(sim_source(flow), 0, 4);
    expect_status("a", HNC_WRONG_KEY, HNC_NO_DOUBT, "c");
    flow->entry->key = key;
    sim_configure(flow->entry->node);
    sim_run(sim, 3);
    for (char name[] = "a"; name[0] <= 'c'; name[0]++)
        expect_status(name, HNC_FINE, HNC_NO_DOUBT, "");
    expect_equal(heard_at("a", HNC_EVENT_FLOW_TROUBLE).value, HNC_FINE);
}

SIM_TEST(a_key_that_is_only_accepted_is_no_mistake)
{
    struct sim *sim = begin("rate=0");
    struct sim_flow *flow = sim_flow(sim, "f", "a>b>c");
    struct sim_member *exit = sim_member(flow, "c");
    exit->accept_key = flow->entry->key;
    flow->entry->accept_key = exit->key = sim_new_key(sim);
    sim_run(sim, 5);
    expect_status("a", HNC_FINE, HNC_NO_DOUBT, "");
    expect_status("c", HNC_FINE, HNC_NO_DOUBT, "");
    expect_equal(heard_at("a", HNC_EVENT_FLOW_TROUBLE).count, 0);
}

SIM_TEST(a_cycle_does_not_hide_that_the_way_out_is_down)
{
    struct sim *sim = begin("rate=50");
    sim_source(sim_flow(sim, "f", "s>a>b>c>a c>x"));
    sim_run(sim, 1);
    sim_cut(sim_end(sim, "c", "x"), true);
    sim_run(sim, 5);
    expect_status("s", HNC_BLOCKED_FURTHER, HNC_NO_DOUBT, "c");
    sim_cut(sim_end(sim, "c", "x"), false);
    sim_run(sim, 1);
    expect_status("s", HNC_FINE, HNC_NO_DOUBT, "");
}

/* The replies take the short way, and so nothing has lately tried the long one. */
SIM_TEST(spread_rows_leave_a_relay_whose_only_way_on_is_back)
{
    struct sim *sim = begin("spread=1 rate=200 delay=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c>d c>b a>d"));
    sim_impair(sim_end(sim, "a", "d"), "delay=30");
    sim_run(sim, 1);
    sim_cut(sim_end(sim, "c", "d"), true);
    expect_whole(sim_play(source, 4, 2));
}

SIM_TEST(an_idle_way_does_not_hide_that_the_one_in_use_is_down)
{
    static const char *const layouts[] = {"a>x a>r>x", "a>x a>q>r>x", "a>m>x a>r>m"};
    for (size_t i = 0; i < HNC_COUNT(layouts); i++) {
        struct sim *sim = begin("delay=5 rate=0 echo=1 spread=1 keepalive=60");
        describe("%s", layouts[i]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", layouts[i]));
        sim_run(sim, 10);
        for (int left = 20; left; left--) {
            sim_send(source, 100);
            sim_run(sim, 0.05);
        }
        sim_kill(sim_node(sim, "a"));
        sim_send(source->echo, 100);
        sim_run(sim, 4.5);
        expect(flow_at("x").trouble != HNC_FINE || flow_at("x").doubt != HNC_NO_DOUBT);
        sim_run(sim, 2);
        expect(flow_at("x").trouble != HNC_FINE);
    }
}

SIM_TEST(an_exit_minds_the_way_back_only_while_it_replies)
{
    struct sim *sim = begin("rate=0 echo=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_run(sim, 1);
    sim_send(source, 100);
    sim_run(sim, 1);
    sim_kill(sim_node(sim, "a"));
    sim_run(sim, 60);
    expect_status("c", HNC_FINE, HNC_NO_DOUBT, "");
    sim_send(source->echo, 100);
    expect_status("c", HNC_BLOCKED_FURTHER, HNC_NO_DOUBT, "b");
}

SIM_TEST(across_a_link_without_feedback_it_cannot_know)
{
    struct sim *sim = begin("rate=50 one_way=1");
    sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_end(sim, "b", "c")->config.feedback = sim_end(sim, "c", "b")->config.feedback = false;
    sim_run(sim, 2);
    expect_status("a", HNC_FINE, HNC_DOUBT_NO_FEEDBACK, "c");
    expect_status("b", HNC_FINE, HNC_DOUBT_NO_FEEDBACK, "c");
    expect_status("c", HNC_FINE, HNC_NO_DOUBT, "");
}

/* Packets of the least MTU do not pass either, so cutting the rows does not help. */
#define BLACK_HOLE "link_mtu=110"

SIM_TEST(a_link_that_carries_all_but_rows_is_not_up)
{
    static const char *const loads[] = {"rate=2", "rate=50", "rate=3000 delay=100",
                                        "rate=50 loss=0.2", "rate=50 public_keys=1 via=1"};
    for (unsigned i = 0; i < 2 * HNC_COUNT(loads); i++) {
        struct sim *sim = begin("%s", loads[i / 2]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
        const char *from = i & 1 ? "b" : "a";
        const char *to = i & 1 ? "c" : "b";
        describe("from %s", from);
        sim_run(sim, 3);
        sim_impair(sim_end(sim, from, to), BLACK_HOLE);
        sim_run(sim, 4);
        for (int second = 0; second < 40; second++) {
            sim_run(sim, 1);
            expect(flow_at("a").trouble != HNC_FINE);
        }
        if (sim->knobs.via == 0) /* or else its pings are lost too, and no rows are sent */
            expect_equal(peer_of(from, to).trouble, HNC_BLACK_HOLE);
        sim_impair(sim_end(sim, from, to), "link_mtu=0");
        sim_run(sim, 3);
        expect_status("a", HNC_FINE, HNC_NO_DOUBT, "");
        expect_at_most(sim_play(source, 3, 2).lost, 1); /* it may have been taken for a policer */
    }
}

SIM_TEST(a_path_that_carries_all_but_rows_is_left_until_it_mends)
{
    for (int backup = 0; backup < 2; backup++) {
        struct sim *sim = begin("rate=200 latency=200");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        struct sim_end *quick = sim_end(sim, "a", "b");
        sim_add_uplink(quick, "delay=30")->backup = backup;
        sim_run(sim, 3);
        sim_impair(quick, BLACK_HOLE);
        expect_whole(sim_play(source, 3, 35));
        expect_equal(sim_path_stats(quick).trouble, HNC_BLACK_HOLE);
        expect_status("a", HNC_FINE, HNC_NO_DOUBT, "");
        sim_impair(quick, "link_mtu=0");
        sim_run(sim, 11);
        expect(sim_path_stats(quick).in_use && sim_path_stats(quick).trouble == HNC_FINE);
    }
}

SIM_TEST(paths_that_fail_that_way_together_leave_no_confidence_while_each_is_tried)
{
    struct sim *sim = begin("rate=100");
    sim_source(sim_flow(sim, "f", "a>b>c"));
    struct sim_end *ends[] = {sim_end(sim, "b", "c"), NULL, NULL};
    ends[1] = sim_add_uplink(ends[0], "delay=30");
    ends[2] = sim_add_uplink(ends[0], "delay=1");
    ends[2]->backup = true;
    sim_run(sim, 3);
    for (size_t i = 0; i < HNC_COUNT(ends); i++)
        sim_impair(ends[i], BLACK_HOLE);
    sim_run(sim, 3);
    for (int step = 0; step < 300; step++) {
        expect(flow_at("a").trouble != HNC_FINE || flow_at("a").doubt != HNC_NO_DOUBT);
        sim_run(sim, 0.1);
    }
}

SIM_TEST(an_outage_or_heavy_loss_is_no_black_hole)
{
    struct sim *sim = begin("rate=20 loss=0.4 burst=3");
    sim_source(sim_flow(sim, "f", "a>b"));
    for (int step = 0; step < 6000; step++) {
        sim_cut(sim_end(sim, "a", "b"), step % 1000 > 900 - step / 10);
        sim_run(sim, 0.01);
        expect(peer_of("a", "b").trouble != HNC_BLACK_HOLE);
    }
}

SIM_TEST(many_idle_flows_fit_the_idle_budget)
{
    struct sim *sim = begin("header=48");
    for (char name[] = "a"; name[0] < 'a' + 16; name[0]++)
        sim_flow(sim, name, "a>b>c");
    sim_run(sim, 60);
    uint64_t before = peer_of("a", "b").bytes_sent + peer_of("b", "a").bytes_sent;
    sim_run(sim, 3600);
    expect_at_most(24 * (peer_of("a", "b").bytes_sent + peer_of("b", "a").bytes_sent - before),
                   3e6);
}

SIM_TEST(a_name_from_the_wire_is_plain_text)
{
    struct control_item item = {.type = CONTROL_REACH, .check.reach.node = "a\033[2J\n\"\\\xff%s"};
    uint8_t bytes[GUARD_MAX_COVER];
    const uint8_t *from = bytes;
    size_t length = hnc_control_write(bytes, &item);
    expect(hnc_control_read(&from, &length, &item));
    assert_string_equal(item.check.reach.node, "a?[2J????%s");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_mistake_shows_without_traffic_and_names_the_node),
        cmocka_unit_test(a_mend_by_a_restart_shows_within_five_seconds),
        cmocka_unit_test(a_trouble_that_traffic_showed_clears_without_traffic),
        cmocka_unit_test(a_key_that_is_only_accepted_is_no_mistake),
        cmocka_unit_test(a_cycle_does_not_hide_that_the_way_out_is_down),
        cmocka_unit_test(spread_rows_leave_a_relay_whose_only_way_on_is_back),
        cmocka_unit_test(an_idle_way_does_not_hide_that_the_one_in_use_is_down),
        cmocka_unit_test(an_exit_minds_the_way_back_only_while_it_replies),
        cmocka_unit_test(across_a_link_without_feedback_it_cannot_know),
        cmocka_unit_test(a_link_that_carries_all_but_rows_is_not_up),
        cmocka_unit_test(a_path_that_carries_all_but_rows_is_left_until_it_mends),
        cmocka_unit_test(paths_that_fail_that_way_together_leave_no_confidence_while_each_is_tried),
        cmocka_unit_test(an_outage_or_heavy_loss_is_no_black_hole),
        cmocka_unit_test(many_idle_flows_fit_the_idle_budget),
        cmocka_unit_test(a_name_from_the_wire_is_plain_text),
    };
    return RUN_TESTS(tests, argc, argv);
}
