/*
 * The inner code: eight interleaved Reed-Solomon lanes with t parity symbols.
 *
 * In each lane, the sum over positions p of alpha^(p * j) * c_p is 0, for j = 0 ... t - 1.
 */
#ifndef HNC_CODE_INNER_H
#define HNC_CODE_INNER_H

#include "code/row.h"

#define INNER_MAX_PARITY 128U

/* The fixed tables of one t. Read-only once made. */
struct inner;

struct inner_fixes {
    unsigned errors;   /* symbols, not erased, in which some byte changed */
    unsigned erasures; /* symbols filled in */
};

/* t is 0 to INNER_MAX_PARITY. NULL if it is not, or out of memory. Nothing below allocates. */
struct inner *hnc_inner_make(unsigned t);
void hnc_inner_destroy(struct inner *inner);
unsigned hnc_inner_parity(const struct inner *inner);

/* How much memory hnc_inner_make(t) takes. */
size_t hnc_inner_bytes(unsigned t);

/* Writes the parity of a row whose vector and payload are set. */
void hnc_inner_protect(const struct inner *inner, struct row *row);

/* Writes 8 * t bytes, syndrome j of lane b at 8 * j + b. Returns whether any is not 0. */
bool hnc_inner_syndromes(const struct inner *inner, const struct row *row, uint8_t *syndromes);

/*
 * Corrects a row in place when 2 * errors + erasures <= t in every lane, and clears `erased`.
 * A unit vector and the zeros beyond width and length are known, so a correction that would change
 * them is a failure. On failure, returns false and leaves the row as it was.
 */
bool hnc_inner_repair(const struct inner *inner, struct row *row, struct inner_fixes *fixes);

#endif
