/* The span, against plain Gaussian elimination. */
#include "code/span.h"
#include "field/gf.h"
#include "tests/unit/plain_rows.h"

struct trial {
    uint64_t seed;
    struct span span;
    struct span_memory memory;
    size_t held;
    bool refuse;
    unsigned slots, rank;
    uint8_t vectors[256][256]; /* by slot */
    uint8_t basis[256][256];   /* by leading index, in echelon form */
};

static void *take(void *context, size_t bytes)
{
    struct trial *trial = context;
    if (trial->refuse)
        return NULL;
    trial->held += bytes;
    return random_block(&trial->seed, bytes);
}

static void give(void *context, void *block, size_t bytes)
{
    ((struct trial *)context)->held -= bytes;
    free(block);
}

static struct trial *begin(uint64_t seed)
{
    struct trial *trial = test_calloc(1, sizeof(*trial));
    trial->seed = seed;
    trial->memory = (struct span_memory){trial, take, give};
    return trial;
}

static void end(struct trial *trial)
{
    hnc_span_clear(&trial->span, &trial->memory);
    assert_int_equal(trial->held, 0);
    assert_int_equal(trial->span.rank, 0);
    assert_false(mask_any(&trial->span.solved));
    test_free(trial);
}

/* Reduces a vector. Returns its leading index, or 256 if it lies in the span. */
static unsigned plain_reduce(const struct trial *trial, uint8_t *vector)
{
    for (unsigned i = 0; i < 256; i++) {
        if (vector[i] && !trial->basis[i][i])
            return i;
        if (vector[i])
            hnc_gf_mad(vector, trial->basis[i],
                       hnc_gf_mul(vector[i], hnc_gf_inv(trial->basis[i][i])), 256);
    }
    return 256;
}

static void assert_combination(const struct trial *trial, const uint8_t *factors,
                               const uint8_t *expected)
{
    uint8_t sum[256] = {0};
    for (unsigned slot = 0; slot < trial->slots; slot++)
        hnc_gf_mad(sum, trial->vectors[slot], factors[slot], 256);
    assert_memory_equal(sum, expected, 256);
}

static void check_solved(struct trial *trial, unsigned width)
{
    uint8_t *factors = random_block(&trial->seed, trial->slots);
    for (unsigned index = 0; index < width; index++) {
        uint8_t unit[256] = {0};
        unit[index] = 1;
        if (mask_has(&trial->span.solved, index)) {
            hnc_span_solve(&trial->span, index, factors, trial->slots);
            assert_combination(trial, factors, unit);
        } else {
            assert_int_not_equal(plain_reduce(trial, unit), 256);
        }
    }
    free(factors);
}

static enum span_result offer(struct trial *trial, const struct row *row)
{
    uint8_t vector[256];
    uint8_t rest[256];
    for (unsigned i = 0; i < 256; i++)
        vector[i] = rest[i] = coefficient_of(row, i);
    unsigned lead = plain_reduce(trial, rest);
    uint8_t *factors = random_block(&trial->seed, trial->slots);
    enum span_result result =
        hnc_span_add(&trial->span, &trial->memory, row, trial->slots, factors);
    assert_int_equal(result == SPAN_DEPENDENT, lead == 256);
    assert_true(result != SPAN_NO_MEMORY || trial->refuse);
    if (result == SPAN_DEPENDENT)
        assert_combination(trial, factors, vector);
    if (result == SPAN_NEW) {
        memcpy(trial->basis[lead], rest, 256);
        memcpy(trial->vectors[trial->slots++], vector, 256);
        trial->rank++;
    }
    assert_int_equal(trial->span.rank, trial->rank);
    free(factors);
    return result;
}

/* A unit vector, or a mix that may be dense, or so sparse as to be a unit vector or nothing. */
static void offer_any(struct trial *trial, unsigned widest, unsigned percent_mixed)
{
    bool mixed = pick(&trial->seed, 1, 100) <= percent_mixed;
    struct row row = random_row(&trial->seed, mixed, pick(&trial->seed, 1, widest), 0);
    unsigned kept = pick(&trial->seed, 0, 2) ? 2 : row.width;
    for (unsigned i = 0; mixed && i < row.width; i++)
        if (pick(&trial->seed, 1, row.width) > kept)
            row.vector[i] = 0;
    offer(trial, &row);
    free_row(&row);
}

static void run(uint64_t seed, unsigned width, bool short_of_memory)
{
    struct trial *trial = begin(seed);
    unsigned percent_mixed = pick(&trial->seed, 10, 100);
    for (unsigned n = 1; n < 3 * width && trial->slots < 256; n++) {
        trial->refuse = short_of_memory && pick(&trial->seed, 0, 1);
        offer_any(trial, HNC_MIN(width, 2 * n), percent_mixed);
        if (width < 80 || n % 16 == 0)
            check_solved(trial, width);
        /* A caller may use a slot for a row that is not part of the span. */
        trial->slots += trial->slots < 256 && pick(&trial->seed, 0, 7) == 0;
    }
    check_solved(trial, width);
    end(trial);
}

static void any_order_of_units_and_mixes(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < 150; seed++)
        run(seed, 1 + seed % 20, false);
    for (unsigned width = 30; width < 256; width += 45)
        run(width, width, false);
}

static void no_memory_changes_nothing(void **state)
{
    (void)state;
    for (unsigned seed = 0; seed < 10; seed++)
        run(seed, 60 + seed, true);
}

static void the_usual_case_is_small(void **state)
{
    (void)state;
    struct trial *trial = begin(1);
    for (uint16_t width = 4; width <= 32; width++)
        assert_int_equal(offer(trial, &(struct row){.width = width}), SPAN_NEW);
    struct row row = random_row(&trial->seed, true, 32, 0);
    memset(row.vector, 0, 3);
    assert_int_equal(offer(trial, &row), SPAN_DEPENDENT);
    assert_int_equal(trial->held, 0);

    while (trial->rank < 32) {
        fill(&trial->seed, row.vector, 32);
        offer(trial, &row);
    }
    assert_int_equal(mask_count(&trial->span.solved), 32);
    assert_in_range(trial->held, 1, 1100);
    free_row(&row);
    end(trial);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_order_of_units_and_mixes),
        cmocka_unit_test(no_memory_changes_nothing),
        cmocka_unit_test(the_usual_case_is_small),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
