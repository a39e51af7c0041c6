/* The outer encoder, against its parity checks in a slow field that uses no table. */
#include "code/outer.h"
#include "code/inner.h"
#include "tests/unit/plain_rows.h"

#include <hnc/common.h>

struct codeword {
    unsigned k, r;
    size_t padded;
    uint8_t *payloads[OUTER_MAX_ROWS];
    size_t lengths[OUTER_MAX_ROWS];
};

static void make_codeword(struct codeword *word, uint64_t *seed, unsigned round)
{
    static const unsigned sizes[] = {1, 2, 3, 4, 5, 6, 15, 16, 17, 18, 34, 51, 52, 85, 86, 255};
    unsigned rows = sizes[round % HNC_COUNT(sizes)];
    size_t longest = pick(seed, 0, round % 5 || rows > 51 ? 300 : ROW_BYTES);
    *word = (struct codeword){.r = pick(seed, 0, HNC_MIN(rows - 1, 14))};
    word->k = rows - word->r;
    word->padded = hnc_outer_padded(rows, longest);
    for (unsigned i = 0; i < rows; i++) {
        word->lengths[i] = i < word->r ? word->padded : pick(seed, 0, longest);
        word->payloads[i] = random_block(seed, word->lengths[i]);
    }
    assert_int_equal(hnc_outer_encode(word->k, word->r, word->padded,
                                      (const uint8_t *const *)word->payloads + word->r,
                                      word->lengths + word->r, word->payloads),
                     HNC_OK);
}

static void free_codeword(struct codeword *word)
{
    for (unsigned i = 0; i < word->k + word->r; i++)
        free(word->payloads[i]);
}

static void assert_check_holds(const struct codeword *word, unsigned j)
{
    static const uint8_t zeros[ROW_BYTES];
    uint8_t sum[ROW_BYTES] = {0};
    unsigned m = hnc_outer_degree(word->k + word->r);
    for (unsigned i = 0; i < word->k + word->r; i++) {
        uint8_t factor = plain_alpha(255 / m * i * j);
        for (size_t b = 0; b < word->lengths[i]; b++) {
            size_t to = b + i * (word->padded / m);
            uint8_t term = plain_mul(word->payloads[i][b], factor);
            if (to < word->padded)
                sum[to] ^= term;
            else
                sum[to - word->padded] ^= plain_mul(term, 2);
        }
    }
    assert_memory_equal(sum, zeros, sizeof(sum));
}

static void codewords_satisfy_every_check(void **state)
{
    uint64_t seed = 1;
    (void)state;
    for (unsigned round = 0; round < 160; round++) {
        struct codeword word;
        make_codeword(&word, &seed, round);
        for (unsigned j = 0; j < word.r; j++)
            assert_check_holds(&word, j);
        free_codeword(&word);
    }
}

static void any_r_rows_are_filled_in(void **state)
{
    uint64_t seed = 2;
    (void)state;
    for (unsigned round = 0; round < 320; round++) {
        struct codeword word;
        make_codeword(&word, &seed, round);
        unsigned rows = word.k + word.r;
        struct mask absent = {{0}};
        for (unsigned i = 0; i < word.r; i++)
            mask_set(&absent, pick(&seed, 0, rows - 1));
        uint8_t missing[OUTER_MAX_ROWS];
        uint8_t *out[OUTER_MAX_ROWS];
        const uint8_t *known[OUTER_MAX_ROWS];
        unsigned count = 0;
        memcpy((void *)known, (void *)word.payloads, sizeof(known));
        MASK_EACH (i, &absent) {
            known[i] = NULL;
            missing[count] = (uint8_t)i;
            out[count++] = random_block(&seed, word.padded);
        }
        hnc_outer_fill(rows, word.padded, known, word.lengths, missing, count, out);
        for (unsigned j = 0; j < count; j++) {
            assert_memory_equal(out[j], word.payloads[missing[j]], word.lengths[missing[j]]);
            for (size_t b = word.lengths[missing[j]]; b < word.padded; b++)
                assert_int_equal(out[j][b], 0);
            free(out[j]);
        }
        free_codeword(&word);
    }
}

static void the_manuals_example(void **state)
{
    static const uint8_t outer_parity[] = {0x0c, 0x01, 0x06};
    static const uint8_t inner_parity[] = {0x02, 0x8b, 0x06, 0x00, 0x00, 0x00, 0x00, 0x00,
                                           0x03, 0x88, 0x05, 0x00, 0x00, 0x00, 0x00, 0x00};
    uint8_t body[24] = {[16] = 1, 2, 3};
    const uint8_t second[] = {4, 5};
    const uint8_t *source[] = {body + 16, second};
    const size_t lengths[] = {3, 2};
    uint8_t bytes[3];
    uint8_t *parity = bytes;
    (void)state;
    assert_int_equal(hnc_outer_encode(2, 1, 3, source, lengths, &parity), HNC_OK);
    assert_memory_equal(parity, outer_parity, sizeof(outer_parity));

    struct inner *inner = hnc_inner_make(2);
    hnc_inner_protect(inner, &(struct row){.body = body, .width = 2, .length = 19});
    assert_memory_equal(body, inner_parity, sizeof(inner_parity));
    hnc_inner_destroy(inner);
}

static void sizes_are_checked(void **state)
{
    uint8_t bytes[6] = {0};
    const uint8_t *source = bytes;
    uint8_t *parity = bytes + 3;
    size_t too_long = 4;
    (void)state;
    assert_int_equal(hnc_outer_degree(1), 3);
    assert_int_equal(hnc_outer_degree(17), 17);
    assert_int_equal(hnc_outer_degree(86), 255);
    assert_int_equal(hnc_outer_padded(34, 1200), 1224);
    assert_int_equal(hnc_outer_encode(0, 1, 3, &source, NULL, &parity), HNC_INVALID);
    assert_int_equal(hnc_outer_encode(1, 255, 255, &source, NULL, &parity), HNC_INVALID);
    assert_int_equal(hnc_outer_encode(1, 1, 2, &source, NULL, &parity), HNC_INVALID);
    assert_int_equal(hnc_outer_encode(1, 1, 2043, &source, NULL, &parity), HNC_INVALID);
    assert_int_equal(hnc_outer_encode(1, 1, 3, &source, &too_long, &parity), HNC_INVALID);
    assert_int_equal(hnc_outer_encode(1, 1, 3, &source, NULL, &parity), HNC_OK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(codewords_satisfy_every_check),
        cmocka_unit_test(any_r_rows_are_filled_in),
        cmocka_unit_test(the_manuals_example),
        cmocka_unit_test(sizes_are_checked),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
