/* The decoders on rows that no encoder made, and with memory that runs out. */
#include "tests/unit/channel.h"
#include "tests/unit/plain_rows.h"

#include <hnc/common.h>

#define BUDGET UINT64_C(40000000)

static unsigned allocations_left = UINT32_MAX;

void *__real_aligned_alloc(size_t alignment, size_t size);
void *__wrap_aligned_alloc(size_t alignment, size_t size);

void *__wrap_aligned_alloc(size_t alignment, size_t size)
{
    return allocations_left-- ? __real_aligned_alloc(alignment, size) : NULL;
}

/* Every buffer is of its exact size, for the sanitizer's sake. */
struct input {
    struct hybrid_job job;
    struct row rows[HYBRID_MAX_ROWS];
    const struct row *pointers[HYBRID_MAX_ROWS];
    uint8_t *source[OUTER_MAX_ROWS];
};

static void start_input(struct input *input, uint64_t *seed, struct hybrid_job job)
{
    input->job = job;
    input->job.rows = input->pointers;
    input->job.source = input->source;
    for (size_t i = 0; i < HYBRID_MAX_ROWS; i++)
        input->pointers[i] = &input->rows[i];
    for (unsigned i = 0; i < job.k; i++)
        input->source[i] = random_block(seed, job.padded);
}

static void free_input(struct input *input, size_t first_owned)
{
    for (size_t i = first_owned; i < input->job.count; i++)
        free_row(&input->rows[i]);
    for (unsigned i = 0; i < input->job.k; i++)
        free(input->source[i]);
}

static size_t any_size(uint64_t *seed, size_t usual, size_t limit)
{
    const size_t sizes[] = {0, 1, limit, limit + 1, UINT16_MAX, pick(seed, 0, limit)};
    return pick(seed, 0, 3) ? usual : sizes[pick(seed, 0, HNC_COUNT(sizes) - 1)];
}

static struct row any_row(uint64_t *seed, const struct hybrid_job *job)
{
    size_t t = hnc_inner_parity(job->inner);
    size_t width = any_size(seed, job->k + job->r, ROW_MAX_WIDTH);
    struct row row = random_row(seed, pick(seed, 0, 3), width,
                                any_size(seed, 8 * t + job->padded, (size_t)ROW_BYTES));
    if (row.width && row.length >= 8 * t && row_fits(row.width, row.length) && pick(seed, 0, 1))
        hnc_inner_protect(job->inner, &row);
    for (unsigned count = pick(seed, 0, 3) ? 0 : pick(seed, 0, t + 2); count; count--)
        mask_set(&row.erased, pick(seed, 0, 255));
    if (pick(seed, 0, 40) == 0)
        row.erased = mask_below(MASK_END);
    return row;
}

static bool refuse(void *context)
{
    (void)context;
    return false;
}

static void nonsense_is_never_accepted(void **state)
{
    static const unsigned parities[] = {0, 1, 2, 3, 7, 16, 127, 128};
    static struct input input;
    uint64_t seed = 1;
    (void)state;
    for (size_t p = 0; p < HNC_COUNT(parities); p++) {
        struct inner *inner = hnc_inner_make(parities[p]);
        for (unsigned round = 0; round < (parities[p] > 16 ? 20 : 100); round++) {
            bool large = round % 20 == 0;
            unsigned size = pick(&seed, 1, large ? OUTER_MAX_ROWS : 12);
            struct hybrid_job job = {.inner = inner, .r = pick(&seed, 0, size - 1)};
            job.k = size - job.r;
            job.padded = hnc_outer_padded(size, round % 9 ? pick(&seed, 1, 500) : 0);
            job.count = large ? HYBRID_MAX_ROWS : pick(&seed, 0, 2 * size);
            job.accept = refuse;
            start_input(&input, &seed, job);
            for (size_t i = 0; i < job.count; i++)
                input.rows[i] = any_row(&seed, &job);
            for (enum hybrid_method method = 0; method <= HYBRID_JOINT; method++) {
                input.job.budget = large || parities[p] > 16 ? 25 * BUDGET : BUDGET;
                int status = hnc_hybrid_decode(&input.job, method);
                assert_int_equal(status, input.job.budget ? HNC_UNDECODABLE : HNC_OVER_BUDGET);
            }
            free_input(&input, 0);
        }
        hnc_inner_destroy(inner);
    }
}

static void start_from_channel(struct input *input, struct channel *channel)
{
    struct hybrid_job job = {.inner = channel->inner, .k = channel->faults.k};
    job.r = channel->faults.r;
    job.padded = channel->padded;
    job.count = channel->count;
    job.budget = 10 * BUDGET;
    start_input(input, &channel->seed, job);
    for (size_t i = 0; i < job.count; i++)
        input->rows[i] = channel->received[i].row;
}

static void assert_source_is_sent(const struct input *input, const struct channel *channel)
{
    size_t parity = 8 * (size_t)hnc_inner_parity(channel->inner);
    for (unsigned i = 0; i < input->job.k; i++)
        assert_memory_equal(input->source[i], channel->sent[input->job.r + i].body + parity,
                            input->job.padded);
}

static void a_row_of_any_shape_is_one_gain(void **state)
{
    static struct input input;
    struct channel *channel = channel_make(2);
    (void)state;
    for (unsigned t = 0; t <= 3; t++) {
        struct inner *inner = hnc_inner_make(t);
        for (unsigned round = 0; round < 150; round++) {
            struct faults faults = {.k = 9, .r = 3, .longest = 200, .unmixed = round % 2};
            faults.losses = round % 3;
            channel_send(channel, inner, &faults);
            start_from_channel(&input, channel);
            for (unsigned i = faults.losses; i < faults.r; i++) {
                input.rows[input.job.count] = any_row(&channel->seed, &input.job);
                input.job.count++;
            }
            assert_int_equal(hnc_hybrid_decode(&input.job, HYBRID_JOINT), HNC_OK);
            assert_source_is_sent(&input, channel);
            free_input(&input, channel->count);
        }
        hnc_inner_destroy(inner);
    }
    free(channel);
}

static void every_allocation_may_fail(void **state)
{
    static struct input input;
    struct channel *channel = channel_make(3);
    struct inner *inner = hnc_inner_make(5);
    struct faults faults = {.k = 4, .r = 4, .longest = 90, .losses = 2, .gains = 2, .errors = 2};
    (void)state;
    faults.erasures = 1;
    faults.damage = DAMAGE_SYMBOL;
    for (unsigned round = 0; round < 12; round++) {
        faults.forgery = (enum forgery)(round % 3);
        channel_send(channel, inner, &faults);
        start_from_channel(&input, channel);
        unsigned allowed = 0;
        for (int status = HNC_NO_MEMORY; status; allowed++) {
            assert_int_equal(status, HNC_NO_MEMORY);
            allocations_left = allowed;
            input.job.budget = UINT64_MAX;
            status = hnc_hybrid_decode(&input.job, HYBRID_JOINT);
        }
        allocations_left = UINT32_MAX;
        assert_true(allowed > 5);
        assert_source_is_sent(&input, channel);
        free_input(&input, channel->count);
    }
    hnc_inner_destroy(inner);
    free(channel);
}

static void impossible_jobs_are_invalid(void **state)
{
    uint8_t payload[ROW_BYTES];
    uint8_t *source = payload;
    const struct row *row = NULL;
    struct inner *inner = hnc_inner_make(2);
    const struct hybrid_job good = {
        .inner = inner, .k = 1, .r = 2, .padded = 3, .source = &source, .budget = BUDGET};
    struct hybrid_job bad[] = {good, good, good, good, good, good, good, good, good};
    (void)state;
    bad[0].k = 0;
    bad[1].r = UINT32_MAX;
    bad[2].padded = 4;
    bad[3].padded = 2019; /* with the parity and the vector, 256 symbols */
    bad[4].count = 1;
    bad[5].rows = &row;
    bad[5].count = HYBRID_MAX_ROWS + 1;
    bad[6].inner = NULL;
    bad[7].source = NULL;
    bad[8].k = 254;
    for (size_t i = 0; i < HNC_COUNT(bad); i++)
        assert_int_equal(hnc_hybrid_decode(&bad[i], HYBRID_JOINT), HNC_INVALID);
    struct hybrid_job job = good;
    assert_int_equal(hnc_hybrid_decode(&job, HYBRID_JOINT + 1), HNC_INVALID);
    assert_int_equal(hnc_hybrid_decode(&job, HYBRID_JOINT), HNC_UNDECODABLE);
    hnc_inner_destroy(inner);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nonsense_is_never_accepted),
        cmocka_unit_test(a_row_of_any_shape_is_one_gain),
        cmocka_unit_test(every_allocation_may_fail),
        cmocka_unit_test(impossible_jobs_are_invalid),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
