/* What a path has measured, and what it no longer is, must not mislead the choice among paths. */
#include "node/api/state.h"
#include "tests/sim/expect.h"
#include "tests/sim/tcp.h"

/* At the node that lists the path. */
static struct path *path_of(const struct sim_end *end)
{
    return peer_at_handle(&end->node->hnc->peers, end->first->index)->paths->at[end->path];
}

SIM_TEST(many_small_packets_stay_on_an_empty_path)
{
    struct sim *sim = begin("rate=4000 size=100 delay=5 latency=200");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_add_uplink(sim_end(sim, "a", "b"), "delay=40");
    expect_at_most(sim_play(source, 2, 2).slowest, 6);
}

/* The median delay of a bulk stream of IP packets, on a link that loses some. */
static double median_delay(bool with_backup, bool backup_is_down)
{
    struct sim *sim = begin("public_keys=1 via=1 rate=2000 loss=0.05 delay=20 latency=200");
    struct sim_flow *flow = sim_flow(sim, "f", with_backup ? "a>b a>r>b" : "a>b");
    flow->config.ip = true;
    struct sim_source *source = sim_source(flow);
    sim_end(sim, "a", "b")->vias[0].backup = !backup_is_down;
    sim_run(sim, 2);
    if (backup_is_down)
        sim_cut(sim_end(sim, "a", "r"), true);
    return sim_play(source, 10, 2).p50;
}

SIM_TEST(a_relay_that_carries_nothing_makes_no_packet_wait_for_order)
{
    double alone = median_delay(false, false);
    expect_between(alone, 20, 21);
    expect_at_most(median_delay(true, false), alone + 1);
    expect_at_most(median_delay(true, true), alone + 1);
}

SIM_TEST(a_forgotten_path_is_no_hop)
{
    struct sim *sim = begin("public_keys=1 via=1 rate=50 echo=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b a>r>b"));
    sim_run(sim, 2);
    const struct flow *flow = flow_at_handle(&sim_node(sim, "b")->hnc->flows, 0);
    expect_equal(flow->from.count, 2);
    sim_end(sim, "a", "b")->vias[0].unlisted = true;
    sim_configure(sim_node(sim, "a"));
    struct sim_mark from = sim_mark(sim);
    sim_run(sim, 70);
    expect_equal(flow->from.count, 1);
    expect_whole(sim_finish(source, from));
}

/* What one path carries beside a rival, after another that also had a rival has died. */
static double bytes_of_survivor(bool wipe_the_dead_path)
{
    struct sim *sim = begin("rate=2500 link_mbit=10 queue=200 delay=20");
    sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *first = sim_end(sim, "a", "b");
    struct sim_end *second = sim_add_uplink(first, "");
    struct tcp *rivals[] = {tcp_start((struct sim_route){.bare = first}, &sim->knobs),
                            tcp_start((struct sim_route){.bare = second}, &sim->knobs)};
    sim_run(sim, 5);
    for (int i = 0; i < 200 && !hnc_cc_is_competing(&path_of(second)->cc); i++)
        sim_run(sim, 0.1);
    expect(hnc_cc_is_competing(&path_of(second)->cc));
    sim_cut(second, true);
    sim_run(sim, 4);
    expect(!sim_path_stats(second).up);
    if (wipe_the_dead_path)
        path_of(second)->cc = (struct cc){0};
    unsigned competing = 0;
    for (int i = 0; i < 100; i++) {
        sim_run(sim, 0.1);
        competing += hnc_cc_is_competing(&path_of(first)->cc);
    }
    expect_at_least(competing, 30);
    double bytes = (double)sim_path_stats(first).bytes_sent;
    end();
    for (size_t i = 0; i < HNC_COUNT(rivals); i++)
        tcp_free(rivals[i]);
    return bytes;
}

TEST(a_dead_path_does_not_compete)
{
    assert_int_equal(bytes_of_survivor(false), bytes_of_survivor(true));
}

/* RFC 9000, section 9.4. Either the node is told the peer's new address, or it follows the peer. */
SIM_TEST(a_path_that_moves_forgets_its_round_trip)
{
    for (int caller = 1; caller <= 2; caller++) {
        struct sim *sim = begin("rate=5 delay=200 latency=2000 echo=1 caller=%d", caller);
        sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 10);
        expect_between(peer_of("a", "b").rtt_ms, 400, 401);
        sim_impair_all(sim, "delay=50");
        sim_move(sim_node(sim, "b"));
        sim_configure(sim_node(sim, caller == 1 ? "a" : "b"));
        sim_run(sim, 1);
        expect_between(peer_of("a", "b").rtt_ms, 100, 101);
    }
}

SIM_TEST(a_path_that_moves_is_no_black_hole_any_more)
{
    struct sim *sim = begin("rate=100 caller=2");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 2);
    sim_impair_all(sim, "link_mtu=120");
    sim_run(sim, 6);
    source->stopped = true;
    sim_run(sim, 1);
    expect_equal(peer_of("a", "b").trouble, HNC_BLACK_HOLE);
    sim_impair_all(sim, "");
    sim_move(sim_node(sim, "b"));
    sim_configure(sim_node(sim, "b"));
    sim_run(sim, 0.5);
    expect_equal(peer_of("a", "b").trouble, HNC_FINE);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(many_small_packets_stay_on_an_empty_path),
        cmocka_unit_test(a_relay_that_carries_nothing_makes_no_packet_wait_for_order),
        cmocka_unit_test(a_forgotten_path_is_no_hop),
        cmocka_unit_test(a_dead_path_does_not_compete),
        cmocka_unit_test(a_path_that_moves_forgets_its_round_trip),
        cmocka_unit_test(a_path_that_moves_is_no_black_hole_any_more),
    };
    return RUN_TESTS(tests, argc, argv);
}
