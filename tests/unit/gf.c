/* The field, its row kernel and combinations of rows, against plain arithmetic. */
#include "field/gf.h"
#include "tests/unit/plain_rows.h"

static void the_tables_are_the_field(void **state)
{
    (void)state;
    for (unsigned i = 0; i < sizeof(hnc_gf_exp); i++)
        assert_int_equal(hnc_gf_exp[i], plain_alpha(i));
    for (unsigned a = 0; a < 256; a++)
        for (unsigned b = 0; b < 256; b++)
            assert_int_equal(hnc_gf_mul((uint8_t)a, (uint8_t)b), plain_mul((uint8_t)a, (uint8_t)b));
    for (unsigned a = 1; a < 256; a++)
        assert_int_equal(plain_mul((uint8_t)a, hnc_gf_inv((uint8_t)a)), 1);
    for (unsigned i = 0; i < 32; i++) {
        uint8_t factor = (uint8_t)(i < 16 ? i : i << 4);
        for (uint8_t nibble = 0; nibble < 16; nibble++) {
            assert_int_equal(hnc_gf_nibbles[i][nibble], plain_mul(factor, nibble));
            assert_int_equal(hnc_gf_nibbles[i][16 + nibble],
                             plain_mul(factor, (uint8_t)(nibble << 4)));
        }
    }
}

static void multiply_and_add_at_every_length(void **state)
{
    (void)state;
    uint64_t seed = 1;
    for (size_t length = 0; length < 300; length++) {
        uint8_t *to = random_block(&seed, length);
        uint8_t *from = random_block(&seed, length);
        uint8_t factor = (uint8_t)(length * 7);
        uint8_t expected[300];
        for (size_t i = 0; i < length; i++)
            expected[i] = to[i] ^ plain_mul(factor, from[i]);
        hnc_gf_mad(to, from, factor, length);
        assert_memory_equal(to, expected, length);
        free(to);
        free(from);
    }
}

static void spread_to_any_number_of_rows(void **state)
{
    (void)state;
    uint64_t seed = 2;
    for (size_t outputs = 1; outputs <= 100; outputs++) {
        size_t length = pick(&seed, 1, 200);
        uint8_t *from = random_block(&seed, length);
        uint8_t *factors = random_block(&seed, outputs);
        uint8_t *to[100];
        uint8_t expected[100][200];
        for (size_t j = 0; j < outputs; j++) {
            to[j] = random_block(&seed, length);
            for (size_t i = 0; i < length; i++)
                expected[j][i] = to[j][i] ^ plain_mul(factors[j], from[i]);
        }
        hnc_gf_spread(to, outputs, factors, from, length);
        for (size_t j = 0; j < outputs; j++) {
            assert_memory_equal(to[j], expected[j], length);
            free(to[j]);
        }
        free(from);
        free(factors);
    }
}

static void check_combine(uint64_t *seed, size_t outputs, size_t inputs, size_t length, bool even)
{
    uint8_t *in[GF_MAX_INPUTS] = {0};
    uint8_t *out[64] = {0};
    size_t lengths[GF_MAX_INPUTS] = {0};
    uint8_t *factors = random_block(seed, outputs * inputs);
    for (size_t i = 0; i < inputs; i++) {
        lengths[i] = even || pick(seed, 0, 1) ? length : pick(seed, 0, length);
        in[i] = random_block(seed, lengths[i]);
    }
    for (size_t j = 0; j < outputs; j++)
        out[j] = random_block(seed, length);

    hnc_gf_combine(out, outputs, factors, (const uint8_t *const *)in, even ? NULL : lengths, inputs,
                   length);

    for (size_t j = 0; j < outputs; j++) {
        uint8_t expected[ROW_BYTES] = {0};
        for (size_t i = 0; i < inputs; i++)
            for (size_t at = 0; at < lengths[i]; at++)
                expected[at] ^= plain_mul(factors[j * inputs + i], in[i][at]);
        assert_memory_equal(out[j], expected, length);
        free(out[j]);
    }
    for (size_t i = 0; i < inputs; i++)
        free(in[i]);
    free(factors);
}

static void combine_any_shape(void **state)
{
    (void)state;
    uint64_t seed = 3;
    for (size_t length = 0; length < 400; length++)
        check_combine(&seed, 1 + length % 13, pick(&seed, 0, 12), length / 2, length % 2);
    for (int even = 0; even < 2; even++) {
        check_combine(&seed, 7, GF_MAX_INPUTS, 100, even);
        check_combine(&seed, 7, GF_MAX_INPUTS, 9, even);
        check_combine(&seed, 64, 9, 40, even);
        check_combine(&seed, 64, 9, 130, even);
        check_combine(&seed, 6, 32, ROW_BYTES, even);
    }
}

#define INPUTS 6U

static void check_combined_row(const struct row *out, const uint8_t *factors,
                               const struct row *rows)
{
    struct word expected = {{{0}}};
    for (size_t i = 0; i < INPUTS; i++) {
        struct word word = word_of(&rows[i]);
        for (size_t at = 0; at < sizeof(word); at++)
            expected.at[at / 8][at % 8] ^= plain_mul(factors[i], word.at[at / 8][at % 8]);
    }
    struct word got = word_of(out);
    assert_memory_equal(&got, &expected, sizeof(got));
    for (unsigned at = out->length; at % SYMBOL_BYTES; at++)
        assert_int_equal(out->body[at], 0);
    for (unsigned at = out->width; at % SYMBOL_BYTES; at++)
        assert_int_equal(out->vector[at], 0);
}

static void check_row_combine(uint64_t *seed, size_t outputs)
{
    struct row rows[INPUTS];
    struct row out[64];
    const struct row *in[INPUTS];
    struct row shape = {0};
    uint8_t *factors = random_block(seed, outputs * INPUTS);
    size_t unused = pick(seed, 0, INPUTS - 1);
    for (size_t i = 0; i < INPUTS; i++) {
        rows[i] = random_row(seed, pick(seed, 0, 1), pick(seed, 1, 255), pick(seed, 0, 300));
        mask_set(&rows[i].erased, pick(seed, 0, 254));
        factors[i] |= 1;
        in[i] = i == unused ? NULL : &rows[i];
        if (i == unused)
            continue;
        shape.width = HNC_MAX(shape.width, rows[i].width);
        shape.length = HNC_MAX(shape.length, rows[i].length);
        shape.erased = mask_or(shape.erased, &rows[i].erased);
    }
    for (size_t j = 0; j < outputs; j++) {
        factors[j * INPUTS + unused] = 0;
        out[j] = random_row(seed, true, (size_t)symbols_of(shape.width) * SYMBOL_BYTES,
                            (size_t)symbols_of(shape.length) * SYMBOL_BYTES);
    }

    hnc_row_combine(out, outputs, factors, in, INPUTS);

    for (size_t j = 0; j < outputs; j++) {
        assert_int_equal(out[j].width, shape.width);
        assert_int_equal(out[j].length, shape.length);
        assert_memory_equal(&out[j].erased, &shape.erased, sizeof(shape.erased));
        check_combined_row(&out[j], factors + j * INPUTS, rows);
        free_row(&out[j]);
    }
    for (size_t i = 0; i < INPUTS; i++)
        free_row(&rows[i]);
    free(factors);
}

static void rows_of_unequal_shapes_combine(void **state)
{
    (void)state;
    uint64_t seed = 4;
    for (unsigned trial = 0; trial < 100; trial++)
        check_row_combine(&seed, 1 + trial % 7);
    check_row_combine(&seed, 64);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_tables_are_the_field),
        cmocka_unit_test(multiply_and_add_at_every_length),
        cmocka_unit_test(spread_to_any_number_of_rows),
        cmocka_unit_test(combine_any_shape),
        cmocka_unit_test(rows_of_unequal_shapes_combine),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
