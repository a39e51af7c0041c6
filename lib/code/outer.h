/*
 * The outer code: Koetter-Kschischang over GF(256)[x] / (x^m - alpha).
 *
 * Parity rows have indices 0 ... r - 1 and source rows r ... r + k - 1. Each payload, padded with
 * zeros to the generation's `padded` bytes, is m stripes of padded / m bytes.
 */
#ifndef HNC_CODE_OUTER_H
#define HNC_CODE_OUTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define OUTER_MAX_ROWS 255U

/* The least m of 3, 5, 15, 17, 51, 85 and 255 that is at least `rows`, which is k + r <= 255. */
unsigned hnc_outer_degree(unsigned rows);

/* `longest` payload bytes, rounded up to a multiple of m. */
size_t hnc_outer_padded(unsigned rows, size_t longest);

/* Whether these are the sizes of a generation. */
bool hnc_outer_valid(unsigned k, unsigned r, size_t padded);

/*
 * Writes r parity payloads of `padded` bytes from k source payloads. Source i has lengths[i] bytes,
 * or `padded` if `lengths` is NULL. Returns an hnc_status, and does not allocate.
 */
int hnc_outer_encode(unsigned k, unsigned r, size_t padded, const uint8_t *const *source,
                     const size_t *lengths, uint8_t *const *parity);

/*
 * Erasure decoding of unmixed rows. Of `rows` = k + r payloads, by index, the `count` <= r that are
 * named in `missing` are written to out[0 ... count - 1]. Their entries in `payloads` and `lengths`
 * are not read. It does not allocate, and takes its arguments on trust.
 */
void hnc_outer_fill(unsigned rows, size_t padded, const uint8_t *const *payloads,
                    const size_t *lengths, const uint8_t *missing, unsigned count,
                    uint8_t *const *out);

#endif
