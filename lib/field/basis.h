/*
 * Gauss-Jordan elimination over GF(256), a row at a time and in the caller's memory. Pivots are
 * taken from one range of columns. The other columns are carried along, so that they can record
 * which combination of the inputs a row has become.
 */
#ifndef HNC_FIELD_BASIS_H
#define HNC_FIELD_BASIS_H

#include "field/effort.h"
#include "field/gf.h"
#include "util/bytes.h"

#define BASIS_MAX_LENGTH 4864U

struct basis {
    struct effort *effort;
    size_t length;   /* of every row: whole vectors, up to BASIS_MAX_LENGTH */
    size_t from, to; /* where pivots may lie */
    unsigned rank;   /* the caller keeps it within GF_MAX_INPUTS */
    uint8_t *row[GF_MAX_INPUTS];
    uint16_t pivot[GF_MAX_INPUTS]; /* row i is 1 there, and every other row is 0 */
};

/* The index of the first byte that is not 0, or `length`. */
size_t hnc_first_nonzero(const uint8_t *bytes, size_t length);

void hnc_basis_start(struct basis *basis, struct effort *effort, size_t length, size_t from,
                     size_t to);

/* Clears the pivot columns of `row`. Returns whether it is now 0 throughout the range. */
bool hnc_basis_reduce(const struct basis *basis, uint8_t *row);

/* Reduces `row`. Unless it vanishes in the range, the basis keeps it and true is returned. */
bool hnc_basis_add(struct basis *basis, uint8_t *row);

#endif
