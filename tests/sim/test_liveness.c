/* Whether a path is up, what it costs to know, and addresses that cannot be believed at once. */
#include "node/api/state.h"
#include "node/recovery/liveness.h"
#include "tests/sim/expect.h"
#include "wire/frame.h"

#define STRANGER 9999U
#define ETHERNET_BYTES 14

static double bytes_from(const char *node, const char *peer)
{
    struct hnc_peer_stats stats = peer_of(node, peer);
    return (double)(stats.bytes_sent + ETHERNET_BYTES * stats.datagrams_sent);
}

/* Of both directions between a and b. */
static double megabytes_a_day(struct sim *sim, double seconds)
{
    double before = bytes_from("a", "b") + bytes_from("b", "a");
    sim_run(sim, seconds);
    return (bytes_from("a", "b") + bytes_from("b", "a") - before) / seconds * 86400 / 1e6;
}

SIM_TEST(a_link_that_is_dead_one_way_is_down_and_says_which)
{
    static const char *const names[] = {"a", "b"};
    for (unsigned i = 0; i < 12; i++) {
        struct sim *sim = begin("rate=%d size=100 caller=%u", i & 2 ? 10 : 500, 1 + i / 4);
        const char *mute = names[i & 1];
        const char *deaf = names[!(i & 1)];
        describe("%s is not heard", mute);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 3);
        sim_end(sim, mute, deaf)->model.settings.cut = true;
        sim_run(sim, 3);
        expect(!peer_of("a", "b").up);
        sim_run(sim, 0.4);
        for (int j = 0; j < 30; j++, sim_run(sim, 1)) {
            expect(!peer_of("a", "b").up && !peer_of("b", "a").up);
            expect(peer_of(mute, deaf).unheard && !peer_of(deaf, mute).unheard);
            expect(sim_path_stats(sim_end(sim, mute, deaf)).unheard);
            expect_equal(flow_at("a").trouble, HNC_LINKS_DOWN);
        }
        sim_end(sim, mute, deaf)->model.settings.cut = false;
        expect_whole(sim_play(source, 1, 1));
    }
}

SIM_TEST(a_link_that_never_worked_says_which_way_is_dead)
{
    struct sim *sim = begin("rate=0");
    sim_flow(sim, "f", "a>b");
    sim_end(sim, "b", "a")->model.settings.cut = true;
    sim_run(sim, 30);
    expect(peer_of("b", "a").unheard && !peer_of("a", "b").unheard);
    expect_equal(peer_of("b", "a").trouble, HNC_NO_ANSWER);
}

SIM_TEST(a_link_that_is_dead_both_ways_blames_neither)
{
    struct sim *sim = begin("rate=200");
    sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 1);
    sim_cut(sim_end(sim, "a", "b"), true);
    sim_run(sim, 4);
    sim_cut(sim_end(sim, "a", "b"), false);
    sim_run(sim, 1);
    expect_equal(heard_at("a", HNC_EVENT_LINK_DOWN).count, 1);
    expect_equal(heard_at("b", HNC_EVENT_LINK_DOWN).count, 1);
}

static void expect_duplicate(struct sim *sim, const struct sim_node *twin)
{
    struct hnc_peer_stats stats = peer_of("b", "a");
    expect(stats.duplicate);
    expect_equal(get_be(stats.duplicates[0].id, 4), sim_node(sim, "a")->address);
    expect_equal(get_be(stats.duplicates[1].id, 4), twin->address);
}

SIM_TEST(two_hosts_with_one_name_are_named)
{
    for (int rate = 0; rate <= 100; rate += 100) {
        struct sim *sim = begin("rate=%d", rate);
        sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 1);
        sim_move(sim_node(sim, "a"));
        sim_start(sim_node(sim, "a"));
        sim_run(sim, 15);
        expect(!peer_of("b", "a").duplicate);

        struct sim_node *twin = sim_clone(sim_end(sim, "a", "b"));
        sim_run(sim, rate ? 2 : 12);
        expect_duplicate(sim, twin);
        sim_kill(twin);
        sim_run(sim, 45);
        expect(peer_of("b", "a").up && !peer_of("b", "a").duplicate);
    }
}

/* The further of the two is pushed out before it has a session. */
SIM_TEST(two_hosts_with_one_private_key_are_named)
{
    for (int i = 0; i < 4; i++) {
        struct sim *sim = begin("public_keys=1 rate=%d", i & 1 ? 100 : 0);
        sim_source(sim_flow(sim, "f", "a>b"));
        for (int restart = 0; restart < 3; restart++) {
            sim_run(sim, 1);
            sim_move(sim_node(sim, "a"));
            sim_start(sim_node(sim, "a"));
        }
        sim_run(sim, 15);
        expect(!peer_of("b", "a").duplicate);

        sim_set(sim, i & 2 ? "delay=100" : "delay=1");
        struct sim_node *twin = sim_clone(sim_end(sim, "a", "b"));
        sim_run(sim, i & 1 ? 0 : 10);
        for (int second = 0; second < 100; second += 2) {
            sim_run(sim, 2);
            expect_duplicate(sim, twin);
        }
        sim_kill(twin);
        sim_run(sim, 12);
        expect(peer_of("a", "b").up);
        sim_run(sim, 33);
        expect(peer_of("b", "a").up && !peer_of("b", "a").duplicate);
    }
}

SIM_TEST(an_idle_caller_that_says_that_it_has_moved_can_be_called)
{
    for (int keys = 0; keys < 2; keys++) {
        struct sim *sim = begin("rate=50 caller=2 public_keys=%d", keys);
        struct sim_flow *flow = sim_flow(sim, "f", "a>b");
        sim_run(sim, 23);
        sim_move(sim_node(sim, "b"));
        sim_configure(sim_node(sim, "b"));
        sim_run(sim, 0.1);
        expect_whole(sim_play(sim_source(flow), 0, 1));
    }
}

SIM_TEST(an_idle_link_costs_next_to_nothing)
{
    static const char *const links[] = {"caller=1", "caller=2 header=48", "caller=3 delay=300",
                                        "link_mtu=1000 size=1300"};
    for (size_t i = 0; i < HNC_COUNT(links); i++) {
        struct sim *sim = begin("rate=100 %s", links[i]);
        sim_play(sim_source(sim_flow(sim, "f", "a>b")), 0, 10);
        sim_run(sim, 30);
        expect_between(megabytes_a_day(sim, 600), 1, 3);
        expect_equal(heard_at("a", HNC_EVENT_LINK_DOWN).count, 0);
        expect_equal(heard_at("b", HNC_EVENT_LINK_DOWN).count, 0);
        sim_cut(sim_end(sim, "a", "b"), true);
        sim_run(sim, 15);
        expect(!peer_of("a", "b").up && !peer_of("b", "a").up);
        sim_run(sim, 10);
        expect_between(megabytes_a_day(sim, 600), 1, 10);
    }
}

SIM_TEST(the_side_that_is_called_follows_the_callers_keepalive)
{
    static const unsigned seconds[] = {2, 60, 300};
    for (size_t i = 0; i < 2 * HNC_COUNT(seconds); i++) {
        struct sim *sim = begin("mtu=128 header=48");
        unsigned keepalive = seconds[i / 2];
        sim_flow(sim, "f", "a>b");
        if (i % 2)
            sim_add_uplink(sim_end(sim, "a", "b"), "");
        sim_run(sim, 1);
        sim_end(sim, "a", "b")->config.keepalive_ms = 1000 * keepalive;
        sim_configure(sim_node(sim, "a"));
        sim_run(sim, 1);
        uint64_t before = sim_node(sim, "b")->sent;
        sim_run(sim, 20 * keepalive);
        expect_between((double)(sim_node(sim, "b")->sent - before) / (i % 2 ? 2 : 1), 18, 22);
        expect_equal(heard_at("b", HNC_EVENT_LINK_DOWN).count, 0);
    }
}

SIM_TEST(traffic_finds_a_mended_link_within_a_second)
{
    for (int i = 0; i < 4; i++) {
        struct sim *sim = begin("rate=0 keepalive=60");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
        struct sim_end *end = i & 1 ? sim_end(sim, "b", "c") : sim_end(sim, "a", "b");
        sim_run(sim, 1);
        sim_cut(end, true);
        sim_run(sim, 203);
        for (int j = 0; i & 2 && j < 100; j++, sim_run(sim, 0.1))
            sim_send(source, 100);
        sim_cut(end, false);
        for (int j = 0; j < 8; j++, sim_run(sim, 0.1))
            sim_send(source, 100);
        struct sim_mark from = sim_mark(sim);
        sim_send(source, 100);
        expect_whole(sim_finish(source, from));
    }
}

SIM_TEST(a_learned_address_is_left_in_peace)
{
    for (int i = 0; i < 4; i++) {
        struct sim *sim = begin("caller=2 rate=%d", i & 1 ? 20 : 0);
        sim_source(sim_flow(sim, "f", "a>b"));
        if (i & 2)
            sim_add_uplink(sim_end(sim, "b", "a"), "");
        sim_run(sim, 5);
        sim_kill(sim_node(sim, "b"));
        sim_run(sim, 90);
        uint64_t sent = sim_node(sim, "a")->sent;
        sim_run(sim, 300);
        expect_equal(sim_node(sim, "a")->sent, sent);
        expect_equal(peer_of("a", "b").trouble, HNC_NO_ADDRESS);
        sim_start(sim_node(sim, "b"));
        sim_run(sim, 0.2);
        expect(peer_of("a", "b").up);
    }
}

SIM_TEST(sparse_traffic_costs_less_than_twice_its_size)
{
    static const char *const loads[] = {"rate=10", "rate=10 delay=0.1", "rate=10 delay=25",
                                        "rate=20", "rate=30",           "rate=50"};
    for (size_t i = 0; i < HNC_COUNT(loads); i++) {
        struct sim *sim = begin("size=100 %s", loads[i]);
        struct outcome outcome = sim_play(sim_source(sim_flow(sim, "f", "a>b")), 2, 20);
        expect_whole(outcome);
        expect_at_most(outcome.wire, 1.99);
    }
}

SIM_TEST(a_row_that_asked_for_no_ack_is_still_repaired)
{
    for (int i = 0; i < 4; i++) {
        struct sim *sim = begin("rate=0");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 1);
        struct sim_mark from = sim_mark(sim);
        for (int j = 0; j < 40 + i % 2; j++, sim_run(sim, 0.1))
            sim_send(source, 100);
        sim_end(sim, "a", "b")->model.settings.cut = true;
        sim_send(source, 100);
        sim_run(sim, 0.001);
        sim_end(sim, "a", "b")->model.settings.cut = false;
        for (int j = 0; j < 5 * (i / 2); j++) {
            sim_run(sim, 0.1);
            sim_send(source, 100);
        }
        struct outcome outcome = sim_finish(source, from);
        expect_whole(outcome);
        expect_at_most(outcome.slowest, 200);
    }
}

SIM_TEST(a_path_that_died_while_idle_costs_no_long_gap)
{
    for (int backups = 0; backups < 2; backups++) {
        struct sim *sim = begin("rate=0");
        struct sim_flow *flow = sim_flow(sim, "f", "a>b");
        struct sim_end *first = sim_end(sim, "a", "b");
        struct sim_end *second = sim_add_uplink(first, "delay=20");
        struct sim_end *third = sim_add_uplink(first, "delay=30");
        second->backup = third->backup = backups;
        sim_set(sim, "rate=300");
        sim_run(sim, 12);
        if (backups)
            sim_source(flow);
        sim_run(sim, 2);
        sim_cut(second, true);
        sim_run(sim, 0.1);
        sim_cut(first, true);
        struct outcome outcome = sim_play(sim_source(flow), 0, 2);
        expect_at_most(outcome.last_missing + 30, 200);
        /* The first path's own 10 ms are no part of the gap. */
        expect_at_most(outcome.slowest - 10, 200);
    }
}

SIM_TEST(a_main_path_that_returns_is_used_again)
{
    for (int caller = 1; caller <= 2; caller++) {
        struct sim *sim = begin("rate=300 keepalive=60 caller=%d", caller);
        sim_source(sim_flow(sim, "f", "a>b"));
        struct sim_end *first = caller == 1 ? sim_end(sim, "a", "b") : sim_end(sim, "b", "a");
        struct sim_end *backup = sim_add_uplink(first, "delay=20");
        backup->backup = true;
        sim_run(sim, 2);
        sim_cut(first, true);
        sim_run(sim, 200);
        sim_cut(first, false);
        sim_run(sim, 2);
        struct hnc_path_stats before = sim_path_stats(backup);
        sim_run(sim, 10);
        struct hnc_path_stats after = sim_path_stats(backup);
        expect_at_most(after.bytes_sent + after.bytes_received - before.bytes_sent -
                           before.bytes_received,
                       500);
    }
}

SIM_TEST(a_path_that_is_given_no_rows_is_known_to_work)
{
    struct sim *sim = begin("rate=100");
    sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *slow = sim_add_uplink(sim_end(sim, "a", "b"), "delay=40");
    sim_run(sim, 21);
    expect(sim_path_stats(slow).in_use);
    slow->model.settings.cut = true;
    sim_run(sim, 1);
    expect(!sim_path_stats(slow).in_use);
    sim_run(sim, 2);
    expect(!sim_path_stats(slow).up && sim_path_stats(slow).unheard);
    expect(peer_of("a", "b").up && !peer_of("a", "b").unheard);
}

static void drop_rows(struct sim_end *end, uint8_t *data, size_t length)
{
    struct frame frame;
    hnc_frame_read(data, &frame);
    if (!(frame.kind & FRAME_ROW))
        sim_carry(end, data, length);
}

SIM_TEST(a_neighbour_that_acknowledges_no_row_gets_bounded_repair)
{
    for (int latency = 100; latency <= 1000; latency *= 10) {
        struct sim *sim = begin("rate=300 size=200 delay=1 latency=%d", latency);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_end(sim, "a", "b")->tap = drop_rows;
        sim_play(source, 0, 20);
        struct hnc_peer_stats stats = peer_of("a", "b");
        expect(stats.up);
        expect_between(stats.repair_rows_sent, 1, 6 * stats.rows_sent + 1024 + 50 * 25);
    }
}

SIM_TEST(a_link_that_is_down_holds_no_records_of_packets)
{
    struct sim *sim = begin("rate=20000 size=600 delay=50 caller=2");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 1);
    const struct memory *memory = &sim_node(sim, "a")->hnc->memory;
    expect_at_least(memory->ring_bytes, 64 << 10);
    sim_kill(sim_node(sim, "b"));
    sim_run(sim, 1);
    source->stopped = true;
    sim_run(sim, 2.5);
    expect_at_most(memory->ring_bytes, 4 << 10);
    sim_run(sim, 100);
    expect_equal(memory->ring_bytes, 0);
}

static uint8_t recorded[300];
static size_t recorded_length;

static void record_first(struct sim_end *end, uint8_t *data, size_t length)
{
    recorded_length = length;
    memcpy(recorded, data, length);
    end->tap = NULL;
    sim_carry(end, data, length);
}

SIM_TEST(replayed_and_junk_hellos_cost_the_peer_nothing)
{
    for (int i = 0; i < 4; i++) {
        struct sim *sim = begin("rate=0");
        sim_flow(sim, "f", "a>b");
        sim_end(sim, "a", "b")->tap = record_first;
        sim_run(sim, 1);
        sim_start(sim_node(sim, "a"));
        sim_run(sim, 1);
        if (i & 2)
            memset(recorded + FRAME_BYTES, 7, 20);
        uint64_t sent = sim_node(sim, "b")->sent;
        for (unsigned j = 0; j < 400; j++, sim_run(sim, 0.02))
            sim_inject(sim_node(sim, "b"), i & 1 ? STRANGER + j : sim_node(sim, "a")->address,
                       recorded, recorded_length);
        expect_equal(sim_node(sim, "b")->sent, sent);
        expect(peer_of("b", "a").up && !peer_of("b", "a").duplicate);
    }
}

static void race_from_elsewhere(struct sim_end *end, uint8_t *data, size_t length)
{
    uint8_t *copy = memcpy(sim_alloc(length), data, length);
    sim_carry(end, data, length);
    if (sim_chance(&end->node->sim->random, 0.3))
        sim_inject(end->far->node, STRANGER, copy, length);
    free(copy);
}

SIM_TEST(a_copy_from_elsewhere_draws_no_rows_there)
{
    struct sim *sim = begin("rate=1000 caller=2");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 1);
    unsigned moves = heard_at("a", HNC_EVENT_PEER_MOVED).count;
    sim_end(sim, "b", "a")->tap = race_from_elsewhere;
    expect_whole(sim_play(source, 0, 2));
    expect_equal(heard_at("a", HNC_EVENT_PEER_MOVED).count, moves);
    expect_between(sim_node(sim, "a")->sent_astray, 1, 60);
}

SIM_TEST(a_new_port_loses_nothing_and_keeps_the_controller)
{
    for (int delay = 2; delay <= 14; delay += 6) {
        struct sim *sim = begin("rate=200 echo=1 delay=%d", delay);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 1);
        struct sim_mark from = sim_mark(sim);
        for (int i = 0; i < 10; i++, sim_run(sim, 0.5))
            sim_end(sim, "a", "b")->port++;
        expect_whole(sim_finish(source, from));
        expect_whole(sim_outcome(source->echo, from, sim_mark(sim)));
    }
}

SIM_TEST(only_another_network_starts_the_controller_afresh)
{
    struct sim *sim = begin("rate=1000 link_mbit=5 caller=2");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *end = sim_end(sim, "a", "b");
    sim_run(sim, 3);
    source->rate = 4;
    sim_run(sim, 1);
    end->far->port++;
    sim_run(sim, 12);
    expect_equal(get_be(sim_path_stats(end).address.id + 5, 4), end->far->port);
    expect_at_least(sim_path_stats(end).capacity_mbit, 1);
    sim_move(sim_node(sim, "b"));
    sim_run(sim, 12);
    expect_equal(get_be(sim_path_stats(end).address.id, 4), sim_node(sim, "b")->address);
    expect_equal(sim_path_stats(end).capacity_mbit, 0);
}

SIM_TEST(a_long_stall_does_not_keep_a_dead_path_up)
{
    struct liveness liveness = {.confirmed_at = SECOND, .unanswered_since = SECOND};
    expect_between(hnc_liveness_up_until(&liveness, 1 * SECOND), 4 * SECOND, 5 * SECOND);
    expect_between(hnc_liveness_up_until(&liveness, 6 * SECOND), 4 * SECOND, 5 * SECOND);
}

SIM_TEST(a_trickle_of_old_acks_does_not_keep_a_path_up)
{
    struct sim *sim = begin("rate=200 size=100");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *back = sim_end(sim, "b", "a");
    struct impair_settings flowing = back->model.settings;
    struct impair_settings stalled = flowing;
    stalled.rate_mbit = 0.001;
    stalled.queue_kib = 200;
    sim_run(sim, 2);
    sim_change(back, &stalled);
    sim_run(sim, 0.5);
    sim_end(sim, "a", "b")->model.settings.cut = true;
    sim_run(sim, 4.5);
    for (int i = 0; i < 20; i++, sim_run(sim, 0.5))
        expect_equal(flow_at("a").trouble, HNC_LINKS_DOWN);
    sim_end(sim, "a", "b")->model.settings.cut = false;
    sim_change(back, &flowing);
    expect_whole(sim_play(source, 1, 1));
}

SIM_TEST(a_round_trip_of_seconds_keeps_a_path_up)
{
    for (int rate = 0; rate <= 50; rate += 50) {
        struct sim *sim = begin("rate=%d size=100 delay=1500", rate);
        sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 20);
        for (int i = 0; i < 300; i++, sim_run(sim, 0.1))
            expect(peer_of("a", "b").up && peer_of("b", "a").up);
    }
}

/* Only the exit can find the other side again, and it has nothing of its own to send. */
SIM_TEST(a_caller_that_has_moved_gets_its_stream_back_within_a_second)
{
    for (int i = 0; i < 5; i++) {
        struct sim *sim = begin("rate=50 size=100 caller=2");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 1);
        sim_cut(sim_end(sim, "a", "b"), true);
        sim_move(sim_node(sim, "b"));
        sim_run(sim, 20 + 0.5 * i);
        sim_cut(sim_end(sim, "a", "b"), false);
        expect_whole(sim_play(source, 1, 1));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_link_that_is_dead_one_way_is_down_and_says_which),
        cmocka_unit_test(a_link_that_never_worked_says_which_way_is_dead),
        cmocka_unit_test(a_link_that_is_dead_both_ways_blames_neither),
        cmocka_unit_test(a_long_stall_does_not_keep_a_dead_path_up),
        cmocka_unit_test(two_hosts_with_one_name_are_named),
        cmocka_unit_test(two_hosts_with_one_private_key_are_named),
        cmocka_unit_test(an_idle_caller_that_says_that_it_has_moved_can_be_called),
        cmocka_unit_test(an_idle_link_costs_next_to_nothing),
        cmocka_unit_test(the_side_that_is_called_follows_the_callers_keepalive),
        cmocka_unit_test(traffic_finds_a_mended_link_within_a_second),
        cmocka_unit_test(a_learned_address_is_left_in_peace),
        cmocka_unit_test(sparse_traffic_costs_less_than_twice_its_size),
        cmocka_unit_test(a_row_that_asked_for_no_ack_is_still_repaired),
        cmocka_unit_test(a_path_that_died_while_idle_costs_no_long_gap),
        cmocka_unit_test(a_main_path_that_returns_is_used_again),
        cmocka_unit_test(a_path_that_is_given_no_rows_is_known_to_work),
        cmocka_unit_test(a_neighbour_that_acknowledges_no_row_gets_bounded_repair),
        cmocka_unit_test(a_link_that_is_down_holds_no_records_of_packets),
        cmocka_unit_test(replayed_and_junk_hellos_cost_the_peer_nothing),
        cmocka_unit_test(a_copy_from_elsewhere_draws_no_rows_there),
        cmocka_unit_test(a_new_port_loses_nothing_and_keeps_the_controller),
        cmocka_unit_test(only_another_network_starts_the_controller_afresh),
        cmocka_unit_test(a_trickle_of_old_acks_does_not_keep_a_path_up),
        cmocka_unit_test(a_round_trip_of_seconds_keeps_a_path_up),
        cmocka_unit_test(a_caller_that_has_moved_gets_its_stream_back_within_a_second),
    };
    return RUN_TESTS(tests, argc, argv);
}
