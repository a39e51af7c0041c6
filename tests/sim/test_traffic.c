/* What applications see: sizes, replies, order, fairness, and the counts that describe them. */
#include "tests/sim/expect.h"

SIM_TEST(every_size_up_to_two_rows_arrives_whole)
{
    struct sim *sim = begin("rate=0 loss=0.03 delay=2");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (size_t size = 0; size <= 3000; size++) {
        expect_equal(sim_send(source, size), HNC_OK);
        sim_run(sim, size % 3 ? 0.001 : 0);
    }
    expect_whole(sim_finish(source, from));
}

SIM_TEST(large_datagrams_arrive_whole_at_any_mtu)
{
    static const char *const links[] = {"mtu=1500", "mtu=9000", "mtu=1280 header=48", "mtu=576",
                                        "mtu=128 header=48"};
    for (size_t i = 0; i < HNC_COUNT(links); i++) {
        struct sim *sim = begin("%s loss=0.01 delay=2 rate=20 size=0 size_max=65507", links[i]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
        sim_run(sim, 0.5);
        struct sim_mark from = sim_mark(sim);
        expect_equal(sim_send(source, HNC_MAX_DATAGRAM), HNC_OK);
        sim_run(sim, 1);
        expect_whole(sim_finish(source, from));
    }
}

SIM_TEST(a_datagram_that_takes_longer_to_send_than_its_budget_arrives)
{
    static const char *const loads[] = {
        "size=65000 link_mbit=2 queue=500", "size=65000 rate_mbit=0.6",
        "size=8000 link_mbit=0.2 queue=500", "size=1400 rate_mbit=0.05"};
    for (size_t i = 0; i < HNC_COUNT(loads); i++) {
        struct sim *sim = begin("rate=1 %s", loads[i]);
        expect_whole(sim_play(sim_source(sim_flow(sim, "f", "a>b")), 3, 20));
    }
}

SIM_TEST(too_many_large_datagrams_still_fill_a_slow_link_with_whole_ones)
{
    struct sim *sim = begin("rate=50 size=65000 channels=20 link_mbit=2");
    sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 20);
    expect_at_least(8 * flow_at("b").delivered_bytes, 0.8 * 2e6 * 20);
}

SIM_TEST(a_relay_cuts_rows_for_a_narrower_link)
{
    struct sim *sim = begin("mtu=9000 loss=0.02 rate=300 size=0 size_max=5000");
    struct sim_flow *flow = sim_flow(sim, "f", "a>b>c>d");
    sim_end(sim, "b", "c")->config.mtu = sim_end(sim, "c", "b")->config.mtu = 600;
    expect_whole(sim_play(sim_source(flow), 1, 2));
}

SIM_TEST(any_code_carries_traffic)
{
    static const char *const codes[] = {
        "generation=1 r=0 t=0",    "generation=1 r=32 t=2",   "generation=255 r=0 t=1",
        "generation=191 r=32 t=4", "generation=16 r=2 t=128", "generation=49 r=2 reserve=2",
    };
    for (size_t i = 0; i < HNC_COUNT(codes); i++) {
        struct sim *sim = begin("%s loss=0.05 delay=3 rate=1000 size=0 size_max=1500", codes[i]);
        expect_whole(sim_play(sim_source(sim_flow(sim, "f", "a>b>c")), 0.5, 1));
    }
}

SIM_TEST(an_mpeg_ts_datagram_fits_one_row_of_76_bytes_more)
{
    struct sim *sim = begin("rate=0 redundancy=0 header=48");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 0.2);
    expect_at_least(flow_at("a").row_datagram, 1316);
    struct hnc_peer_stats before = peer_of("a", "b");
    sim_send(source, 1316);
    sim_run(sim, 0.0001);
    expect_equal(peer_of("a", "b").datagrams_sent - before.datagrams_sent, 1);
    expect_at_most(peer_of("a", "b").bytes_sent - before.bytes_sent, 48 + 1316 + 76);
}

SIM_TEST(a_wireguard_datagram_does_not_cost_double)
{
    static const char *const cases[] = {"rate=2000", "rate=100", "rate=2000 batch=16"};
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        struct sim *sim = begin("size=1452 %s", cases[i]);
        struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b")), 2, 2);
        expect_whole(outcome);
        expect_at_most(outcome.wire, 1.3);
        expect_at_most(outcome.p99, 12);
    }
}

SIM_TEST(small_datagrams_that_wait_together_share_rows)
{
    struct sim *sim = begin("size=40 batch=20");
    struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b")), 2, 2);
    expect_whole(outcome);
    expect_at_most(outcome.wire, 1);
}

SIM_TEST(replies_return_to_the_socket_that_they_answer)
{
    struct sim *sim = begin("echo=1 channels=500 loss=0.05 rate=1000 size=0 size_max=2500");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c>d"));
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 2);
    expect_whole(sim_finish(source, from));
    struct outcome replies = sim_outcome(source->echo, from, sim_mark(sim));
    expect_whole(replies);
    expect_at_most(replies.p50, 32);
}

SIM_TEST(two_relays_keep_a_link_behind_them_full)
{
    for (unsigned rate = 500; rate < 700; rate += 20) {
        struct sim *sim = begin("rate=%u", rate);
        sim_source(sim_flow(sim, "f", "a>b>c>d"));
        sim_impair(sim_end(sim, "c", "d"), "link_mbit=3");
        sim_run(sim, 4);
        uint64_t before = flow_at("d").delivered_bytes;
        sim_run(sim, 3);
        expect_at_least((double)(flow_at("d").delivered_bytes - before) * 8 / 3e6, 2.5);
    }
}

SIM_TEST(a_one_way_flow_refuses_replies_and_a_relay_refuses_to_send)
{
    static const uint8_t data[HNC_MAX_DATAGRAM + 1];
    struct sim *sim = begin("one_way=1 rate=100");
    sim_play(sim_source(sim_flow(sim, "f", "a>b>c")), 0, 0.5);
    const struct sim_node *a = sim_node(sim, "a");
    const struct sim_node *b = sim_node(sim, "b");
    const struct sim_node *c = sim_node(sim, "c");
    expect_equal(hnc_node_send(c->hnc, 0, 1, data, 1, sim_clock(c)), HNC_NO_ROUTE);
    expect_equal(hnc_node_send(b->hnc, 0, 1, data, 1, sim_clock(b)), HNC_NO_ROUTE);
    expect_equal(hnc_node_send(a->hnc, 1, 1, data, 1, sim_clock(a)), HNC_INVALID);
    expect_equal(hnc_node_send(a->hnc, 0, 1, data, sizeof data, sim_clock(a)), HNC_INVALID);
    expect_equal(hnc_node_send(a->hnc, 0, HNC_MAX_CHANNEL + 1, data, 1, sim_clock(a)), HNC_INVALID);
}

SIM_TEST(flows_in_both_directions_share_links)
{
    struct sim *sim = begin("loss=0.05 rate=500");
    struct sim_source *sources[3] = {sim_source(sim_flow(sim, "one", "a>b>c"))};
    sim_set(sim, "generation=8 r=1 t=6 size=100 latency=200");
    sources[1] = sim_source(sim_flow(sim, "two", "c>b>a"));
    sources[2] = sim_source(sim_flow(sim, "three", "b>c"));
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 2);
    sim_finish(sources[0], from);
    for (size_t i = 0; i < HNC_COUNT(sources); i++)
        expect_whole(sim_outcome(sources[i], from, sim_mark(sim)));
}

SIM_TEST(an_ordered_flow_keeps_its_order)
{
    for (int ordered = 0; ordered < 2; ordered++) {
        struct sim *sim = begin("ordered=%d loss=0.1 jitter=3 duplicate=0.02 size=0 size_max=2000 "
                                "latency=200",
                                ordered);
        struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b>c")), 1, 3);
        expect_at_most(outcome.lost, 0.1);
        expect_equal(outcome.reordered == 0, ordered);
    }
}

SIM_TEST(an_ordered_flow_waits_no_longer_than_its_budget)
{
    struct sim *sim = begin("ordered=1 loss=0.05 feedback=0 redundancy=0 latency=50 rate=500");
    struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b")), 1, 4);
    expect_between(outcome.lost, 2, 8);
    expect_equal(outcome.reordered, 0);
    expect_at_most(outcome.slowest, 10 + 50 + 1);
}

SIM_TEST(an_ordered_flow_adds_no_delay_on_a_clean_link)
{
    struct sim *sim = begin("ordered=1 rate=300 poisson=1");
    struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b>c")), 0.5, 2);
    expect_whole(outcome);
    expect_at_most(outcome.slowest, 20.5);
}

/* A socket of the kernel's default size takes about 90 such datagrams. */
SIM_TEST(rows_that_waited_for_order_do_not_leave_all_at_once)
{
    struct sim *sim = begin("ordered=1 loss=0.05 rate=5000 delay=25 latency=300");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (int i = 0; i < 1000; i++) {
        uint64_t before = flow_at("b").delivered;
        sim_run(sim, 0.001);
        expect_at_most(flow_at("b").delivered - before, 64);
    }
    expect_whole(sim_finish(source, from));
}

SIM_TEST(lone_datagrams_and_the_ends_of_bursts_are_repaired)
{
    static const char *const cases[] = {"rate=1 size=50 duration=400",
                                        "rate=20 batch=10 duration=100"};
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        struct sim *sim = begin("loss=0.1 latency=200 %s", cases[i]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
        struct outcome outcome = sim_play(source, 5, sim->knobs.duration);
        expect_whole(outcome);
        expect_at_most(outcome.p99, 20 + 200);
    }
}

SIM_TEST(a_whole_generation_may_be_lost)
{
    struct sim *sim = begin("generation=8 latency=200");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (int i = 0; i < 4; i++) {
        sim_cut(i % 2 ? sim_end(sim, "a", "b") : sim_end(sim, "b", "c"), true);
        sim_run(sim, 0.03);
        sim_impair_all(sim, "");
        sim_run(sim, 0.5);
    }
    expect_whole(sim_finish(source, from));
}

SIM_TEST(repair_does_not_choke_on_itself_at_heavy_loss_and_a_short_budget)
{
    struct sim *sim = begin("loss=0.47 rate=8000 latency=64");
    struct sim_flow *flow = sim_flow(sim, "f", "a>b");
    sim_end(sim, "b", "a")->model.settings.loss = 0.13;
    sim_run(sim, 2);
    struct outcome outcome = sim_play(sim_source(flow), 0.5, 1);
    expect_at_most(outcome.lost, 0.1);
    expect_at_most(outcome.wire, 3.5);
}

SIM_TEST(most_reports_may_be_lost)
{
    struct sim *sim = begin("loss=0.1 latency=200");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_end(sim, "b", "a")->model.settings.loss = 0.7;
    expect_at_most(sim_play(source, 2, 4).lost, 0.05);
}

SIM_TEST(a_link_with_no_feedback_needs_nothing_back)
{
    struct sim *sim = begin("feedback=0 redundancy=0.3 loss=0.03 rate=1000");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_end(sim, "b", "a")->model.settings.cut = true;
    struct outcome outcome = sim_play(source, 1, 6);
    expect_at_most(outcome.lost, 0.05);
    expect_between((double)peer_of("a", "b").repair_rows_sent / 7000, 0.28, 0.34);
}

SIM_TEST(rate_mbit_bounds_all_that_is_sent)
{
    struct sim *sim = begin("rate_mbit=8 loss=0.1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    const struct impair_counts *counts = &sim_end(sim, "a", "b")->model.counts;
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (int i = 0; i < 20; i++) {
        uint64_t before = counts->offered_bytes;
        sim_run(sim, 0.1);
        expect_between(8e-5 * (double)(counts->offered_bytes - before), 7, 8.4);
    }
    /* A budget each in the queue, for resending, and for a request. */
    expect_at_most(sim_finish(source, from).p99, 10 + 3 * 100);
    expect_at_least(peer_of("a", "b").queue_drops, 1);
    expect_equal(peer_of("a", "b").limit_mbit, 8);
}

SIM_TEST(a_bulk_flow_does_not_starve_a_small_one)
{
    static const char *const links[] = {"rate_mbit=10 link_mbit=10", "link_mbit=10"};
    for (size_t i = 0; i < HNC_COUNT(links); i++) {
        struct sim *sim = begin("%s rate=4000", links[i]);
        sim_source(sim_flow(sim, "bulk", "a>b"));
        sim_set(sim, "rate=50 size=172");
        struct outcome voice = sim_play(sim_source(sim_flow(sim, "voice", "a>b")), 2, 4);
        expect_at_most(voice.lost, 0.5);
        expect_at_most(voice.p50, i == 0 ? 10 + 10 : 10 + 50);
    }
}

SIM_TEST(a_full_link_does_not_hold_up_another)
{
    struct sim *sim = begin("one_way=1");
    sim_source(sim_flow(sim, "f", "a>b>slow b>fast"));
    sim_end(sim, "b", "slow")->config.rate_mbit = 1;
    sim_run(sim, 2);
    expect_at_least(flow_at("fast").delivered, 2000 * (2 - 0.1));
    expect_equal(flow_at("fast").late, 0);
}

SIM_TEST(a_ceiling_that_was_found_is_lifted_when_the_link_widens)
{
    struct sim *sim = begin("link_mbit=10");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 3);
    expect(peer_of("a", "b").congested);
    expect_between(peer_of("a", "b").delivered_mbit, 8.5, 10.5);
    sim_impair_all(sim, "link_mbit=100");
    expect_whole(sim_play(source, 5, 1));
}

/* Repair only adds to such a loss, and small packets pass where large ones do not. */
SIM_TEST(a_stream_that_is_too_fast_for_a_policer_gets_its_rate)
{
    static const double rates[] = {0.25, 0.5, 2, 10};
    for (unsigned i = 0; i < 8 * HNC_COUNT(rates); i++) {
        double mbit = rates[i / 8];
        struct sim *sim = begin("police_mbit=%g rate=%g bucket_kib=%d delay=%d", mbit,
                                mbit * (i & 1 ? 200 : 1000), i & 2 ? 8 : 100, i & 4 ? 10 : 50);
        sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 10);
        uint64_t delivered = flow_at("b").delivered_bytes;
        uint64_t sent = peer_of("a", "b").bytes_sent;
        sim_run(sim, 10);
        double passes = mbit * 1e6 / 8 * 10;
        expect_at_least(flow_at("b").delivered_bytes - delivered, 0.7 * passes);
        expect_at_most(peer_of("a", "b").bytes_sent - sent, 1.4 * passes);
    }
}

/* The end of a fade may be taken for the cure of a policer's loss. */
SIM_TEST(a_deep_fade_holds_a_link_back_for_seconds_at_most)
{
    for (int i = 0; i < 20; i++) {
        struct sim *sim = begin("rate=%d", i & 1 ? 50 : 500);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 2);
        sim_impair(sim_end(sim, "a", "b"), "forward.loss=0.97");
        sim_run(sim, 2 + 0.3 * i);
        sim_impair(sim_end(sim, "a", "b"), "loss=0");
        expect_whole(sim_play(source, 6, 1));
    }
}

SIM_TEST(a_link_measures_each_direction_apart)
{
    struct sim *sim = begin("delay=20 echo=1 size=200");
    sim_source(sim_flow(sim, "f", "a>b"));
    sim_end(sim, "a", "b")->model.settings.loss = 0.15;
    sim_end(sim, "a", "b")->model.settings.burst = 4;
    sim_end(sim, "b", "a")->model.settings.loss = 0.03;
    sim_run(sim, 5);
    struct hnc_peer_stats stats = peer_of("a", "b");
    expect_between(stats.rtt_ms, 39, 42);
    expect_between(stats.loss_out, 0.09, 0.21);
    expect_between(stats.loss_in, 0.01, 0.05);
    expect_between(stats.burst_out, 2.5, 6);
    expect_between(stats.burst_in, 1, 1.5);
    expect(!stats.congested);
    const struct impair_counts *counts = &sim_end(sim, "a", "b")->model.counts;
    expect_equal(stats.bytes_sent, counts->offered_bytes);
    expect_between((double)stats.datagrams_lost_out / (double)counts->lost, 0.9, 1.02);
}

SIM_TEST(reordering_is_not_loss)
{
    struct sim *sim = begin("jitter=8 duplicate=0.05");
    struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b")), 3, 3);
    expect_whole(outcome);
    expect_at_most(outcome.wire, 1.1);
    expect_at_most(peer_of("a", "b").loss_out, 0.005);
    expect_at_most(peer_of("b", "a").loss_in, 0.005);
}

SIM_TEST(a_flow_counts_what_became_of_its_datagrams)
{
    struct sim *sim = begin("feedback=0 redundancy=0.1 loss=0.08 rate=1000");
    sim_flow(sim, "f", "a>b");
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    struct sim_source *source = sim_source(sim->flows[0]);
    sim_run(sim, 4);
    struct outcome outcome = sim_finish(source, from);
    sim_run(sim, 5);
    expect_equal(flow_at("a").sent, outcome.sent);
    expect_equal(flow_at("a").sent_bytes, 1200 * outcome.sent);
    expect_equal(flow_at("b").delivered, outcome.sent - outcome.missing);
    expect_equal(flow_at("b").delivered_bytes, 1200 * flow_at("b").delivered);
    expect_between((double)flow_at("b").lost / (double)outcome.missing, 0.95, 1);
    expect_between((double)(flow_at("b").repaired + outcome.missing) / (double)outcome.sent, 0.06,
                   0.1);
}

SIM_TEST(a_trace_tells_of_recent_generations)
{
    struct sim *sim = begin("loss=0.1");
    sim_play(sim_source(sim_flow(sim, "f", "a>b")), 0, 2);
    sim_run(sim, 5);
    const hnc_node *exit = sim_node(sim, "b")->hnc;
    struct hnc_trace trace;
    size_t count = 0;
    size_t repaired = 0;
    for (; hnc_node_trace(exit, 0, count, &trace, sizeof trace) == HNC_OK; count++) {
        expect_between(trace.generation, 125 - count - 10, 125 - count + 10);
        expect_between(sim_clock(sim_node(sim, "b")) - trace.ended, 6 * SECOND, 7 * SECOND);
        expect(!trace.reply);
        expect_between(trace.source_rows, 1, 32);
        expect_equal(trace.delivered, trace.source_rows);
        repaired += trace.repaired;
    }
    expect_at_least(count, 8);
    expect_at_least(repaired, count);
    expect_equal(hnc_node_trace(exit, 1, 0, &trace, sizeof trace), HNC_INVALID);
}

SIM_TEST(reordering_deeper_than_one_ack_reaches_is_not_loss)
{
    struct sim *sim = begin("rate=15000 size=1200 delay=25 jitter=12 loss=0.35 latency=400");
    expect_at_most(sim_play(sim_source(sim_flow(sim, "f", "a>b")), 0.4, 0.6).lost, 0.1);
    double lost = (double)sim_end(sim, "a", "b")->model.counts.lost;
    expect_between((double)peer_of("a", "b").datagrams_lost_out / lost, 0.9, 1.3);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_size_up_to_two_rows_arrives_whole),
        cmocka_unit_test(large_datagrams_arrive_whole_at_any_mtu),
        cmocka_unit_test(a_datagram_that_takes_longer_to_send_than_its_budget_arrives),
        cmocka_unit_test(too_many_large_datagrams_still_fill_a_slow_link_with_whole_ones),
        cmocka_unit_test(a_relay_cuts_rows_for_a_narrower_link),
        cmocka_unit_test(any_code_carries_traffic),
        cmocka_unit_test(an_mpeg_ts_datagram_fits_one_row_of_76_bytes_more),
        cmocka_unit_test(a_wireguard_datagram_does_not_cost_double),
        cmocka_unit_test(small_datagrams_that_wait_together_share_rows),
        cmocka_unit_test(replies_return_to_the_socket_that_they_answer),
        cmocka_unit_test(two_relays_keep_a_link_behind_them_full),
        cmocka_unit_test(a_one_way_flow_refuses_replies_and_a_relay_refuses_to_send),
        cmocka_unit_test(flows_in_both_directions_share_links),
        cmocka_unit_test(an_ordered_flow_keeps_its_order),
        cmocka_unit_test(an_ordered_flow_waits_no_longer_than_its_budget),
        cmocka_unit_test(an_ordered_flow_adds_no_delay_on_a_clean_link),
        cmocka_unit_test(rows_that_waited_for_order_do_not_leave_all_at_once),
        cmocka_unit_test(lone_datagrams_and_the_ends_of_bursts_are_repaired),
        cmocka_unit_test(a_whole_generation_may_be_lost),
        cmocka_unit_test(repair_does_not_choke_on_itself_at_heavy_loss_and_a_short_budget),
        cmocka_unit_test(most_reports_may_be_lost),
        cmocka_unit_test(a_link_with_no_feedback_needs_nothing_back),
        cmocka_unit_test(rate_mbit_bounds_all_that_is_sent),
        cmocka_unit_test(a_bulk_flow_does_not_starve_a_small_one),
        cmocka_unit_test(a_full_link_does_not_hold_up_another),
        cmocka_unit_test(a_ceiling_that_was_found_is_lifted_when_the_link_widens),
        cmocka_unit_test(a_stream_that_is_too_fast_for_a_policer_gets_its_rate),
        cmocka_unit_test(a_deep_fade_holds_a_link_back_for_seconds_at_most),
        cmocka_unit_test(a_link_measures_each_direction_apart),
        cmocka_unit_test(reordering_is_not_loss),
        cmocka_unit_test(a_flow_counts_what_became_of_its_datagrams),
        cmocka_unit_test(a_trace_tells_of_recent_generations),
        cmocka_unit_test(reordering_deeper_than_one_ack_reaches_is_not_loss),
    };
    return RUN_TESTS(tests, argc, argv);
}
