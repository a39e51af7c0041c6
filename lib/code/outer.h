/*
 * The outer code: Koetter-Kschischang over GF(256)[x] / (x^m - alpha).
 *
 * Parity rows have indices 0 ... r - 1 and source rows r ... r + k - 1. Each payload, padded with
 * zeros to the generation's `padded` bytes, is m stripes of padded / m bytes.
 */
#ifndef HNC_CODE_OUTER_H
#define HNC_CODE_OUTER_H

#include <stddef.h>
#include <stdint.h>

/* The least m of 3, 5, 15, 17, 51, 85 and 255 that is at least `rows`, which is k + r <= 255. */
unsigned hnc_outer_degree(unsigned rows);

/* `longest` payload bytes, rounded up to a multiple of m. */
size_t hnc_outer_padded(unsigned rows, size_t longest);

/* Writes r parity payloads of `padded` bytes from k source payloads. Returns an hnc_status. */
int hnc_outer_encode(unsigned k, unsigned r, size_t padded, const uint8_t *const *source,
                     const size_t *lengths, uint8_t *const *parity);

#endif
