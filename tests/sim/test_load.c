/*
 * Under load, a link is full and its queue short, and it is shared fairly. A failure follows the
 * command that plays it again.
 */
#include "tests/sim/expect.h"
#include "tests/sim/load.h"
#include "tests/sim/traffic.h"

/* What other tools get on the real links that the scenarios model. Targets are ratios to these. */
#define DSL_TCP_MBIT 19.3
#define POLICER_TCP_MBIT 18.2
#define LOSSY_BBR_MBIT 26.5
#define UNEVEN_MPTCP_MBIT 23.6
#define UNEVEN_MPTCP_P95 119

static struct load_result play(const char *name, uint64_t seed, const char *settings)
{
    seed += seed_offset();
    (void)printf("simulate -v %s %ju %s\n", name, (uintmax_t)seed, settings);
    struct load_result result = load_play(load_named(name), seed, settings, false);
    assert_string_equal(result.fault, "");
    return result;
}

static void fills_dsl(const char *name, double goodput, double p95)
{
    struct load_result result = play(name, 1, "");
    expect_at_least(result.mbit / DSL_TCP_MBIT, goodput);
    expect_at_most(result.ping_p95, p95);
    expect_equal(result.ping_lost, 0);
}

TEST(dsl)
{
    fills_dsl("dsl", 0.87, 50);
}

TEST(wireguard)
{
    fills_dsl("wireguard", 0.80, 80);
}

TEST(behind_a_relay)
{
    fills_dsl("behind-relay", 0.85, 70);
}

TEST(policer)
{
    expect_at_least(play("policer", 1, "").mbit / POLICER_TCP_MBIT, 0.88);
}

TEST(lossy)
{
    struct load_result result = play("lossy", 1, "");
    expect_at_least(result.mbit / LOSSY_BBR_MBIT, 0.87);
    expect_at_most(result.ping_p50, 100);
}

TEST(rival)
{
    struct load_result result = play("rival", 1, "");
    expect_at_least(result.mbit, 6);
    expect_at_least(result.rival_mbit, 6);
}

TEST(flood)
{
    struct load_result result = play("flood", 1, "");
    expect_at_least(result.mbit, 6);
    expect_at_least(result.rival_mbit, 6);
    expect_at_most(result.ping_lost, 2);
}

TEST(two_tunnels_share_a_bottleneck)
{
    const char *names[] = {"tunnels", "tunnels-late"};
    for (size_t i = 0; i < HNC_COUNT(names); i++) {
        struct load_result result = play(names[i], 1, "");
        expect_at_least(result.mbit / result.capacity_mbit, 0.35);
        expect_at_least(result.rival_mbit / result.capacity_mbit, 0.35);
        expect_at_most(result.queue_p50, 40);
    }
}

TEST(uneven)
{
    struct load_result result = play("uneven", 1, "");
    expect_at_least(result.mbit / UNEVEN_MPTCP_MBIT, 0.88);
    expect_at_most(result.ping_p95 / UNEVEN_MPTCP_P95, 0.75);
}

TEST(a_flood_fills_a_far_path_though_its_queue_is_kept_short)
{
    struct load_result result = play("uneven", 1, "bulk=0 udp_mbit=40 duration=8");
    expect_at_least(result.mbit / result.capacity_mbit, 0.85);
}

/* Its backlog is short by design, and yet has to bring the far path into use. */
TEST(a_relay_fills_unequal_paths)
{
    expect_at_least(play("uneven", 1, "relay=1").mbit / UNEVEN_MPTCP_MBIT, 0.84);
}

TEST(spread)
{
    expect_at_least(play("spread", 1, "").mbit / UNEVEN_MPTCP_MBIT, 0.85);
}

TEST(paths_on_one_bottleneck_take_one_flows_share)
{
    struct load_result result = play("one-bottleneck", 1, "");
    expect_at_least(result.mbit, 6);
    expect_at_least(result.rival_mbit, 6);
}

/* A queue stands if for half the time it is longer than 25 ms and four packets at 1 Mbit/s. */
TEST(on_random_links_an_upload_goes_on_and_keeps_no_standing_queue)
{
    for (uint64_t seed = 1; seed <= 25; seed++) {
        struct load_result result = play("links", seed, "");
        expect_at_most(result.silence, 300);
        /* The application can wait longer, for a segment that TCP has sent again. */
        expect_at_most(result.stall, 2000);
        expect_at_most(result.queue_p50, 25 + 4 * 12);
    }
}

/*
 * Where the quickest path is narrow and the widest is far, TCP may take the rise in delay for a
 * queue and leave slow start early. The seeds in `known_misses` do, and are expected to fail.
 */
TEST(random_paths_together_beat_the_best_alone)
{
    const uint64_t known_misses[] = {11, 34, 62};
    for (uint64_t seed = 1; seed <= 12; seed++)
        if (seed != known_misses[0])
            expect_at_least(play("paths", seed, "").over_best, 0.95);
    for (size_t i = 0; i < HNC_COUNT(known_misses); i++)
        expect_between(play("paths", known_misses[i], "").over_best, 0.7, 0.95);
}

/* The mean of three generated traces. The bounds are a few percent short of release 1.2.1. */
static void fills_generated_links(const char *name, double goodput, double p50)
{
    double share = 0;
    double ping = 0;
    for (uint64_t seed = 1; seed <= 3; seed++) {
        struct load_result result = play(name, seed, "");
        share += result.mbit / result.capacity_mbit / 3;
        ping += result.ping_p50 / 3;
    }
    expect_at_least(share, goodput);
    expect_at_most(ping, p50);
}

TEST(cellular_links_are_filled_and_stay_quick)
{
    fills_generated_links("lte", 0.76, 90);
    fills_generated_links("two-lte", 0.75, 90);
    fills_generated_links("dsl-lte", 0.73, 40);
}

TEST(satellite_links_are_filled_and_stay_quick)
{
    fills_generated_links("leo", 0.85, 70);
    fills_generated_links("geo", 0.5, 640);
}

TEST(video_over_two_cellular_links_is_seldom_late)
{
    double missed = 0;
    for (uint64_t seed = 1; seed <= 3; seed++)
        missed += play("video", seed, "").missed / 3;
    expect_at_most(missed, 9);
}

/* The bursts of a TCP connection that waits for order overflow a far path's short queue. */
TEST(a_path_with_a_short_queue_is_not_kept_overflowing)
{
    const uint64_t seeds[] = {42, 93, 158};
    for (size_t i = 0; i < HNC_COUNT(seeds); i++) {
        struct load_result result = play("paths", seeds[i], "");
        expect_at_most(result.repair, 0.1);
        expect_at_least(result.over_best, 0.9);
    }
}

/* Counts from the first datagram, which is sent as soon as the link is up. */
static void loses_nothing(const char *settings, double seconds)
{
    struct sim *sim = begin("%s", settings);
    struct sim_flow *flow = sim_flow(sim, "flow", "a>b");
    sim_run(sim, 1);
    expect_whole(sim_play(sim_source(flow), 0, seconds));
}

SIM_TEST(voice_loses_nothing)
{
    loses_nothing("rate=50 size=160 link_mbit=1 delay=20 queue=100", 30);
    loses_nothing("rate=50 size=160 link_mbit=1 delay=20 jitter=30 queue=100", 30);
}

SIM_TEST(a_cold_start_at_a_high_rate_loses_nothing)
{
    loses_nothing("rate=2000 link_mbit=30 delay=40", 3);
    loses_nothing("rate=100000 link_mbit=2000 delay=10", 0.5);
}

/* A key frame is about 150 kB at once, which is 60 ms of the slowest link. */
TEST(key_frames_lose_nothing)
{
    const char *links[] = {"link_mbit=20", "link_mbit=50", "link_mbit=100 delay=50"};
    for (size_t i = 0; i < HNC_COUNT(links); i++) {
        char settings[100] = "";
        APPEND(settings, "bulk=0 video=1 duration=15 %s", links[i]);
        expect_equal(play("dsl", 1, settings).missed, 0);
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dsl),
        cmocka_unit_test(wireguard),
        cmocka_unit_test(behind_a_relay),
        cmocka_unit_test(policer),
        cmocka_unit_test(lossy),
        cmocka_unit_test(rival),
        cmocka_unit_test(flood),
        cmocka_unit_test(two_tunnels_share_a_bottleneck),
        cmocka_unit_test(uneven),
        cmocka_unit_test(a_flood_fills_a_far_path_though_its_queue_is_kept_short),
        cmocka_unit_test(a_relay_fills_unequal_paths),
        cmocka_unit_test(spread),
        cmocka_unit_test(paths_on_one_bottleneck_take_one_flows_share),
        cmocka_unit_test(on_random_links_an_upload_goes_on_and_keeps_no_standing_queue),
        cmocka_unit_test(random_paths_together_beat_the_best_alone),
        cmocka_unit_test(cellular_links_are_filled_and_stay_quick),
        cmocka_unit_test(satellite_links_are_filled_and_stay_quick),
        cmocka_unit_test(video_over_two_cellular_links_is_seldom_late),
        cmocka_unit_test(a_path_with_a_short_queue_is_not_kept_overflowing),
        cmocka_unit_test(voice_loses_nothing),
        cmocka_unit_test(a_cold_start_at_a_high_rate_loses_nothing),
        cmocka_unit_test(key_frames_lose_nothing),
    };
    return RUN_TESTS(tests, argc, argv);
}
