/* The link model: its bottleneck, its policer and its traces. */
#include "contrib/impair/model.h"
#include "tests/test.h"

#include <math.h>
#include <unistd.h>

#define DROPPED UINT64_MAX
#define MS UINT64_C(1000)

static char error[TRACE_ERROR_BYTES];
static struct impair_flight last;

static uint64_t offer(struct impair_model *model, size_t length, uint64_t now)
{
    struct impair_flight flights[IMPAIR_MAX_COPIES];
    if (!impair_offer(model, NULL, &length, 0, now, flights))
        return DROPPED;
    last = flights[0];
    return last.arrival;
}

static unsigned burst(struct impair_model *model, unsigned count, size_t length, uint64_t now)
{
    unsigned passed = 0;
    while (count--)
        passed += offer(model, length, now) != DROPPED;
    return passed;
}

static struct trace *from_bytes(const void *bytes, size_t length, enum trace_kind kind)
{
    char path[] = "/tmp/hncd-trace-XXXXXX";
    int fd = mkstemp(path);
    assert_int_equal(write(fd, bytes, length), length);
    close(fd);
    struct trace *trace = trace_open(path, kind, error);
    unlink(path);
    return trace;
}

static struct trace *from_text(const char *text, enum trace_kind kind)
{
    return from_bytes(text, strlen(text), kind);
}

TEST(a_queue_holds_its_ms_or_its_kib)
{
    struct impair_model timed = {.settings = {.rate_mbit = 8, .queue_ms = 10, .delay_ms = 5}};
    struct impair_model sized = {.settings = {.rate_mbit = 8, .queue_kib = 20}};
    assert_int_equal(burst(&timed, 50, 1000, 0), 11);
    assert_int_equal(last.arrival, 16 * MS);
    assert_float_equal(impair_queue_ms(&timed, 4 * MS), 7, 1e-6);
    assert_int_equal(burst(&sized, 50, 1024, 0), 20);
    assert_int_equal(burst(&sized, 50, 1024, 3 * 1024), 3);
    assert_int_equal(sized.counts.overflowed, 77);
}

TEST(a_policer_passes_its_bucket_and_then_its_rate_without_delay)
{
    struct impair_model model = {.settings = {.police_mbit = 8, .bucket_kib = 10}};
    assert_int_equal(burst(&model, 50, 1024, 0), 10);
    assert_int_equal(burst(&model, 50, 1024, 4 * 1024), 4);
    assert_int_equal(last.arrival, 4 * 1024);
    assert_int_equal(burst(&model, 50, 1024, 1000 * MS), 10);
    assert_int_equal(model.counts.policed, 126);
}

TEST(what_is_queued_leaves_at_a_new_rate)
{
    static const struct {
        double mbit;
        uint64_t arrival_ms;
    } cases[] = {{2, 4 + 24 + 5}, {48, 4 + 1 + 5}, {0, 4 + 5}};
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        const struct impair_settings before = {.rate_mbit = 8, .delay_ms = 5};
        struct impair_model model = {.settings = before};
        burst(&model, 2, 1000, 0);
        struct impair_flight gone = last;
        burst(&model, 8, 1000, 0);
        struct impair_settings after = {.rate_mbit = cases[i].mbit, .delay_ms = 5};
        assert_true(impair_change(&model, &after, 4 * MS));
        impair_retime(&model, &before, 4 * MS, &gone);
        impair_retime(&model, &before, 4 * MS, &last);
        assert_int_equal(gone.arrival, 7 * MS);
        assert_int_equal(last.arrival, cases[i].arrival_ms * MS);
        assert_in_range(offer(&model, 1, 4 * MS) - cases[i].arrival_ms * MS, 0, 4);
        assert_float_equal(impair_capacity(&model, 5 * MS), (4000 + 125 * cases[i].mbit), 1e-3);
    }
}

TEST(links_can_share_one_queue)
{
    struct impair_model first = {.settings = {.rate_mbit = 8, .queue_kib = 10}};
    struct impair_model second = {.settings = {.delay_ms = 7}, .shared = &first};
    assert_int_equal(burst(&first, 6, 1000, 0), 6);
    assert_int_equal(burst(&second, 6, 1000, 0), 4);
    assert_int_equal(last.arrival, 17 * MS);
}

TEST(a_capacity_trace_gives_chances_that_do_not_keep)
{
    struct trace *trace = from_text("2\r\n2\r\n5\r\n10\r\n\r\n", TRACE_CAPACITY);
    struct impair_model model = {.settings = {.capacity = trace, .queue_kib = 6}};
    static const uint64_t departures_ms[] = {2, 2, 2, 5, 10, 10};
    for (size_t i = 0; i < HNC_COUNT(departures_ms); i++)
        assert_int_equal(offer(&model, 1000, 0), departures_ms[i] * MS);
    assert_int_equal(offer(&model, 1000, 0), DROPPED);
    assert_int_equal(offer(&model, 1500, 10 * MS), 12 * MS);
    assert_int_equal(offer(&model, 1501, 33 * MS), 40 * MS);
    assert_float_equal(trace_mean_mbit(trace), 4.8, 1e-6);
    model = (struct impair_model){.settings = {.capacity = trace, .trace_start = -3e3}};
    assert_int_equal(offer(&model, 1000, 0), 2 * MS);
    free(trace);
}

TEST(a_delay_trace_loses_and_delays_but_keeps_order)
{
    struct trace *trace = from_text("30.5\n-1\n2\n1", TRACE_DELAY);
    struct impair_model model = {.settings = {.delays = trace, .delay_ms = 1}};
    assert_int_equal(offer(&model, 100, 0), 31500);
    assert_int_equal(offer(&model, 100, 15 * MS), DROPPED);
    assert_int_equal(offer(&model, 100, 20 * MS), 31500);
    assert_int_equal(offer(&model, 100, 35 * MS), 37 * MS);
    assert_int_equal(offer(&model, 100, 40 * MS), 71500);
    free(trace);
}

TEST(a_gzipped_trace_is_read_unless_it_is_cut_short)
{
    /* printf '3\n8\n' | gzip -n */
    static const uint8_t zipped[] = {31,  139, 8, 0, 0,  0,  0, 0,  0, 3, 51, 230,
                                     178, 224, 2, 0, 96, 88, 7, 57, 4, 0, 0,  0};
    struct trace *trace = from_bytes(zipped, sizeof zipped, TRACE_CAPACITY);
    assert_non_null(trace);
    assert_int_equal(trace->count, 2);
    assert_float_equal(trace->ms[1], 8, 0);
    free(trace);
    assert_null(from_bytes(zipped, sizeof zipped - 4, TRACE_CAPACITY));
    assert_non_null(strstr(error, "cut short"));
}

TEST(a_bad_trace_is_refused_with_its_cause)
{
    static const struct {
        enum trace_kind kind;
        const char *text, *cause;
    } cases[] = {
        {TRACE_CAPACITY, "", "empty"},
        {TRACE_CAPACITY, "0\n0\n", "less than 1 ms"},
        {TRACE_CAPACITY, "1\n5\n4\n", "line 3 goes back"},
        {TRACE_CAPACITY, "1\n2 3\n", "line 2 is not one number"},
        {TRACE_CAPACITY, "nan\n", "line 1 is not a time"},
        {TRACE_DELAY, "ms\n1\n", "line 1 is not one number"},
        {TRACE_DELAY, "1\n-2\n", "line 2 is not -1 or a delay"},
    };
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        assert_null(from_text(cases[i].text, cases[i].kind));
        assert_non_null(strstr(error, cases[i].cause));
    }
    assert_null(trace_open("/nowhere/lte.up", TRACE_CAPACITY, error));
    assert_string_equal(error, "trace /nowhere/lte.up: No such file or directory");
    assert_null(trace_open("cellular:7", TRACE_CAPACITY, error));
    assert_non_null(strstr(error, "NAME:MEAN:SEED"));
}

TEST(a_generated_trace_follows_its_seed_and_has_its_mean_and_outages)
{
    struct trace *one = trace_open("cellular:7:1", TRACE_CAPACITY, error);
    struct trace *same = trace_open("cellular:7:1", TRACE_CAPACITY, error);
    struct trace *other = trace_open("cellular:7:2", TRACE_CAPACITY, error);
    double least = INFINITY;
    double most = 0;
    unsigned outages = 0;
    assert_memory_equal(one->ms, same->ms, one->count * sizeof(double));
    assert_memory_not_equal(one->ms, other->ms, 1000 * sizeof(double));
    assert_float_equal(trace_mean_mbit(one), 7, 0.01);
    for (size_t i = 1; i < one->count; i++)
        outages += one->ms[i] - one->ms[i - 1] >= 150;
    assert_in_range(outages, 3, 10);
    for (int i = 0; i < 40; i++) {
        double bytes = trace_bytes_before(one, (i + 1) * 1e6) - trace_bytes_before(one, i * 1e6);
        least = fmin(least, bytes);
        most = fmax(most, bytes);
    }
    assert_true(most > 3 * least);
    free(one);
    free(same);
    free(other);
}

TEST(a_course_scales_the_rate_and_repeats)
{
    struct impair_course *course = sim_alloc(sizeof *course + 3 * sizeof(double));
    struct impair_model model;
    course->count = 2;
    course->sums[1] = 1;
    course->sums[2] = 1.25;
    impair_init(&model, &(struct impair_settings){.rate_mbit = 8, .course = course}, 1);
    assert_in_range(offer(&model, 1000, 0), MS - 1, MS);
    assert_in_range(offer(&model, 1000, 60 * MS), 64 * MS - 1, 64 * MS);
    assert_in_range(offer(&model, 1000, 98 * MS), 100499, 100500);
    free(course);
}

/* A tenth too much would fill the queue within these 20 s. */
TEST(codel_drops_only_after_an_interval_and_keeps_the_queue_short)
{
    struct impair_model model;
    impair_init(&model, &(struct impair_settings){.rate_mbit = 8, .queue_ms = 1000, .codel = true},
                1);
    for (uint64_t now = 0; now < 20000 * MS; now += 900)
        assert_true(offer(&model, 1000, now) != DROPPED || now > 100 * MS);
    assert_true(impair_queue_ms(&model, 20000 * MS) < 100);
}

TEST(wander_steps_pauses_and_holds_delay_but_keep_order)
{
    const struct impair_settings kinds[] = {
        {.wander_ms = 3},
        {.step_ms = 12, .step_every_ms = 100},
        {.pause_ms = 30, .pause_every_ms = 50},
        {.hold_ms = 30, .hold_every_ms = 100},
    };
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
        struct impair_model model;
        uint64_t latest = 0;
        uint64_t longest = 0;
        impair_init(&model, &kinds[i], 1);
        for (uint64_t now = 0; now < 2000 * MS; now += MS) {
            uint64_t arrival = offer(&model, 1000, now);
            assert_in_range(arrival, latest, now + 30 * MS);
            latest = arrival;
            longest = arrival - now > longest ? arrival - now : longest;
        }
        assert_true(longest > 10 * MS);
    }
}

TEST(a_run_of_losses_ends_in_a_silence)
{
    struct impair_model model;
    unsigned repeats = 0;
    bool lost = false;
    impair_init(&model, &(struct impair_settings){.loss = 0.1, .burst = 8, .burst_gap_ms = 100}, 1);
    for (uint64_t i = 0; i < 10000; i++) {
        bool before = lost;
        lost = offer(&model, 1000, i * 100 * MS) == DROPPED;
        repeats += before && lost;
    }
    assert_in_range(repeats, 50, 150);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_queue_holds_its_ms_or_its_kib),
        cmocka_unit_test(a_policer_passes_its_bucket_and_then_its_rate_without_delay),
        cmocka_unit_test(what_is_queued_leaves_at_a_new_rate),
        cmocka_unit_test(links_can_share_one_queue),
        cmocka_unit_test(a_course_scales_the_rate_and_repeats),
        cmocka_unit_test(codel_drops_only_after_an_interval_and_keeps_the_queue_short),
        cmocka_unit_test(wander_steps_pauses_and_holds_delay_but_keep_order),
        cmocka_unit_test(a_run_of_losses_ends_in_a_silence),
        cmocka_unit_test(a_capacity_trace_gives_chances_that_do_not_keep),
        cmocka_unit_test(a_delay_trace_loses_and_delays_but_keeps_order),
        cmocka_unit_test(a_gzipped_trace_is_read_unless_it_is_cut_short),
        cmocka_unit_test(a_bad_trace_is_refused_with_its_cause),
        cmocka_unit_test(a_generated_trace_follows_its_seed_and_has_its_mean_and_outages),
    };
    return RUN_TESTS(tests, argc, argv);
}
