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
#define STRIPES_MAX_TERMS 255U

/* x^power times a payload, which is zero beyond its length. The power is below m. */
struct stripe_term {
    const uint8_t *payload;
    unsigned length, power;
};

struct stripe_terms {
    unsigned m, count;
    size_t padded;
    struct stripe_term term[STRIPES_MAX_TERMS];
};

/*
 * out[j] = x^-lower[j] * sum over i of factors[j * count + i] * term i, for up to STRIPES_GROUP
 * outputs. `lower` may be NULL, for no division.
 */
void hnc_stripes_sum(uint8_t *const *out, unsigned outputs, const uint8_t *lower,
                     const uint8_t *factors, const struct stripe_terms *terms);

#endif
