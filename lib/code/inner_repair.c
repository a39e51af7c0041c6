/*
 * Errors and erasures in the inner code.
 *
 * The lanes share their erasures, so those are handled for all lanes at once: first they are
 * filtered out of the syndromes, and last they are solved for. Between the two, each lane that
 * still has a syndrome finds its own errors.
 */
#include "code/inner_tables.h"

#include "code/locator.h"

#include <string.h>

#define MAX_ERRORS (INNER_MAX_PARITY / 2)

struct repair {
    struct wide_symbol syndromes[INNER_MAX_PARITY];
    const struct inner *inner;
    unsigned erasures;
    uint8_t erased_at[INNER_MAX_PARITY];
    uint8_t erasure_locator[INNER_MAX_PARITY + 1];
    struct mask suspects; /* positions that are stored and not erased */
    struct mask changed;  /* positions that have an entry in `change` */
    uint8_t change[ROW_SYMBOLS][SYMBOL_BYTES];
};

static uint8_t *change_at(struct repair *repair, unsigned position)
{
    if (!mask_has(&repair->changed, position))
        memset(repair->change[position], 0, SYMBOL_BYTES);
    mask_set(&repair->changed, position);
    return repair->change[position];
}

/*
 * Forney's syndromes: T_j = sum over i of G_i * S_(i + j), where G is the erasure locator. Erasures
 * drop out of them, and an error e at X remains as one of e * G(X). They are packed 8 bytes apart.
 */
static void filter_erasures(const struct repair *repair, uint8_t *filtered)
{
    uint8_t packed[INNER_MAX_PARITY * SYMBOL_BYTES + GF_VECTOR_BYTES];
    const uint8_t *shifted[INNER_MAX_PARITY + 1];
    size_t t = repair->inner->t;
    size_t length = (t - repair->erasures) * SYMBOL_BYTES;
    for (size_t j = 0; j < t; j++)
        memcpy((repair->erasures ? packed : filtered) + j * SYMBOL_BYTES, repair->syndromes[j].lane,
               SYMBOL_BYTES);
    if (!repair->erasures || !length)
        return;
    memset(packed + t * SYMBOL_BYTES, 0, GF_VECTOR_BYTES);
    for (size_t i = 0; i <= repair->erasures; i++)
        shifted[i] = packed + i * SYMBOL_BYTES;
    hnc_gf_combine(&filtered, 1, repair->erasure_locator, shifted, NULL, repair->erasures + 1,
                   length < GF_VECTOR_BYTES ? GF_VECTOR_BYTES : length);
}

/* Whether a locator has as many roots as its degree. Chien's search is one dot product. */
static bool find_roots(const struct inner *inner, const uint8_t *locator, unsigned degree,
                       uint8_t *positions)
{
    if (degree == 1) {
        positions[0] = hnc_gf_log[locator[0]];
        return locator[0] != 0;
    }
    uint8_t values[MASK_END];
    uint8_t *out = values;
    const uint8_t *powers[MAX_ERRORS + 1];
    for (size_t i = 0; i <= degree; i++)
        powers[i] = inner->powers + i * MASK_END;
    hnc_gf_combine(&out, 1, locator, powers, NULL, degree + 1, MASK_END);

    const uint8_t *from = values;
    for (unsigned i = 0; i < degree; i++) {
        const uint8_t *root = memchr(from, 0, (size_t)(values + ROW_SYMBOLS - from));
        if (!root)
            return false;
        positions[i] = (uint8_t)(root - values);
        from = root + 1;
    }
    return true;
}

/* Notes an error, and takes it out of the syndromes that the erasures will be solved from. */
static void note_error(struct repair *repair, unsigned lane, unsigned position, uint8_t filtered)
{
    uint8_t gain = hnc_locator_evaluate(repair->erasure_locator, repair->erasures, position);
    uint8_t error = hnc_gf_mul(filtered, hnc_gf_inv(gain));
    change_at(repair, position)[lane] = error;
    for (unsigned j = 0; j < repair->erasures; j++)
        repair->syndromes[j].lane[lane] ^= hnc_gf_mul(error, hnc_gf_alpha(position * j));
}

static bool find_lane_errors(struct repair *repair, unsigned lane, const uint8_t *filtered,
                             unsigned count)
{
    uint8_t syndromes[INNER_MAX_PARITY] = {0};
    uint8_t locator[MAX_ERRORS + 1];
    uint8_t positions[MAX_ERRORS];
    for (unsigned j = 0; j < count; j++)
        syndromes[j] = filtered[j * SYMBOL_BYTES + lane];
    unsigned errors = hnc_locator_find(locator, syndromes, count);
    if (2 * errors > count || !find_roots(repair->inner, locator, errors, positions))
        return false;
    for (unsigned i = 0; i < errors; i++) {
        if (!mask_has(&repair->suspects, positions[i]))
            return false;
        uint8_t factors[MAX_ERRORS];
        uint8_t value = 0;
        hnc_locator_isolate(factors, locator, errors, positions[i]);
        for (unsigned j = 0; j < errors; j++)
            value ^= hnc_gf_mul(factors[j], syndromes[j]);
        note_error(repair, lane, positions[i], value);
    }
    return true;
}

static bool find_errors(struct repair *repair)
{
    uint8_t filtered[INNER_MAX_PARITY * SYMBOL_BYTES];
    uint8_t damaged[SYMBOL_BYTES] = {0};
    unsigned count = repair->inner->t - repair->erasures;
    filter_erasures(repair, filtered);
    for (size_t j = 0; j < count; j++)
        for (size_t lane = 0; lane < SYMBOL_BYTES; lane++)
            /* NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): `count` are written */
            damaged[lane] |= filtered[j * SYMBOL_BYTES + lane];
    for (unsigned lane = 0; lane < SYMBOL_BYTES; lane++)
        if (damaged[lane] && !find_lane_errors(repair, lane, filtered, count))
            return false;
    return true;
}

static void solve_erasures(struct repair *repair)
{
    uint8_t inverse[INNER_MAX_PARITY * INNER_MAX_PARITY];
    struct wide_symbol values[INNER_MAX_PARITY];
    const uint8_t *in[INNER_MAX_PARITY];
    uint8_t *out[INNER_MAX_PARITY];
    unsigned count = repair->erasures;
    for (size_t i = 0; i < count; i++) {
        hnc_locator_isolate(inverse + i * count, repair->erasure_locator, count,
                            repair->erased_at[i]);
        in[i] = repair->syndromes[i].lane;
        out[i] = values[i].lane;
    }
    hnc_gf_combine(out, count, inverse, in, NULL, count, GF_VECTOR_BYTES);
    for (size_t i = 0; i < count; i++)
        memcpy(change_at(repair, repair->erased_at[i]), values[i].lane, SYMBOL_BYTES);
}

/* Makes all the changes, or none if one of them would touch the padding of a last symbol. */
static bool apply_changes(const struct repair *repair, struct row *row)
{
    unsigned used = 0;
    MASK_EACH (position, &repair->changed) {
        hnc_row_symbol(row, position, &used);
        for (unsigned lane = used; lane < SYMBOL_BYTES; lane++)
            if (repair->change[position][lane])
                return false;
    }
    MASK_EACH (position, &repair->changed) {
        uint8_t *symbol = hnc_row_symbol(row, position, &used);
        for (unsigned lane = 0; lane < SYMBOL_BYTES; lane++)
            symbol[lane] ^= repair->change[position][lane];
    }
    return true;
}

/* Works out the changes that make a codeword of a row whose syndromes are not all 0. */
static bool find_changes(struct repair *repair, const struct mask *erased)
{
    unsigned count = 0;
    MASK_EACH (position, erased)
        repair->erased_at[count++] = (uint8_t)position;
    hnc_locator_make(repair->erasure_locator, repair->erased_at, count);
    if (!find_errors(repair))
        return false;
    if (count)
        solve_erasures(repair);
    return true;
}

bool hnc_inner_repair(const struct inner *inner, struct row *row, struct inner_fixes *fixes)
{
    struct repair repair;
    struct mask stored = hnc_row_positions(row);
    struct mask erased = mask_and(row->erased, &stored); /* the others are known to be 0 */
    repair.inner = inner;
    repair.erasures = mask_count(&erased);
    repair.suspects = mask_without(stored, &erased);
    repair.changed = (struct mask){{0}};
    if (repair.erasures > inner->t || !row_fits(row->width, row->length))
        return false;
    if (hnc_inner_wide_syndromes(inner, row, repair.syndromes) &&
        !(find_changes(&repair, &erased) && apply_changes(&repair, row)))
        return false;

    struct mask errors = mask_without(repair.changed, &erased);
    if (fixes)
        *fixes = (struct inner_fixes){.errors = mask_count(&errors), .erasures = repair.erasures};
    row->erased = (struct mask){{0}};
    return true;
}
