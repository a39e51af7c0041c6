/* The last resort, and what makes the joint decoder complete: try the sets of columns in turn. */
#include "code/hybrid_locate.h"

#include "field/basis.h"

#include <string.h>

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

static bool search_size(struct search *search, unsigned size, clues_offer *offer, void *context)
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
        hnc_clues_puncture(clues, level->syndromes, level[-1].syndromes, clues->length - depth + 1,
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

bool hnc_clues_search(const struct clues *clues, clues_offer *offer, void *context)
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
