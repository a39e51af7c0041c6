#include "code/hybrid_locate.h"

#include "code/locator.h"
#include "field/basis.h"
#include "util/random.h"

#include <string.h>

#define TERM_COST 64U /* of a product by table look-up, against one of the kernel's */

void hnc_clues_puncture(const struct clues *clues, uint8_t *to, const uint8_t *from,
                        unsigned length, unsigned position)
{
    const uint8_t *in[] = {from, from + level_bytes(clues)};
    const uint8_t factors[] = {hnc_gf_alpha(position), 1};
    size_t bytes = (length - 1) * level_bytes(clues);
    if (effort_spend(clues->sheet->effort, 2, bytes))
        hnc_gf_combine(&to, 1, factors, in, NULL, 2, bytes);
}

bool hnc_clues_start(struct clues *clues, const struct sheet *sheet)
{
    *clues = (struct clues){.sheet = sheet, .length = sheet->t, .syndromes = sheet->syndromes};
    clues->candidates = mask_without(sheet->stored, &sheet->erased);
    size_t bytes = sheet->t * level_bytes(clues);
    uint8_t *halves = hnc_effort_take(sheet->effort, 2, bytes);
    if (!halves)
        return false;
    MASK_EACH (position, &sheet->erased) {
        uint8_t *to = halves + clues->length % 2 * bytes;
        hnc_clues_puncture(clues, to, clues->syndromes, clues->length--, position);
        clues->syndromes = to;
    }
    return !sheet->effort->status;
}

static void keep_roots(const struct clues *clues, const uint8_t *polynomial, unsigned degree,
                       struct mask *positions)
{
    if (hnc_first_nonzero(polynomial, degree + 1) > degree ||
        !effort_spend(clues->sheet->effort, mask_count(positions),
                      (size_t)TERM_COST * (degree + 4)))
        return;
    MASK_EACH (position, positions)
        if (hnc_locator_evaluate(polynomial, degree, position))
            mask_clear(positions, position);
}

/*
 * A linear relation between the syndromes that holds in every row is orthogonal to S, and gives a
 * polynomial in each lane. The column of a byte is in S if it is a root of all of its lane's.
 */
static void relate(const struct clues *clues, size_t first_lane, size_t lanes,
                   struct suspects *suspects)
{
    struct effort *effort = clues->sheet->effort;
    const struct effort_block *mark = effort->newest;
    size_t across = clues->sheet->across;
    size_t length = clues->length;
    struct basis basis;
    hnc_basis_start(&basis, effort, across + whole_vectors(lanes * length), 0, across);
    uint8_t *memory =
        hnc_effort_take(effort, HNC_MIN(lanes * length, clues->sheet->joined + 1), basis.length);
    for (size_t n = 0; memory && n < lanes * length && !effort->status; n++) {
        size_t index = n % length * SYMBOL_BYTES + first_lane + n / length;
        uint8_t *row = memset(memory + basis.rank * basis.length, 0, basis.length);
        memcpy(row, clues->syndromes + index * across, across);
        row[across + n] = 1;
        if (hnc_basis_add(&basis, row))
            continue;
        for (size_t lane = 0; lane < lanes; lane++)
            keep_roots(clues, row + across + lane * length, clues->length - 1,
                       &suspects->lane[first_lane + lane]);
    }
    hnc_effort_release(effort, mark);
}

void hnc_clues_by_lane(const struct clues *clues, bool alone, struct suspects *suspects)
{
    size_t lanes = alone ? 1 : SYMBOL_BYTES;
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++)
        suspects->lane[lane] = clues->candidates;
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane += lanes)
        relate(clues, lane, lanes, suspects);
    /* Where S is the whole lane, it says nothing. */
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++)
        if (mask_count(&suspects->lane[lane]) >= clues->length)
            suspects->lane[lane] = (struct mask){{0}};
}

/* Writes the syndromes of a random combination of the rows, in the order of one row's. */
static void combine_rows(const struct clues *clues, uint64_t *seed, uint8_t *sum)
{
    const struct sheet *sheet = clues->sheet;
    size_t count = (size_t)clues->length * SYMBOL_BYTES;
    if (!effort_spend(sheet->effort, sheet->joined, TERM_COST * count))
        return;
    for (size_t i = 0; i < sheet->joined; i++) {
        uint8_t factor = (uint8_t)(1 + random_below(seed, 255));
        for (size_t j = 0; j < count; j++)
            sum[j] ^= hnc_gf_mul(factor, clues->syndromes[j * sheet->across + i]);
    }
}

/*
 * If sum over c of a_c * S_c has the locator L, then sum over c and i of a_c * L_i * S_(c, i + j)
 * is 0 for every j, in all eight lanes. Those are enough equations to take each product a_c * L_i
 * as an unknown of its own, and the first dependency in order of i has the least degree.
 */
static unsigned find_locator(const struct clues *clues, const uint8_t *sums, size_t terms,
                             size_t degree, uint8_t *locator)
{
    struct effort *effort = clues->sheet->effort;
    size_t window = (clues->length - degree) * SYMBOL_BYTES;
    size_t unknowns = terms * (degree + 1);
    struct basis basis;
    hnc_basis_start(&basis, effort, whole_vectors(window + unknowns), 0, window);
    uint8_t *row = hnc_effort_take(effort, HNC_MIN(unknowns, window + 1), basis.length);
    for (size_t n = 0; row && n < unknowns && !effort->status; n++, row += basis.length) {
        size_t term = n % terms;
        memcpy(row, sums + (term * clues->length + n / terms) * SYMBOL_BYTES, window);
        row[window + n] = 1;
        if (hnc_basis_add(&basis, row))
            continue;
        for (size_t i = 0; i <= n / terms; i++)
            locator[i] = row[window + i * terms + term];
        return (unsigned)(n / terms);
    }
    return 0;
}

void hnc_clues_by_sum(const struct clues *clues, unsigned terms, unsigned degree, uint64_t *seed,
                      struct suspects *suspects)
{
    struct effort *effort = clues->sheet->effort;
    const struct effort_block *mark = effort->newest;
    size_t bytes = (size_t)clues->length * SYMBOL_BYTES;
    uint8_t locator[INNER_MAX_PARITY];
    uint8_t *sums = hnc_effort_take(effort, terms, bytes);
    for (size_t c = 0; sums && c < terms; c++)
        combine_rows(clues, seed, sums + c * bytes);
    unsigned found = sums ? find_locator(clues, sums, terms, degree, locator) : 0;
    struct mask roots = clues->candidates;
    if (found)
        keep_roots(clues, locator, found, &roots);
    if (!found || mask_count(&roots) != found)
        roots = (struct mask){{0}};
    suspect_columns(suspects, &roots);
    hnc_effort_release(effort, mark);
}

/* Whether each lane of one row's syndromes is that of a few errors among the candidates. */
static bool locate_errors(const struct clues *clues, const uint8_t *syndromes,
                          struct suspects *suspects)
{
    size_t length = clues->length;
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++) {
        uint8_t sequence[INNER_MAX_PARITY];
        uint8_t locator[INNER_MAX_PARITY / 2 + 1];
        for (size_t j = 0; j < length; j++)
            sequence[j] = syndromes[j * SYMBOL_BYTES + lane];
        if (!effort_spend(clues->sheet->effort, length, TERM_COST * length))
            return false;
        unsigned errors = hnc_locator_find(locator, sequence, clues->length);
        if (2 * errors > length)
            return false;
        suspects->lane[lane] = errors ? clues->candidates : (struct mask){{0}};
        keep_roots(clues, locator, errors, &suspects->lane[lane]);
        if (mask_count(&suspects->lane[lane]) != errors)
            return false;
    }
    return true;
}

bool hnc_clues_scan(const struct clues *clues, uint64_t *seed, clues_offer *offer, void *context)
{
    uint8_t point[INNER_MAX_PARITY * SYMBOL_BYTES] = {0};
    uint8_t direction[INNER_MAX_PARITY * SYMBOL_BYTES] = {0};
    combine_rows(clues, seed, point);
    combine_rows(clues, seed, direction);
    for (unsigned c = 0; c < 256 && !clues->sheet->effort->status; c++) {
        struct suspects suspects;
        if (locate_errors(clues, point, &suspects) && offer(context, &suspects))
            return true;
        hnc_gf_mad(point, direction, (uint8_t)(c ^ (c + 1)), (size_t)clues->length * SYMBOL_BYTES);
    }
    return false;
}
