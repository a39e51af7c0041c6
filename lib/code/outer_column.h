/* One column of the interleaved outer code: a Gabidulin code with errors and deviations. */
#ifndef HNC_CODE_OUTER_COLUMN_H
#define HNC_CODE_OUTER_COLUMN_H

#include "field/moore.h"

struct outer_column {
    const struct element *syndromes; /* S_j = sum over a of X_a^[j] * V_a */
    unsigned length;
    const struct element *deviations; /* those of the V_a that are known; they may be dependent */
    unsigned deviation_count;
};

/*
 * Finds the X_a if 2 * errors + deviations <= length. They are the first `rank` sums of `locators`,
 * in memory that the caller releases.
 */
bool hnc_outer_locate(const struct extension *field, const struct outer_column *column,
                      struct moore *locators);

#endif
