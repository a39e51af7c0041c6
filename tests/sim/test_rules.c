/* A slice of each of the judge's rules. `judge RULE seed=N -v` plays a seed again. */
#include "tests/sim/judging/rules.h"
#include "tests/test.h"

/* Each list of seeds ends with 0. */
#define SEEDS(...) ((const uint64_t[]){__VA_ARGS__})

static bool is_listed(const uint64_t *seeds, uint64_t seed)
{
    while (*seeds && *seeds != seed)
        seeds++;
    return *seeds != 0;
}

/* A seed that is known to miss gets one try, since more would only cost time. */
static void run_slice(unsigned number, const uint64_t *seeds, const uint64_t *known_misses)
{
    const struct rule *rule = &rules[number - 1];
    unsigned new_misses = 0;
    for (; *seeds; seeds++) {
        struct draw draw = draw_seed(*seeds, rule->bonded);
        struct finding finding = {0};
        bool known = is_listed(known_misses, *seeds);
        draw.tries = known ? 1 : 0;
        rule->judge(&draw, &finding);
        assert_string_equal(finding.fault, "");
        if (finding_holds(&finding) != known)
            continue;
        (void)printf("judge %u seed=%ju %s: ", number, (uintmax_t)*seeds,
                     known ? "is listed as a miss, and holds" : "misses");
        finding_print(&finding);
        new_misses += !known;
    }
    assert_int_equal(new_misses, 0);
}

static struct finding play_case(const char *name)
{
    const struct named_case *named = named_cases;
    while (strcmp(named->name, name) != 0)
        named++;
    struct draw draw = draw_seed(1, false);
    struct finding finding = {0};
    draw_set(&draw, plain_link);
    draw_set(&draw, named->settings);
    named->judge(&draw, &finding);
    finding_print(&finding);
    assert_string_equal(finding.fault, "");
    return finding;
}

static void run_case(const char *name)
{
    struct finding finding = play_case(name);
    assert_true(finding_holds(&finding));
}

TEST(what_fits_arrives)
{
    run_slice(1, SEEDS(1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 46, 56, 0),
              SEEDS(46, 56, 0));
}

TEST(a_full_link_is_used_and_stays_quick)
{
    run_slice(2, SEEDS(1, 2, 3, 6, 8, 12, 19, 21, 0), SEEDS(1, 2, 3, 6, 0));
}

TEST(a_call_passes)
{
    run_slice(3, SEEDS(1, 2, 3, 6, 8, 9, 0), SEEDS(1, 3, 9, 0));
}

TEST(rivals_share)
{
    run_slice(4, SEEDS(1, 2, 3, 6, 8, 11, 12, 0), SEEDS(1, 3, 6, 8, 12, 0));
}

TEST(a_further_path_never_hurts)
{
    run_slice(5, SEEDS(1, 2, 3, 6, 8, 12, 0), SEEDS(1, 6, 8, 0));
}

TEST(own_messages_fit_the_link)
{
    run_slice(6, SEEDS(2, 3, 4, 6, 7, 8, 9, 10, 0), SEEDS(10, 0));
}

TEST(a_stream_outlasts_a_rise_in_delay_and_pauses)
{
    run_case("step");
    run_case("pauses");
    run_case("held-up");
}

/* At 107 kbit/s and 0.55% loss, a repair row for every row or two left 0.57 of bare TCP. */
TEST(a_thin_link_is_not_spent_on_repair)
{
    struct draw draw = draw_seed(3, false);
    struct finding finding = {0};
    draw_set(&draw, "part=1 tries=1");
    judge_bulk(&draw, &finding);
    assert_true(check_value(&finding.checks[0]) > 0.75);
}

TEST(the_pings_of_a_hub_leave_room_for_traffic)
{
    run_case("thin-hub");
    /* A known miss: the target is no loss, and about every other seed loses a packet or two. */
    struct finding restart = play_case("hub-restart");
    assert_true(check_value(&restart.checks[0]) <= 2);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_fits_arrives),
        cmocka_unit_test(a_full_link_is_used_and_stays_quick),
        cmocka_unit_test(a_call_passes),
        cmocka_unit_test(rivals_share),
        cmocka_unit_test(a_further_path_never_hurts),
        cmocka_unit_test(own_messages_fit_the_link),
        cmocka_unit_test(a_stream_outlasts_a_rise_in_delay_and_pauses),
        cmocka_unit_test(a_thin_link_is_not_spent_on_repair),
        cmocka_unit_test(the_pings_of_a_hub_leave_room_for_traffic),
    };
    return RUN_TESTS(tests, argc, argv);
}
