/*
 * Finds the columns that hold symbol errors, when forged rows hide them from a row's own decoder.
 *
 * Genuine rows have no syndromes, so the span S of the rows' syndromes is that of a few forged rows
 * plus that of the errors. Puncturing the errors' columns leaves only the former. A wrong suspect
 * does no harm while a lane has no more than t punctures in all.
 */
#ifndef HNC_CODE_HYBRID_LOCATE_H
#define HNC_CODE_HYBRID_LOCATE_H

#include "code/hybrid_sheet.h"

struct clues {
    const struct sheet *sheet;
    unsigned length;        /* syndromes in a lane that the erasures leave */
    uint8_t *syndromes;     /* with the erasures filtered out; laid out as the sheet's */
    struct mask candidates; /* positions that are stored and not erased */
};

/* Returns true to end a search. */
typedef bool clues_offer(void *context, const struct suspects *suspects);

/* The bytes of one syndrome of every lane of every row. */
static inline size_t level_bytes(const struct clues *clues)
{
    return SYMBOL_BYTES * clues->sheet->across;
}

static inline void suspect_columns(struct suspects *suspects, const struct mask *columns)
{
    for (size_t lane = 0; lane < SYMBOL_BYTES; lane++)
        suspects->lane[lane] = *columns;
}

/* S_(j + 1) + X * S_j has no term in X, and keeps every other locator. It leaves length - 1. */
void hnc_clues_puncture(const struct clues *clues, uint8_t *to, const uint8_t *from,
                        unsigned length, unsigned position);

/* False if the effort ran out. The sheet has its syndromes. */
bool hnc_clues_start(struct clues *clues, const struct sheet *sheet);

/*
 * Suspects each byte whose parity-check column lies in S. With `alone`, S is that of the byte's
 * lane by itself, which forged rows fill sooner, but where errors that come together stay apart.
 */
void hnc_clues_by_lane(const struct clues *clues, bool alone, struct suspects *suspects);

/*
 * Suspects the roots of a polynomial, of up to this degree, that locates the errors in some sum of
 * `terms` random combinations of the rows. With more terms than forged rows, a sum is free of them.
 */
void hnc_clues_by_sum(const struct clues *clues, unsigned terms, unsigned degree, uint64_t *seed,
                      struct suspects *suspects);

/*
 * Offers the errors of each of 256 combinations on a random line. If one row was forged, one of
 * them is free of it, however few lanes the faults are in. Returns whether `offer` returned true.
 */
bool hnc_clues_scan(const struct clues *clues, uint64_t *seed, clues_offer *offer, void *context);

/*
 * Offers every set of up to length / 2 columns that could explain the rows, the smallest first,
 * until `offer` returns true. Returns whether it did.
 */
bool hnc_clues_search(const struct clues *clues, clues_offer *offer, void *context);

#endif
