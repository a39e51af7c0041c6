/* The congestion controller and its parts, on a model of one bottleneck. */
#include "node/cc/cc.h"
#include "node/cc/pacer.h"
#include "tests/test.h"

#include <hnc/node.h>

#define PACKET 1500U
#define TICK 100U
#define ACK_INTERVAL (4 * MS)
#define ONE_WAY (20 * MS)
#define START (UINT64_C(1) << 40)
#define MOST_FLYING 16384U
#define MBIT 0.125 /* bytes a microsecond */

#define assert_between(value, least, greatest) between(#value, value, least, greatest, __LINE__)

static void between(const char *what, double value, double least, double greatest, int line)
{
    if (!(value >= least && value <= greatest))
        fail_msg("line %d: %s is %g, not from %g to %g", line, what, value, least, greatest);
}

/* Rates are in bytes a microsecond, and times in microseconds. */
static struct model {
    double offered, rate;
    double most_queue, loss;
    double policed; /* 0 for no policer */
    bool rival;     /* adds a queue that grows from 40 to 100 ms, again and again */
    double detour;  /* is added to the delay on the way out */
    double urgent;  /* bytes by which the sender may exceed the window */
    uint32_t clock; /* how far the receiver's is ahead */
    uint64_t late;  /* is added to the next sample alone */

    struct cc cc;
    struct pacer pacer;
    struct bucket application, policer;
    uint64_t now, random;
    double idle_at, last_arrival;
    struct {
        uint64_t sent_at, arrives_at;
        bool lost;
    } flying[MOST_FLYING];
    unsigned sent, settled, policers_found;
} model;

/* Over one run(). The queue is the sender's own. */
struct figures {
    double delivered, queue, window, loss;
    double competing, open; /* parts of the time */
};

static void begin(double offered_mbit, double link_mbit)
{
    memset(&model, 0, sizeof model);
    model.offered = offered_mbit * MBIT;
    model.rate = link_mbit * MBIT;
    model.most_queue = 300 * MS;
    model.now = model.application.at = START;
}

static double queue(void)
{
    return fmax(model.idle_at - (double)model.now, 0);
}

static bool is_policed(void)
{
    if (model.policed == 0)
        return false;
    if (!bucket_fill(&model.policer, model.now, model.policed, 20 * PACKET))
        return true;
    model.policer.tokens -= PACKET;
    return false;
}

/* Returns whether it will arrive. */
static bool send_packet(void)
{
    bool dropped = is_policed() || queue() > model.most_queue;
    bool lost = dropped || sim_chance(&model.random, model.loss);
    double foreign = model.rival ? 40.0 * MS + (double)(model.now % (3 * SECOND)) / 50 : 0;
    if (!dropped)
        model.idle_at = (double)model.now + queue() + PACKET / model.rate;
    double delay = queue() + foreign + model.detour + ONE_WAY;
    model.last_arrival = fmax(model.last_arrival, (double)model.now + delay);
    assert_true(model.sent - model.settled < MOST_FLYING);
    unsigned at = model.sent++ % MOST_FLYING;
    model.flying[at].sent_at = model.now;
    model.flying[at].arrives_at = (uint64_t)model.last_arrival;
    model.flying[at].lost = lost;
    model.application.tokens -= PACKET;
    pacer_on_sent(&model.pacer, PACKET);
    hnc_cc_on_sent(&model.cc, PACKET, model.now);
    return !lost;
}

static bool has_room(void)
{
    uint64_t when = UINT64_MAX;
    return (double)(model.sent - model.settled) * PACKET <
               hnc_cc_window(&model.cc) + model.urgent &&
           hnc_pacer_rows(&model.pacer, hnc_cc_pacing_rate(&model.cc), PACKET, model.now, &when);
}

/* It settles all up to the last packet that had arrived when it left. */
static void take_ack(void)
{
    unsigned before = model.settled;
    for (unsigned i = before;
         i < model.sent && model.flying[i % MOST_FLYING].arrives_at + ONE_WAY <= model.now; i++)
        if (!model.flying[i % MOST_FLYING].lost)
            model.settled = i + 1;
    if (model.settled == before)
        return;
    uint32_t missed = 0;
    for (unsigned i = before; i < model.settled; i++) {
        bool lost = model.flying[i % MOST_FLYING].lost;
        missed += lost ? PACKET : 0;
        model.policers_found += hnc_cc_on_fate(&model.cc, model.flying[i % MOST_FLYING].sent_at,
                                               PACKET, lost, model.now, 1);
    }
    unsigned last = (model.settled - 1) % MOST_FLYING;
    uint64_t arrived_at = model.flying[last].arrives_at + model.late;
    struct ack_sample ack = {
        .now = model.now,
        .sent_at = model.flying[last].sent_at,
        .arrived_at = (uint32_t)arrived_at + model.clock,
        .rtt = (double)(arrived_at + ONE_WAY - model.flying[last].sent_at),
        .bytes = (model.settled - before) * PACKET,
        .missed = missed,
        .in_flight = (uint64_t)(model.sent - model.settled) * PACKET,
        .coupled = 1,
    };
    model.late = 0;
    hnc_cc_on_ack(&model.cc, &ack);
}

static struct figures run(double seconds)
{
    struct figures figures = {0};
    unsigned ticks = (unsigned)(seconds * SECOND / TICK);
    unsigned before = model.sent;
    double arrived = 0;
    for (unsigned tick = 0; tick < ticks; tick++) {
        model.now += TICK;
        if ((model.now - START) % ACK_INTERVAL == 0)
            take_ack();
        bucket_fill(&model.application, model.now, model.offered, 10 * PACKET);
        while (model.application.tokens > 0 && has_room())
            arrived += send_packet();
        if (model.application.tokens > 0)
            hnc_cc_on_limited(&model.cc, model.now);
        figures.queue += queue() / ticks;
        figures.window += hnc_cc_window(&model.cc) / ticks;
        figures.competing += hnc_cc_is_competing(&model.cc);
        figures.open += model.cc.window == 0;
    }
    figures.competing /= ticks;
    figures.open /= ticks;
    figures.delivered = arrived * PACKET / (seconds * SECOND);
    figures.loss = 1 - arrived / (model.sent - before);
    return figures;
}

/* The link is full, and the queue is short: some milliseconds and a few packets. */
static void assert_settled(void)
{
    struct figures figures = run(5);
    double idle = 2 * ONE_WAY + PACKET / model.rate;
    double most_queue = 15.0 * MS + 3 * PACKET / model.rate;
    assert_between(figures.delivered / model.rate / (1 - model.loss), 0.95, 1.02);
    assert_between(figures.queue, MS, most_queue);
    assert_between(figures.window / model.rate, idle, idle + ACK_INTERVAL + most_queue);
    assert_between(hnc_cc_capacity(&model.cc) / model.rate, 0.9, 1.1);
    assert_between(figures.competing, 0, 0);
}

TEST(there_is_no_window_until_a_queue_stands)
{
    begin(18, 20);
    assert_between(run(5).open, 1, 1);
    assert_true(isinf(hnc_cc_window(&model.cc)));
    assert_between(hnc_cc_pacing_rate(&model.cc), 0, 0);
    assert_between(hnc_cc_capacity(&model.cc), 0, 0);
    assert_false(hnc_cc_is_limiting(&model.cc, model.now));
    model.offered = 30 * MBIT;
    run(0.3);
    assert_true(hnc_cc_has_limit(&model.cc));
    assert_true(hnc_cc_is_limiting(&model.cc, model.now));
}

TEST(one_late_sample_brings_no_window)
{
    for (unsigned late = 5; late <= 320; late *= 2) {
        begin(10, 20);
        run(1);
        model.late = late * MS;
        assert_between(run(1).open, 1, 1);
    }
}

TEST(a_longer_path_is_no_queue)
{
    for (unsigned detour = 12; detour <= 200; detour *= 4) {
        begin(20, 45);
        run(2);
        model.detour = detour * (double)MS;
        run(1);
        struct figures figures = run(3);
        assert_between(figures.open, 1, 1);
        assert_between(figures.delivered / model.offered, 0.99, 1.01);
    }
}

TEST(a_full_path_that_grows_longer_stays_full)
{
    begin(40, 20);
    run(3);
    model.detour = 20 * MS;
    assert_between(run(1).delivered / model.rate, 0.85, 1.02);
    assert_between(run(3).delivered / model.rate, 0.95, 1.02);
}

TEST(a_stall_of_the_link_brings_no_window)
{
    begin(10, 200);
    run(2);
    model.idle_at = (double)model.now + 100 * MS;
    run(0.5);
    assert_between(run(1).open, 1, 1);
}

TEST(a_drain_ends_though_urgent_rows_exceed_its_window)
{
    begin(4, 2);
    model.urgent = 3 * PACKET;
    run(1);
    assert_true(hnc_cc_has_limit(&model.cc));
}

TEST(a_window_that_limits_nothing_is_dropped)
{
    begin(40, 20);
    run(3);
    assert_true(hnc_cc_is_saturated(&model.cc, model.now));
    model.offered = 2 * MBIT;
    assert_between(run(5).open, 0, 0);
    assert_false(hnc_cc_is_saturated(&model.cc, model.now));
    run(6);
    assert_true(isinf(hnc_cc_window(&model.cc)));
}

TEST(the_window_is_the_idle_round_trip_and_a_short_queue)
{
    const double rates[] = {2, 20, 200};
    for (size_t i = 0; i < HNC_COUNT(rates); i++) {
        begin(2 * rates[i], rates[i]);
        run(3);
        assert_settled();
    }
}

TEST(the_window_follows_the_rate_down_and_up)
{
    begin(100, 40);
    run(3);
    model.rate = 10 * MBIT;
    run(2);
    assert_settled();
    model.rate = 40 * MBIT;
    run(2);
    assert_settled();
}

TEST(the_receivers_clock_may_have_any_offset_and_may_wrap)
{
    const uint32_t clocks[] = {123456789, INT32_MAX - ONE_WAY - 3 * MS, INT32_MAX - 2 * SECOND,
                               UINT32_MAX - ONE_WAY - 3 * MS, UINT32_MAX - 2 * SECOND};
    begin(40, 20);
    run(4);
    double window = model.cc.window;
    unsigned sent = model.sent;
    for (size_t i = 0; i < HNC_COUNT(clocks); i++) {
        begin(40, 20);
        model.clock = clocks[i];
        run(4);
        assert_between(model.cc.window, window, window);
        assert_int_equal(model.sent, sent);
    }
}

TEST(a_step_of_the_receivers_clock_is_no_queue)
{
    const uint32_t steps[] = {SECOND, (uint32_t)-SECOND};
    for (size_t i = 0; i < HNC_COUNT(steps); i++) {
        begin(40, 20);
        run(3);
        model.clock = steps[i];
        run(1);
        assert_settled();
    }
}

TEST(random_loss_does_not_shrink_the_window)
{
    const double losses[] = {0.001, 0.01, 0.05, 0.2};
    for (size_t i = 0; i < HNC_COUNT(losses); i++) {
        begin(40, 20);
        model.loss = losses[i];
        run(3);
        assert_settled();
        assert_false(hnc_cc_explains_loss(&model.cc));
    }
}

TEST(a_queue_that_overflows_before_it_stands_brings_a_window)
{
    begin(40, 20);
    model.most_queue = 5.5 * MS;
    run(0.3);
    assert_true(hnc_cc_has_limit(&model.cc));
    run(1);
    struct figures figures = run(5);
    assert_between(figures.delivered / model.rate, 0.9, 1.02);
    assert_between(figures.loss, 0, 0.05);
}

TEST(a_rivals_queue_makes_it_compete_until_that_has_gone)
{
    begin(40, 20);
    model.most_queue = 60 * MS;
    run(3);
    model.rival = true;
    run(8);
    struct figures figures = run(5);
    assert_between(figures.competing, 1, 1);
    assert_between(figures.delivered / model.rate, 0.8, 1.02);
    model.rival = false;
    run(6);
    assert_settled();
}

TEST(a_trial_ends_when_a_rival_comes)
{
    begin(100, 20);
    run(3);
    model.rival = true;
    for (int i = 0; i < 10000 && !hnc_cc_is_competing(&model.cc); i++) {
        model.cc.policer.state = POLICER_AWAITING; /* its last packet has just left */
        model.cc.policer.trial_until = model.now;
        run(0.001);
    }
    assert_between(run(1).competing, 1, 1);
    assert_int_equal(model.cc.policer.state, POLICER_WATCHING);
}

TEST(the_guessed_queue_is_no_more_than_what_is_in_flight)
{
    struct cc cc = {0};
    for (int i = 0; i < 1000; i++)
        hnc_cc_on_sent(&cc, 125, START);
    assert_between(hnc_cc_guessed_queue(&cc, START), 100 * MS, 100 * MS); /* at 10 Mbit/s */
    struct ack_sample ack = {.now = START + 10 * MS,
                             .sent_at = START,
                             .rtt = 10 * MS,
                             .bytes = 990 * 125,
                             .in_flight = 10 * 125,
                             .coupled = 1};
    hnc_cc_on_ack(&cc, &ack);
    assert_between(hnc_cc_guessed_queue(&cc, ack.now), 0, MS);
}

TEST(a_policer_is_found_and_its_rate_is_kept_to)
{
    begin(30, 1000);
    run(1);
    model.policed = 10 * MBIT;
    run(3);
    struct figures figures = run(10);
    assert_int_equal(model.policers_found, 1);
    assert_between(hnc_cc_capacity(&model.cc) / model.policed, 0.9, 1.1);
    assert_between(figures.delivered / model.policed, 0.95, 1.02);
    assert_between(figures.loss, 0, 0.03);
    assert_true(hnc_cc_explains_loss(&model.cc));
    model.policed = 0;
    run(10);
    assert_between(hnc_cc_pacing_rate(&model.cc), 0, 0);
}

TEST(random_loss_is_no_policer)
{
    const double losses[] = {0.01, 0.1, 0.3, 0.5};
    for (size_t i = 0; i < HNC_COUNT(losses); i++) {
        begin(30, 1000);
        model.loss = losses[i] / 10;
        run(3);
        model.loss = losses[i];
        struct figures figures = run(10);
        assert_int_equal(model.policers_found, 0);
        assert_between(figures.delivered / model.offered / (1 - model.loss), 0.97, 1.03);
    }
}

TEST(a_queue_that_overflows_is_no_policer)
{
    for (unsigned queue_ms = 8; queue_ms <= 32; queue_ms += 4) {
        begin(60, 50);
        model.most_queue = queue_ms * MS;
        model.loss = 0.02;
        run(3);
        model.rate = 10 * MBIT;
        run(3);
        assert_between(model.cc.policer.rate, 0, 0);
    }
}

TEST(cubic_cuts_once_in_a_round)
{
    struct cubic cubic;
    hnc_cubic_start(&cubic, START);
    assert_float_equal(hnc_cubic_on_loss(&cubic, 100e3, START - MS, START + 40 * MS, 1), 100e3, 1);
    assert_float_equal(hnc_cubic_on_loss(&cubic, 100e3, START + MS, START + 41 * MS, 1), 80e3, 1);
    assert_float_equal(hnc_cubic_on_loss(&cubic, 80e3, START + 40 * MS, START + 80 * MS, 1), 80e3,
                       1);
    assert_float_equal(hnc_cubic_on_loss(&cubic, 80e3, START + 42 * MS, START + 82 * MS, 1), 64e3,
                       1);
}

/* The window so long after a loss at 1,000 packets, with a round trip of 100 ms. */
static double cubic_after(double seconds, unsigned flows)
{
    struct cubic cubic;
    hnc_cubic_start(&cubic, START);
    double window = hnc_cubic_on_loss(&cubic, 1000 * PACKET, START + 1, START + 2, flows);
    for (long ack = lround(seconds * 100); ack > 0; ack--)
        window = hnc_cubic_on_ack(&cubic, window, window / 10, 10 * MS, START + 60 * SECOND, flows);
    return window / PACKET;
}

/* RFC 9438, figures 1 and 2, with a beta of 0.8. */
TEST(cubic_regains_its_peak_and_coupled_paths_do_so_later)
{
    double k = cbrt(200 / 0.4);
    assert_float_equal(cubic_after(k / 2, 1), 975, 1);
    assert_float_equal(cubic_after(k, 1), 1000, 1);
    assert_float_equal(cubic_after(2 * k, 1), 1200, 2);
    assert_float_equal(cubic_after(k, 8), 975, 1);
}

TEST(the_delivery_rate_goes_by_the_receivers_clock)
{
    struct estimator path = {0};
    uint32_t clock = UINT32_MAX - 50 * MS;
    assert_between(hnc_estimator_on_bytes(&path, clock, PACKET, true), 0, 0);
    for (unsigned ack = 0; ack < 100; ack++) {
        unsigned packets = 1 + ack % 7;
        clock += packets * (uint32_t)MS;
        double rate = hnc_estimator_on_bytes(&path, clock, packets * PACKET, true);
        assert_float_equal(rate, ack < 3 ? 0 : 1.5, 1e-6);
    }
}

/* Otherwise no packet would seem to meet a full queue again, and its overflow would look random. */
TEST(the_longest_queue_is_measured_from_the_base)
{
    struct estimator path = {0};
    struct ack_sample ack = {.now = START, .rtt = 10 * MS};
    hnc_estimator_on_delay(&path, &ack, false);
    ack = (struct ack_sample){.now = START + MS, .arrived_at = 70 * MS, .rtt = 80 * MS};
    hnc_estimator_on_delay(&path, &ack, false);
    assert_between(estimator_longest_queue(&path), 70 * MS, 70 * MS);
    hnc_estimator_rebase(&path, 20 * MS);
    assert_between(estimator_longest_queue(&path), 50 * MS, 50 * MS);
}

TEST(the_pacer_keeps_to_its_limit_and_says_when_to_go_on)
{
    struct pacer pacer = {0};
    uint64_t when = UINT64_MAX;
    unsigned sent = 0;
    assert_int_equal(hnc_pacer_rows(&pacer, 0, PACKET, START, &when), HNC_MAX_ROWS);
    for (uint64_t now = START + SECOND; now < START + 2 * SECOND; now = when) {
        unsigned before = sent;
        when = UINT64_MAX;
        for (; hnc_pacer_rows(&pacer, 1.5, PACKET, now, &when); sent++)
            pacer_on_sent(&pacer, PACKET);
        assert_in_range(sent - before, 1, 4);
        assert_in_range(when, now + 1, now + MS + 1);
        assert_true(hnc_pacer_control(&pacer, 1.5, now));
    }
    assert_in_range(sent, 1000, 1004);
    pacer_on_sent(&pacer, 100000);
    assert_false(hnc_pacer_control(&pacer, 1.5, when));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(there_is_no_window_until_a_queue_stands),
        cmocka_unit_test(one_late_sample_brings_no_window),
        cmocka_unit_test(a_longer_path_is_no_queue),
        cmocka_unit_test(a_full_path_that_grows_longer_stays_full),
        cmocka_unit_test(a_stall_of_the_link_brings_no_window),
        cmocka_unit_test(a_drain_ends_though_urgent_rows_exceed_its_window),
        cmocka_unit_test(a_window_that_limits_nothing_is_dropped),
        cmocka_unit_test(the_window_is_the_idle_round_trip_and_a_short_queue),
        cmocka_unit_test(the_window_follows_the_rate_down_and_up),
        cmocka_unit_test(the_receivers_clock_may_have_any_offset_and_may_wrap),
        cmocka_unit_test(a_step_of_the_receivers_clock_is_no_queue),
        cmocka_unit_test(random_loss_does_not_shrink_the_window),
        cmocka_unit_test(a_queue_that_overflows_before_it_stands_brings_a_window),
        cmocka_unit_test(a_rivals_queue_makes_it_compete_until_that_has_gone),
        cmocka_unit_test(a_trial_ends_when_a_rival_comes),
        cmocka_unit_test(the_guessed_queue_is_no_more_than_what_is_in_flight),
        cmocka_unit_test(a_policer_is_found_and_its_rate_is_kept_to),
        cmocka_unit_test(random_loss_is_no_policer),
        cmocka_unit_test(a_queue_that_overflows_is_no_policer),
        cmocka_unit_test(cubic_cuts_once_in_a_round),
        cmocka_unit_test(cubic_regains_its_peak_and_coupled_paths_do_so_later),
        cmocka_unit_test(the_delivery_rate_goes_by_the_receivers_clock),
        cmocka_unit_test(the_longest_queue_is_measured_from_the_base),
        cmocka_unit_test(the_pacer_keeps_to_its_limit_and_says_when_to_go_on),
    };
    return RUN_TESTS(tests, argc, argv);
}
