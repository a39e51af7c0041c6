/* The table, the timers and the pool, each against a plain array, over seeded operations. */
#include "tests/test.h"
#include "util/pool.h"
#include "util/random.h"
#include "util/table.h"
#include "util/timers.h"

#define ITEMS 500U
#define STEPS 20000U

TEST(a_table_finds_every_entry_with_a_hash_and_no_other)
{
    static struct table_entry entries[ITEMS];
    bool present[ITEMS] = {0};
    struct table table = {0};
    uint64_t random = 1;
    for (unsigned step = 0; step < STEPS; step++) {
        unsigned item = random_below(&random, ITEMS);
        uint64_t hash = random_mix(item / 2); /* each is shared by two */
        if (present[item])
            hnc_table_remove(&table, &entries[item]);
        else
            hnc_table_add(&table, &entries[item], hash);
        present[item] = !present[item];
        unsigned found = 0;
        for (struct table_entry *at = NULL; (at = hnc_table_find(&table, hash, at)); found++)
            assert_true(present[at - entries] && (at - entries) / 2 == item / 2);
        assert_int_equal(found, present[item] + present[item ^ 1]);
    }
    hnc_table_free(&table);
}

TEST(the_first_timer_is_the_earliest_and_none_is_moved_later)
{
    static struct timer items[ITEMS];
    uint64_t when[ITEMS] = {0};
    struct timers timers = {0};
    uint64_t random = 2;
    for (unsigned step = 0; step < STEPS; step++) {
        size_t item = random_below(&random, ITEMS);
        uint64_t time = 1 + random_below(&random, 100000);
        unsigned action = random_below(&random, 5);
        if (action == 0 && timers.first)
            item = (size_t)(timers.first - items);
        if (action < 2) {
            hnc_timer_cancel(&timers, &items[item]);
            when[item] = 0;
        } else {
            hnc_timer_by(&timers, &items[item], time);
            when[item] = when[item] && when[item] < time ? when[item] : time;
        }
        uint64_t earliest = UINT64_MAX;
        for (size_t i = 0; i < ITEMS; i++)
            earliest = when[i] && when[i] < earliest ? when[i] : earliest;
        assert_int_equal(timers.first ? timers.first->when : UINT64_MAX, earliest);
        assert_int_equal(items[item].when, when[item]);
    }
}

TEST(a_pool_refuses_only_past_its_cap_and_its_blocks_do_not_overlap)
{
    struct pool pool = {.cap = 400000};
    uint8_t *blocks[ITEMS] = {0};
    size_t sizes[ITEMS] = {0};
    size_t used = 0;
    unsigned refusals = 0;
    uint64_t random = 3;
    for (unsigned step = 0; step < STEPS + ITEMS; step++) {
        unsigned item = step < STEPS ? random_below(&random, ITEMS) : step - STEPS;
        if (blocks[item]) {
            assert_int_equal(blocks[item][0], (uint8_t)item);
            assert_int_equal(blocks[item][sizes[item] - 1], (uint8_t)item);
            hnc_pool_give(&pool, blocks[item], sizes[item]);
            used -= pool_size(sizes[item]);
            blocks[item] = NULL;
        } else if (step < STEPS) {
            sizes[item] = 1 + random_below(&random, 6000);
            blocks[item] = hnc_pool_take(&pool, sizes[item]);
            assert_int_equal(!blocks[item], used + pool_size(sizes[item]) > pool.cap);
            refusals += !blocks[item];
            used += blocks[item] ? pool_size(sizes[item]) : 0;
            if (blocks[item])
                memset(blocks[item], (uint8_t)item, sizes[item]);
        }
        assert_int_equal(pool.used, used);
    }
    assert_int_not_equal(refusals, 0);
    hnc_pool_drain(&pool);
    assert_int_equal(pool.used + pool.kept, 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_table_finds_every_entry_with_a_hash_and_no_other),
        cmocka_unit_test(the_first_timer_is_the_earliest_and_none_is_moved_later),
        cmocka_unit_test(a_pool_refuses_only_past_its_cap_and_its_blocks_do_not_overlap),
    };
    return RUN_TESTS(tests, argc, argv);
}
