/*
 * Payloads as vectors over F = GF(256)[x] / (x^m - alpha). A payload is m stripes of equal length,
 * and stripe s holds the coefficients of x^s. So multiplying by x moves each stripe up by one, and
 * the last comes round to the front times alpha.
 */
#ifndef HNC_FIELD_STRIPES_H
#define HNC_FIELD_STRIPES_H

#include <stddef.h>
#include <stdint.h>

#define STRIPES_MAX_BYTES 2040U /* a multiple of every m */
#define STRIPES_GROUP 6U        /* outputs that ISA-L makes in one pass */

/* Up to STRIPES_GROUP sums, as polynomials in x of degree below 2m until they are read. */
struct stripe_sums {
    unsigned m, count;
    size_t stripe;
    unsigned lower[STRIPES_GROUP];
    _Alignas(64) uint8_t sum[STRIPES_GROUP][2 * STRIPES_MAX_BYTES + 16];
};

/* Starts `count` sums at zero. Sum j will be divided by x^lower[j]; NULL means by 1. */
void hnc_stripes_start(struct stripe_sums *sums, unsigned m, size_t padded, unsigned count,
                       const uint8_t *lower);

/* Adds factors[j] * x^power * payload to sum j. The power is below m. */
void hnc_stripes_add(struct stripe_sums *sums, const uint8_t *factors, unsigned power,
                     const uint8_t *payload, size_t length);

/* Writes each sum as m stripes. */
void hnc_stripes_finish(const struct stripe_sums *sums, uint8_t *const *out);

#endif
