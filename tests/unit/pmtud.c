/* The search for the largest packet that a path carries. */
#include "node/recovery/pmtud.h"
#include "tests/test.h"

#include <hnc/node.h>

#define NOW (1000 * SECOND)
#define SMALL 60U

/* Large packets vanish, and then a small one arrives. */
static void lose(struct pmtud *search, unsigned count, uint64_t now)
{
    while (count--)
        hnc_pmtud_on_packet(search, 1500, false, now);
    hnc_pmtud_on_packet(search, SMALL, true, now);
}

static struct pmtud after_losses(unsigned count)
{
    struct pmtud search = {0};
    hnc_pmtud_configure(&search, 1500);
    lose(&search, count, NOW);
    return search;
}

/* Probes a path that carries `mtu` until the search ends. Returns whether the size changed. */
static bool run(struct pmtud *search, unsigned mtu, uint64_t now)
{
    bool changed = false;
    for (unsigned rounds = 1; hnc_pmtud_due(search) <= now; rounds++) {
        assert_in_range(rounds, 1, 12);
        unsigned size = hnc_pmtud_probe(search, now + SECOND);
        if (size <= mtu)
            hnc_pmtud_on_probe_acked(search, size, search->test);
        for (unsigned i = 0; i < PMTUD_PAIRS; i++)
            hnc_pmtud_on_probe_acked(search, SMALL, search->test);
        changed = hnc_pmtud_review(search, now);
    }
    return changed;
}

TEST(the_search_finds_every_size_exactly)
{
    for (unsigned mtu = HNC_MIN_MTU; mtu < 1500; mtu++) {
        struct pmtud search = after_losses(6);
        assert_true(run(&search, mtu, NOW));
        assert_int_equal(pmtud_size(&search), mtu);
    }
}

TEST(if_not_even_the_least_size_passes_nothing_is_cut)
{
    struct pmtud search = after_losses(6);
    assert_false(run(&search, HNC_MIN_MTU - 1, NOW));
    assert_int_equal(pmtud_size(&search), 1500);
}

TEST(a_large_packet_that_arrives_ends_the_search)
{
    struct pmtud search = after_losses(6);
    for (unsigned i = 0; i < PMTUD_PAIRS; i++)
        hnc_pmtud_on_probe_acked(&search, SMALL, search.test);
    assert_false(hnc_pmtud_review(&search, NOW));
    hnc_pmtud_on_packet(&search, 1500, true, NOW);
    assert_false(hnc_pmtud_review(&search, NOW));
    assert_int_equal(hnc_pmtud_due(&search), HNC_NEVER);
}

TEST(on_a_thin_link_a_false_alarm_costs_one_probe)
{
    struct pmtud search = after_losses(6);
    hnc_pmtud_probe(&search, NOW + SECOND);
    assert_int_equal(hnc_pmtud_pairs(&search, 0), 1);
    assert_int_equal(hnc_pmtud_pairs(&search, 1), PMTUD_PAIRS);
    hnc_pmtud_on_probe_acked(&search, 1500, search.test);
    assert_false(hnc_pmtud_review(&search, NOW));
    assert_int_equal(hnc_pmtud_due(&search), HNC_NEVER);
}

TEST(ordinary_loss_and_an_outage_start_no_search)
{
    struct pmtud search = after_losses(5);
    assert_int_equal(hnc_pmtud_due(&search), HNC_NEVER);
    for (unsigned i = 0; i < 100; i++)
        hnc_pmtud_on_packet(&search, 1500, false, NOW);
    hnc_pmtud_on_packet(&search, 1500, true, NOW);
    hnc_pmtud_on_packet(&search, SMALL, true, NOW);
    assert_int_equal(hnc_pmtud_due(&search), HNC_NEVER);
}

TEST(a_false_alarm_changes_nothing_and_is_not_repeated_for_five_seconds)
{
    struct pmtud search = after_losses(6);
    assert_false(run(&search, 1500, NOW));
    assert_int_equal(pmtud_size(&search), 1500);
    lose(&search, 6, NOW + 5 * SECOND - 1);
    assert_int_equal(hnc_pmtud_due(&search), HNC_NEVER);
    lose(&search, 6, NOW + 5 * SECOND);
    assert_int_equal(hnc_pmtud_due(&search), 0);
}

TEST(a_size_fails_only_on_enough_small_probes_of_its_own_test)
{
    struct pmtud search = after_losses(6);
    hnc_pmtud_on_probe_acked(&search, 1500, (uint8_t)(search.test - 1));
    for (unsigned i = 0; i < PMTUD_PAIRS; i++) {
        assert_int_equal(hnc_pmtud_probe(&search, NOW + MS), 1500);
        assert_int_equal(hnc_pmtud_due(&search), NOW + MS);
        hnc_pmtud_on_probe_acked(&search, SMALL, search.test);
        assert_false(hnc_pmtud_review(&search, NOW));
    }
    assert_int_equal(hnc_pmtud_probe(&search, NOW + MS), 813);
}

TEST(a_small_size_is_checked_again_every_30_seconds)
{
    struct pmtud search = after_losses(6);
    run(&search, 1280, NOW);
    assert_int_equal(hnc_pmtud_due(&search), NOW + 30 * SECOND);
    assert_false(run(&search, 1280, NOW + 30 * SECOND));
    assert_true(run(&search, 1400, NOW + 60 * SECOND));
    assert_int_equal(pmtud_size(&search), 1400);
    assert_true(run(&search, 9000, NOW + 90 * SECOND));
    assert_int_equal(pmtud_size(&search), 1500);
    assert_int_equal(hnc_pmtud_due(&search), HNC_NEVER);
}

TEST(only_another_configured_size_forgets_what_was_found)
{
    struct pmtud search = after_losses(6);
    run(&search, 1280, NOW);
    hnc_pmtud_configure(&search, 1500);
    assert_int_equal(pmtud_size(&search), 1280);
    hnc_pmtud_configure(&search, 1400);
    assert_int_equal(pmtud_size(&search), 1400);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_search_finds_every_size_exactly),
        cmocka_unit_test(if_not_even_the_least_size_passes_nothing_is_cut),
        cmocka_unit_test(a_large_packet_that_arrives_ends_the_search),
        cmocka_unit_test(on_a_thin_link_a_false_alarm_costs_one_probe),
        cmocka_unit_test(ordinary_loss_and_an_outage_start_no_search),
        cmocka_unit_test(a_false_alarm_changes_nothing_and_is_not_repeated_for_five_seconds),
        cmocka_unit_test(a_size_fails_only_on_enough_small_probes_of_its_own_test),
        cmocka_unit_test(a_small_size_is_checked_again_every_30_seconds),
        cmocka_unit_test(only_another_configured_size_forgets_what_was_found),
    };
    return RUN_TESTS(tests, argc, argv);
}
