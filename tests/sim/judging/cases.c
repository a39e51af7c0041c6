/* Set-ups on which a controller has failed with real daemons, each with its target. */
#include "tests/sim/judging/rules.h"

const char plain_link[] =
    "cold=1 paths=1 down=0 hold=0 course=0 wander=0 jitter=0 step=0 discipline=0 "
    "loss=0 burst=0 queue=200 rival=0 absent=0 restarting=0 at_hub=0";

/* 2,000 datagrams of 1,200 bytes a second. */
static double video_loss(const struct draw *draw, struct finding *finding)
{
    return stream_loss(draw, draw->seconds, 2000, 1200, finding);
}

static void case_step(const struct draw *draw, struct finding *finding)
{
    finding_at_most(finding, "lost%", video_loss(draw, finding), 0.05);
}

static void case_pauses(const struct draw *draw, struct finding *finding)
{
    finding_at_most(finding, "lost%", video_loss(draw, finding), 0.1);
}

static void check_bulk(const struct draw *draw, double bound, struct finding *finding)
{
    double cubic = bulk_alone(draw, BARE, false, draw->seconds, finding).mbit;
    double bbr = bulk_alone(draw, BARE, true, draw->seconds, finding).mbit;
    double mbit = bulk_alone(draw, TUN_FLOW, draw->bbr > 0, draw->seconds, finding).mbit;
    finding_at_least(finding, "bulk/bare", mbit / fmax(cubic, bbr), bound);
    finding_note(finding, "%.3g Mbit/s, bare CUBIC %.3g BBR %.3g", mbit, cubic, bbr);
}

static void case_lossy(const struct draw *draw, struct finding *finding)
{
    check_bulk(draw, 0.85, finding);
}

static void case_thin_way_up(const struct draw *draw, struct finding *finding)
{
    check_bulk(draw, 0.8, finding);
}

static void case_rival(const struct draw *draw, struct finding *finding)
{
    struct bulk bulk = bulk_beside_rival(draw, TUN_FLOW, draw->seconds, finding);
    finding_at_least(finding, "hncd-mbit", bulk.mbit, 6);
    finding_at_least(finding, "rival-mbit", bulk.rival_mbit, 6);
    finding_note(finding, "the rival is %.1f s earlier", draw->lead * draw->seconds);
}

static void case_call(const struct draw *draw, struct finding *finding)
{
    for (int bare = 0; bare < 2; bare++) {
        struct trial *trial = trial_begin(draw, bare ? BARE : TUN_FLOW, draw->seconds, finding,
                                          bare ? "bare" : "through hncd");
        struct probe *call =
            trial_probe(trial, trial_route(trial, PROTOCOL_UDP, 0), 250, 1028, true);
        for (int i = 0; i < 8; i++)
            trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), draw->bbr > 0, 0);
        trial_run_to(trial, draw->seconds);
        trial_drain(trial);
        double p99 = samples_percentile(&call->delays, 99);
        double lost = probe_missed(call, INFINITY);
        if (bare) {
            finding_note(finding, "bare: p99 %.0f ms, %.2g%% lost", p99, lost);
        } else {
            finding_at_most(finding, "p99-ms", p99, 100);
            finding_at_most(finding, "lost%", lost, 0.5);
        }
        trial_end(trial);
    }
}

static void case_throttled(const struct draw *draw, struct finding *finding)
{
    struct draw first = path_alone(draw, 0);
    finding_at_least(finding, "mbit",
                     bulk_alone(draw, TUN_FLOW, false, draw->seconds, finding).mbit, 9.5);
    finding_note(finding, "the first alone: %.3g",
                 bulk_alone(&first, TUN_FLOW, false, draw->seconds, finding).mbit);
}

static void case_short_pages(const struct draw *draw, struct finding *finding)
{
    const struct page page = {41, 2000000};
    struct draw first = path_alone(draw, 0);
    double bond = page_time(draw, TUN_FLOW, false, draw->seconds, page, finding);
    double bare = page_time(&first, BARE, false, draw->seconds, page, finding);
    finding_at_most(finding, "page/bare", bond / bare, 1.12);
    finding_note(finding, "%.3g s, the first alone and bare %.3g", bond, bare);
}

static void case_slow(const struct draw *draw, struct finding *finding)
{
    for (int bare = 0; bare < 2; bare++) {
        struct trial *trial = trial_begin(draw, bare ? BARE : TUN_FLOW, draw->seconds, finding,
                                          bare ? "bare" : "through hncd");
        trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), draw->bbr > 0, 96000);
        double time = trial_finish(trial, 300);
        if (bare) {
            finding_note(finding, "bare: %.3g s", time);
        } else {
            finding_at_most(finding, "seconds", time, 17);
            finding_at_most(finding, "downs", trial->downs, 0);
            finding_note(finding, "%ju packets",
                         (uintmax_t)(trial->ends[0]->node->sent + trial->ends[0]->far->node->sent));
        }
        trial_end(trial);
    }
}

static void case_both_ways(const struct draw *draw, struct finding *finding)
{
    double mbit[2][MAX_WORK + 1];
    for (int bare = 0; bare < 2; bare++) {
        struct trial *trial = trial_begin(draw, bare ? BARE : TUN_FLOW, draw->seconds, finding,
                                          bare ? "bare" : "through hncd");
        struct sim_route against = trial_route(trial, PROTOCOL_TCP, 0);
        against.bare = bare ? against.bare->far : NULL;
        against.connection.from_exit = !against.connection.from_exit;
        trial_tcp(trial, trial_route(trial, PROTOCOL_TCP, 0), draw->bbr > 0, 0);
        trial_tcp(trial, against, draw->bbr > 0, 0);
        trial_measure(trial, WARM_UP * draw->seconds, mbit[bare]);
        finding_note(finding, "%s %.3g and %.3g Mbit/s", bare ? "bare" : "hncd", mbit[bare][0],
                     mbit[bare][1]);
        trial_end(trial);
    }
    finding_at_least(finding, "down/bare", mbit[0][0] / mbit[1][0], 0.75);
    finding_at_least(finding, "up/bare", mbit[0][1] / mbit[1][1], 0.75);
}

#define RIVAL "rate=20 back=20 delay=20 "

/* clang-format off */
const struct named_case named_cases[] = {
    {"step", "rate=45 back=45 delay=18 step=12 step_every=5 wander=3 seconds=10", case_step},
    {"pauses", "rate=100 back=100 delay=10 loss=0.05 burst=8 course=3 pause=30 pause_every=36 "
               "seconds=10", case_pauses},
    {"held-up", "rate=1000 back=1000 delay=10 loss=0.05 burst=8 hold=30 seconds=10", case_pauses},
    {"lossy", "rate=30 back=30 delay=40 queue=100 loss=0.03 seconds=20", case_lossy},
    {"rival", RIVAL "seconds=20 lead=0.015", case_rival},
    {"rival-early", RIVAL "seconds=40 lead=0.25", case_rival},
    {"call", "rate=8 back=8 delay=20 queue=150 seconds=20", case_call},
    {"throttled", "paths=2 down=1 rate=12 back=12 delay=15 2.rate=0.128 2.back=0.128 2.delay=10 "
                  "2.discipline=2 2.queue=1000 seconds=20", case_throttled},
    {"short-pages", "paths=3 down=1 rate=30 back=30 delay=25 2.rate=10 2.back=10 2.course=2 "
                    "2.delay=45 3.rate=6 3.back=6 3.delay=12 seconds=10", case_short_pages},
    {"slow", "down=1 rate=0.064 back=0.064 delay=50 queue=3000 seconds=30", case_slow},
    {"thin-way-up", "down=1 rate=30 back=0.4 delay=15 seconds=20", case_thin_way_up},
    {"both-ways", "down=1 rate=16 back=1 delay=15 queue=300 seconds=30", case_both_ways},
    {"thin-hub", "clients=30 rate=0.032 back=0.032 delay=20 queue=1000 seconds=35", case_thin_hub},
    {"hub-restart", "clients=31 at_hub=1 rate=1 back=1 delay=10 seconds=30", case_hub_restart},
    {0},
};
/* clang-format on */
