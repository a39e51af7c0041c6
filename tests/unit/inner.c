/* The inner code, against its definition and against libfec. */
#include "code/inner.h"
#include "tests/unit/plain_rows.h"

#ifdef HAVE_FEC
#include <fec.h>
#endif

static const unsigned parities[] = {0, 1, 2, 3, 4, 5, 7, 8, 16, 31, 32, 64, 127, 128};

/* One protected row, and what has been done to it since. */
struct trial {
    uint64_t seed;
    unsigned t;
    struct inner *inner;
    struct row row;
    struct word sent;
    struct mask untouched;
};

static void each_trial(unsigned count, void (*check)(struct trial *))
{
    struct trial trial = {.seed = count};
    for (size_t i = 0; i < HNC_COUNT(parities); i++) {
        size_t t = trial.t = parities[i];
        trial.inner = hnc_inner_make(trial.t);
        assert_int_equal(hnc_inner_parity(trial.inner), t);
        for (unsigned n = 0; n < count / (1 + t / 8); n++) {
            unsigned width = pick(&trial.seed, 1, ROW_MAX_WIDTH);
            size_t longest = ROW_BYTES - symbols_of(width) * SYMBOL_BYTES;
            size_t length = pick(&trial.seed, 8 * t + 32, n % 3 ? longest : 8 * t + 64);
            trial.row = random_row(&trial.seed, n % 2, width, n % 7 ? length : longest);
            hnc_inner_protect(trial.inner, &trial.row);
            trial.sent = word_of(&trial.row);
            trial.untouched = hnc_row_positions(&trial.row);
            check(&trial);
            free_row(&trial.row);
        }
        hnc_inner_destroy(trial.inner);
    }
}

/* Damages a new symbol: one byte for certain, and maybe the others. Returns its position. */
static unsigned damage(struct trial *trial, bool every_lane)
{
    unsigned position = 0;
    do
        position = pick(&trial->seed, 0, ROW_SYMBOLS - 1);
    while (!mask_has(&trial->untouched, position));
    mask_clear(&trial->untouched, position);
    unsigned used = 0;
    uint8_t *symbol = hnc_row_symbol(&trial->row, position, &used);
    unsigned certain = pick(&trial->seed, 0, used - 1);
    for (unsigned lane = 0; lane < used; lane++)
        if (every_lane || lane == certain)
            symbol[lane] ^= (uint8_t)pick(&trial->seed, 1, 255);
    return position;
}

/* 2 * errors + erasures = weight. */
static struct inner_fixes damage_by(struct trial *trial, unsigned weight, bool every_lane)
{
    struct inner_fixes done = {.errors = pick(&trial->seed, 0, weight / 2)};
    done.erasures = weight - 2 * done.errors;
    for (unsigned i = 0; i < done.errors; i++)
        damage(trial, every_lane);
    for (unsigned i = 0; i < done.erasures; i++)
        mask_set(&trial->row.erased, damage(trial, every_lane));
    return done;
}

static void assert_row_is(const struct row *row, const struct word *expected)
{
    struct word word = word_of(row);
    assert_memory_equal(&word, expected, sizeof(word));
}

static bool check_syndromes(const struct trial *trial)
{
    uint8_t syndromes[INNER_MAX_PARITY * SYMBOL_BYTES];
    bool said = hnc_inner_syndromes(trial->inner, &trial->row, syndromes);
    bool any = false;
    struct word word = word_of(&trial->row);
    for (unsigned j = 0; j < trial->t; j++) {
        for (unsigned lane = 0; lane < SYMBOL_BYTES; lane++) {
            uint8_t value = plain_syndrome(&word, j, lane);
            assert_int_equal(syndromes[j * SYMBOL_BYTES + lane], value);
            any |= value != 0;
        }
    }
    assert_int_equal(said, any);
    return any;
}

static void check_definition(struct trial *trial)
{
    assert_false(check_syndromes(trial));
    damage(trial, false);
    assert_int_equal(check_syndromes(trial), trial->t > 0);
    damage_by(trial, trial->t, true);
    check_syndromes(trial);
}

static void syndromes_follow_the_definition(void **state)
{
    (void)state;
    each_trial(40, check_definition);
}

static void check_repair(struct trial *trial, unsigned weight)
{
    struct inner_fixes done = damage_by(trial, weight, pick(&trial->seed, 0, 1));
    struct inner_fixes fixes;
    assert_true(hnc_inner_repair(trial->inner, &trial->row, &fixes));
    assert_row_is(&trial->row, &trial->sent);
    assert_false(mask_any(&trial->row.erased));
    assert_int_equal(fixes.errors, done.errors);
    assert_int_equal(fixes.erasures, done.erasures);
    trial->untouched = hnc_row_positions(&trial->row);
}

static void check_radius(struct trial *trial)
{
    check_repair(trial, trial->t);
    check_repair(trial, pick(&trial->seed, 0, trial->t));
}

static void everything_within_the_radius_is_repaired(void **state)
{
    (void)state;
    each_trial(400, check_radius);
}

/* At weight t + 1, every other codeword is at weight t + 1 or more too: none may be returned. */
static void check_just_beyond(struct trial *trial)
{
    unsigned errors = pick(&trial->seed, 0, (trial->t + 1) / 2);
    trial->untouched = mask_below(trial->row.length / SYMBOL_BYTES);
    for (unsigned i = 0; i < errors; i++)
        damage(trial, true);
    for (unsigned i = 2 * errors; i <= trial->t; i++)
        mask_set(&trial->row.erased, damage(trial, true));
    struct word received = word_of(&trial->row);
    struct mask erased = trial->row.erased;
    struct inner_fixes fixes;
    assert_false(hnc_inner_repair(trial->inner, &trial->row, &fixes));
    assert_row_is(&trial->row, &received);
    assert_memory_equal(&trial->row.erased, &erased, sizeof(erased));
}

static void just_beyond_the_radius_is_refused(void **state)
{
    (void)state;
    each_trial(200, check_just_beyond);
}

static void check_far_beyond(struct trial *trial)
{
    damage_by(trial, trial->t + 2, true);
    struct word received = word_of(&trial->row);
    if (hnc_inner_repair(trial->inner, &trial->row, NULL))
        assert_false(check_syndromes(trial));
    else
        assert_row_is(&trial->row, &received);
}

static void a_hopeless_row_becomes_a_codeword_or_stays(void **state)
{
    (void)state;
    each_trial(100, check_far_beyond);
}

static void lanes_have_a_radius_each(void **state)
{
    (void)state;
    uint64_t seed = 5;
    struct inner *inner = hnc_inner_make(2);
    struct row row = random_row(&seed, false, 3, 200);
    hnc_inner_protect(inner, &row);
    struct word sent = word_of(&row);
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++)
        row.body[lane * 17] ^= 0x55;
    struct inner_fixes fixes;
    assert_true(hnc_inner_repair(inner, &row, &fixes));
    assert_int_equal(fixes.errors, 8);
    assert_row_is(&row, &sent);
    free_row(&row);
    hnc_inner_destroy(inner);
}

static void what_is_known_is_never_corrected(void **state)
{
    (void)state;
    uint64_t seed = 6;
    struct inner *inner = hnc_inner_make(4);
    struct row row = random_row(&seed, false, 3, 97);
    row.body[96] = 1;
    hnc_inner_protect(inner, &row);

    row.width = 4; /* another unit vector */
    assert_false(hnc_inner_repair(inner, &row, NULL));
    row.width = 3;
    row.length = 96; /* a symbol short */
    assert_false(hnc_inner_repair(inner, &row, NULL));

    row.length = 98; /* a byte short, within the last symbol */
    row.body[97] = 1;
    hnc_inner_protect(inner, &row);
    row.length = 97;
    row.body[97] = 0;
    assert_false(hnc_inner_repair(inner, &row, NULL));

    /* Erasing what is known costs nothing. */
    hnc_inner_protect(inner, &row);
    struct mask stored = mask_below(13);
    row.erased = mask_without(mask_below(ROW_SYMBOLS), &stored);
    row.body[5] ^= 1;
    assert_true(hnc_inner_repair(inner, &row, NULL));
    free_row(&row);
    hnc_inner_destroy(inner);
}

static void limits_are_kept(void **state)
{
    (void)state;
    uint64_t seed = 7;
    assert_null(hnc_inner_make(INNER_MAX_PARITY + 1));
    struct inner *inner = hnc_inner_make(2);
    struct row row = random_row(&seed, true, 255, (size_t)ROW_BYTES);
    hnc_inner_protect(inner, &row);
    assert_false(hnc_inner_repair(inner, &row, NULL)); /* its vector and body overlap */
    free_row(&row);
    hnc_inner_destroy(inner);
}

#ifdef HAVE_FEC
/* libfec puts the highest position first, and so the parity last. */
static void lane_for_fec(uint8_t block[ROW_SYMBOLS], const struct word *word, unsigned lane)
{
    for (unsigned p = 0; p < ROW_SYMBOLS; p++)
        block[ROW_SYMBOLS - 1 - p] = word->at[p][lane];
}

static void check_against_fec(struct trial *trial)
{
    if (!trial->t)
        return;
    void *fec = init_rs_char(8, 0x11d, 0, 1, (int)trial->t, 0);
    uint8_t block[ROW_SYMBOLS];
    uint8_t expected[ROW_SYMBOLS];

    /* From here on, the row has libfec's parity, which must be ours. */
    for (unsigned lane = 0; lane < SYMBOL_BYTES; lane++) {
        lane_for_fec(block, &trial->sent, lane);
        encode_rs_char(fec, block, expected);
        for (unsigned p = 0; p < trial->t; p++)
            trial->row.body[p * SYMBOL_BYTES + lane] = expected[trial->t - 1 - p];
    }
    assert_row_is(&trial->row, &trial->sent);

    /* Both decoders undo the same damage. */
    damage_by(trial, trial->t, true);
    struct word received = word_of(&trial->row);
    for (unsigned lane = 0; lane < SYMBOL_BYTES; lane++) {
        int erased[ROW_SYMBOLS];
        int count = 0;
        MASK_EACH (position, &trial->row.erased)
            erased[count++] = (int)(ROW_SYMBOLS - 1 - position);
        lane_for_fec(block, &received, lane);
        lane_for_fec(expected, &trial->sent, lane);
        assert_true(decode_rs_char(fec, block, erased, count) >= 0);
        assert_memory_equal(block, expected, sizeof(block));
    }
    assert_true(hnc_inner_repair(trial->inner, &trial->row, NULL));
    assert_row_is(&trial->row, &trial->sent);
    free_rs_char(fec);
}
#endif

static void libfec_has_the_same_code(void **state)
{
    (void)state;
#ifdef HAVE_FEC
    each_trial(60, check_against_fec);
#else
    skip();
#endif
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(syndromes_follow_the_definition),
        cmocka_unit_test(everything_within_the_radius_is_repaired),
        cmocka_unit_test(just_beyond_the_radius_is_refused),
        cmocka_unit_test(a_hopeless_row_becomes_a_codeword_or_stays),
        cmocka_unit_test(lanes_have_a_radius_each),
        cmocka_unit_test(what_is_known_is_never_corrected),
        cmocka_unit_test(limits_are_kept),
        cmocka_unit_test(libfec_has_the_same_code),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
