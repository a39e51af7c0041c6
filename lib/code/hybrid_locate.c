#include "code/hybrid_locate.h"

#include "code/locator.h"
#include "field/basis.h"
#include "util/random.h"

#include <string.h>

#define TERM_COST 64U /* of a product by table look-up, against one of the kernel's */

/* The bytes of one syndrome of every lane of every row. */
static size_t level_bytes(const struct clues *clues)
{
    return SYMBOL_BYTES * clues->sheet->across;
}

/* S_(j + 1) + X * S_j has no term in X, and keeps every other locator. It leaves one fewer. */
static void puncture(const struct clues *clues, uint8_t *to, const uint8_t *from, unsigned length,
                     unsigned position)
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
        puncture(clues, to, clues->syndromes, clues->length--, position);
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

static void suspect_columns(struct suspects *suspects, const struct mask *columns)
{
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++)
        suspects->lane[lane] = *columns;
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

/* A walk through the sets of columns of one size, in order. Level d has d of them punctured. */
struct search {
    const struct clues *clues;
    unsigned sure_rank, most_rank;
    uint8_t *workspace;
    struct level {
        uint8_t *syndromes;
        unsigned position; /* the last one punctured */
        unsigned rank;     /* of S, or any number above `most_rank` */
    } level[INNER_MAX_PARITY / 2 + 1];
};

/* The rank of S, or bound + 1 if it is greater. */
static unsigned rank_at(const struct search *search, unsigned depth, unsigned bound)
{
    const struct sheet *sheet = search->clues->sheet;
    size_t count = (size_t)(search->clues->length - depth) * SYMBOL_BYTES;
    struct basis basis;
    hnc_basis_start(&basis, sheet->effort, sheet->across, 0, sheet->joined);
    for (size_t j = 0; j < count && basis.rank <= bound && !sheet->effort->status; j++) {
        uint8_t *row = search->workspace + basis.rank * sheet->across;
        memcpy(row, search->level[depth].syndromes + j * sheet->across, sheet->across);
        hnc_basis_add(&basis, row);
    }
    return basis.rank;
}

/*
 * A column that does not lower the rank lets no new combination through, so the set without it has
 * been tried. A rank that is low only for want of syndromes is no sign of anything.
 */
static bool is_promising(const struct search *search, unsigned depth)
{
    unsigned before = search->level[depth - 1].rank;
    unsigned width = (search->clues->length - depth) * SYMBOL_BYTES;
    if (!before)
        return false;
    unsigned bound = HNC_MAX(search->sure_rank, HNC_MIN(search->most_rank, width - 1));
    bound = HNC_MIN(bound, before - 1);
    return rank_at(search, depth, bound) <= bound;
}

static struct suspects chosen(const struct search *search, unsigned size)
{
    struct suspects suspects;
    struct mask columns = {{0}};
    for (unsigned depth = 1; depth <= size; depth++)
        mask_set(&columns, search->level[depth].position);
    suspect_columns(&suspects, &columns);
    return suspects;
}

static bool search_size(struct search *search, unsigned size,
                        bool (*offer)(void *, const struct suspects *), void *context)
{
    const struct clues *clues = search->clues;
    unsigned from = 0;
    for (unsigned depth = 1; depth && !clues->sheet->effort->status;) {
        struct level *level = &search->level[depth];
        level->position = mask_next(&clues->candidates, from);
        if (level->position == MASK_END) {
            from = search->level[--depth].position + 1;
            continue;
        }
        from = level->position + 1;
        puncture(clues, level->syndromes, level[-1].syndromes, clues->length - depth + 1,
                 level->position);
        if (depth + 1 == size)
            level->rank = rank_at(search, depth, search->most_rank);
        if (depth < size) {
            depth++;
        } else if (is_promising(search, depth)) {
            struct suspects suspects = chosen(search, size);
            if (offer(context, &suspects))
                return true;
        }
    }
    return false;
}

bool hnc_clues_search(const struct clues *clues, bool (*offer)(void *, const struct suspects *),
                      void *context)
{
    const struct sheet *sheet = clues->sheet;
    /*
     * The rank of S is the number of rows that the intersection costs, and k must be left. Within
     * the radius it is at most the gains, and for each of those there is a spare genuine row too.
     */
    unsigned spare = (unsigned)sheet->joined - sheet->job->k;
    struct search search = {
        .clues = clues,
        .sure_rank = HNC_MIN(spare / 2, sheet->job->r),
        .most_rank = HNC_MIN(spare, 2 * sheet->job->r),
        .level[0].syndromes = clues->syndromes,
    };
    search.workspace = hnc_effort_take(sheet->effort, search.most_rank + 1, sheet->across);
    if (!search.workspace)
        return false;
    search.level[0].rank = rank_at(&search, 0, search.most_rank);
    for (unsigned size = 1; 2 * size <= clues->length && search.level[0].rank; size++) {
        search.level[size].syndromes =
            hnc_effort_take(sheet->effort, clues->length - size, level_bytes(clues));
        if (!search.level[size].syndromes)
            return false;
        if (search_size(&search, size, offer, context))
            return true;
    }
    return false;
}
