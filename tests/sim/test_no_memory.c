/* Allocations fail. The linker's --wrap sends the library's here; libcrypto's come by its hook. */
#include "tests/sim/expect.h"

#include <openssl/crypto.h>

static struct {
    double chance;
    uint64_t countdown; /* fails the allocation at which this reaches 0 */
    uint64_t random, count;
} failures;

static bool fails(void)
{
    bool failing = (failures.countdown && !--failures.countdown) ||
                   sim_chance(&failures.random, failures.chance);
    failures.count += failing;
    return failing;
}

#define WRAP(name, parameters, arguments)                                                          \
    void *__real_##name parameters;                                                                \
    void *__wrap_##name parameters;                                                                \
    void *__wrap_##name parameters                                                                 \
    {                                                                                              \
        return fails() ? NULL : __real_##name arguments;                                           \
    }

/* NOLINTBEGIN(bugprone-macro-parentheses) */
WRAP(malloc, (size_t size), (size))
WRAP(calloc, (size_t count, size_t size), (count, size))
WRAP(realloc, (void *block, size_t size), (block, size))
WRAP(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
/* NOLINTEND(bugprone-macro-parentheses) */

static void *crypto_malloc(size_t size, const char *file, int line)
{
    (void)file;
    (void)line;
    return __wrap_malloc(size);
}

__attribute__((constructor)) static void hook_libcrypto(void)
{
    if (!CRYPTO_set_mem_functions(crypto_malloc, NULL, NULL))
        sim_die("libcrypto has already allocated");
}

SIM_TEST(a_start_or_a_reload_may_fail_at_any_allocation)
{
    struct sim *sim = begin("rate=200 size=50");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    struct sim_flow *other = sim_flow(sim, "g", "d>b");
    struct sim_member *added = sim_member(other, "b");
    added->absent = sim_end(sim, "b", "d")->absent = true;
    sim_run(sim, 0.5);
    struct sim_mark from = sim_mark(sim);
    for (int reloading = 0; reloading < 2; reloading++) {
        unsigned refusals = 0;
        for (uint64_t attempt = 1, before = UINT64_MAX; failures.count != before; attempt++) {
            added->absent = sim_end(sim, "b", "d")->absent = true;
            expect_equal(sim_configure(added->node), HNC_OK);
            added->absent = sim_end(sim, "b", "d")->absent = false;
            before = failures.count;
            failures.countdown = attempt;
            int status = reloading ? sim_configure(added->node) : sim_start(other->entry->node);
            failures.countdown = 0;
            expect(status == HNC_OK || (status == HNC_NO_MEMORY && failures.count > before));
            refusals += status != HNC_OK;
            sim_run(sim, 0.002);
        }
        expect_at_least(refusals, 8);
    }
    expect_whole(sim_finish(source, from));
    expect_whole(sim_play(sim_source(other), 1, 0.5));
}

SIM_TEST(traffic_resumes_after_any_allocations_have_failed)
{
    static const double chances[] = {0.01, 0.1, 0.5, 1};
    for (size_t i = 0; i < 2 * HNC_COUNT(chances); i++) {
        struct sim *sim = begin("rate=500 size=0 size_max=3000 loss=0.1 damage=0.1 delay=2 echo=1 "
                                "ordered=%zu blind=%zu t=8",
                                i % 2, i % 2);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c>d"));
        describe("chance %g", chances[i / 2]);
        sim_end(sim, "c", "d")->config.mtu = 600;
        sim_run(sim, 0);
        failures.count = 0;
        failures.chance = chances[i / 2];
        sim_run(sim, 1.5);
        failures.chance = 0;
        expect_at_least(failures.count, 1);
        sim_impair_all(sim, "loss=0 damage=0");
        expect_whole(sim_play(source, 1, 0.5));
    }
}

SIM_TEST(handshakes_and_relays_survive_failed_allocations)
{
    static const double chances[] = {0.001, 0.01, 0.1, 1};
    for (size_t i = 0; i < 2 * HNC_COUNT(chances); i++) {
        struct sim *sim = begin("public_keys=1 via=1 rekey=1 rate=200 delay=2 echo=1");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>s>b a>t>b"));
        describe("chance %g", chances[i / 2]);
        sim_run(sim, i % 2 ? 0.05 : 0);
        failures.chance = chances[i / 2];
        sim_run(sim, 3);
        failures.chance = 0;
        expect_whole(sim_play(source, 4, 0.5));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_start_or_a_reload_may_fail_at_any_allocation),
        cmocka_unit_test(traffic_resumes_after_any_allocations_have_failed),
        cmocka_unit_test(handshakes_and_relays_survive_failed_allocations),
    };
    return RUN_TESTS(tests, argc, argv);
}
