/* Every named scenario meets its target, and the layers of the code earn their place. */
#include "tests/sim/expect.h"

static void meets(const char *name, unsigned seeds, const char *settings)
{
    unsigned misses = 0;
    for (uint64_t seed = 1 + seed_offset(); seeds--; seed++) {
        struct verdict verdict = scenario_play(scenario_named(name), seed, settings, false);
        if (verdict.miss[0])
            (void)printf("simulate -v %s %ju %s:%s\n", name, (uintmax_t)seed, settings,
                         verdict.miss);
        misses += verdict.miss[0] != 0;
    }
    assert_int_equal(misses, 0);
}

static double lost_in(const char *name, const char *settings)
{
    struct verdict verdict =
        scenario_play(scenario_named(name), 1 + seed_offset(), settings, false);
    assert_null(strstr(verdict.miss, "FAULT"));
    return verdict.outcome.lost;
}

#define MEETS(test, name, seeds, settings)                                                         \
    TEST(test)                                                                                     \
    {                                                                                              \
        meets(name, seeds, settings);                                                              \
    }

MEETS(chain, "chain", 1, "")
MEETS(chain_with_coarse_timers, "chain", 1, "tick=1000")
MEETS(chain_with_public_keys_alone, "chain", 1, "public_keys=1 via=1")
MEETS(tight, "tight", 1, "")
MEETS(far, "far", 1, "")
MEETS(bursty, "bursty", 1, "")
MEETS(clean, "clean", 1, "")
MEETS(voice, "voice", 1, "")
MEETS(noisy, "noisy", 1, "")
MEETS(butterfly, "butterfly", 6, "")
MEETS(butterfly_from_a_cold_start, "butterfly", 1, "latency=2000 warmup=0.1")
MEETS(bond, "bond", 1, "")
MEETS(bond_with_either_path_cut, "bond-cut", 2, "")
MEETS(squeeze, "squeeze", 1, "")
MEETS(segments, "segments", 1, "")
MEETS(blind, "blind", 1, "duration=5")
MEETS(rogue, "rogue", 1, "duration=5")
MEETS(fixed_redundancy, "fixed", 1, "")
MEETS(loss_step, "step", 1, "")
MEETS(random_chains, "random", 12, "")
MEETS(random_meshes, "mesh", 2, "")
MEETS(chaos, "chaos", 100, "")
MEETS(chaos_with_public_keys, "chaos-keys", 30, "")
MEETS(chaos_through_relays, "chaos-via", 60, "")

TEST(without_symbol_parity_segments_are_lost)
{
    expect_at_least(lost_in("segments", "t=0 duration=5"), 10);
}

TEST(without_symbol_parity_blind_relays_spread_damage)
{
    expect_at_least(lost_in("blind", "t=0 warmup=0.5 duration=1"), 5);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(chain),
        cmocka_unit_test(chain_with_coarse_timers),
        cmocka_unit_test(chain_with_public_keys_alone),
        cmocka_unit_test(tight),
        cmocka_unit_test(far),
        cmocka_unit_test(bursty),
        cmocka_unit_test(clean),
        cmocka_unit_test(voice),
        cmocka_unit_test(noisy),
        cmocka_unit_test(butterfly),
        cmocka_unit_test(butterfly_from_a_cold_start),
        cmocka_unit_test(bond),
        cmocka_unit_test(bond_with_either_path_cut),
        cmocka_unit_test(squeeze),
        cmocka_unit_test(segments),
        cmocka_unit_test(blind),
        cmocka_unit_test(rogue),
        cmocka_unit_test(fixed_redundancy),
        cmocka_unit_test(loss_step),
        cmocka_unit_test(random_chains),
        cmocka_unit_test(random_meshes),
        cmocka_unit_test(chaos),
        cmocka_unit_test(chaos_with_public_keys),
        cmocka_unit_test(chaos_through_relays),
        cmocka_unit_test(without_symbol_parity_segments_are_lost),
        cmocka_unit_test(without_symbol_parity_blind_relays_spread_damage),
    };
    return RUN_TESTS(tests, argc, argv);
}
