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

static void run_case(const char *name)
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
    assert_true(finding_holds(&finding));
}

TEST(what_fits_arrives)
{
    run_slice(1, SEEDS(1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 46, 56, 0),
              SEEDS(4, 46, 56, 0));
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
    run_slice(4, SEEDS(1, 2, 3, 6, 8, 11, 12, 0), SEEDS(3, 6, 0));
}

TEST(a_further_path_never_hurts)
{
    run_slice(5, SEEDS(1, 2, 3, 6, 8, 12, 0), SEEDS(1, 6, 8, 0));
}

TEST(own_messages_fit_the_link)
{
    run_slice(6, SEEDS(2, 3, 4, 6, 7, 8, 9, 10, 0), SEEDS(10, 0));
}

TEST(the_pings_of_a_hub_leave_room_for_traffic)
{
    run_case("thin-hub");
    run_case("hub-restart");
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
        cmocka_unit_test(the_pings_of_a_hub_leave_room_for_traffic),
    };
    return RUN_TESTS(tests, argc, argv);
}
