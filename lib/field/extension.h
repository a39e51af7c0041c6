/*
 * The field F = GF(256)[x] / (x^m - alpha), for m dividing 255. A vector over F is laid out as in
 * stripes.h, and an element is a vector of m bytes. a^[i] stands for a^(256^i).
 */
#ifndef HNC_FIELD_EXTENSION_H
#define HNC_FIELD_EXTENSION_H

#include "field/effort.h"

struct extension {
    unsigned m;
    struct effort *effort;
};

/* Coefficients from the constant term up. Those from m on are 0. */
struct element {
    uint8_t at[256];
};

bool hnc_ext_is_zero(const struct extension *field, const struct element *a);

/* to += a * from, for vectors of `bytes`. They may be the same. */
void hnc_ext_mad(const struct extension *field, uint8_t *to, const struct element *a,
                 const uint8_t *from, size_t bytes);

/* vector *= a. */
void hnc_ext_scale(const struct extension *field, uint8_t *vector, const struct element *a,
                   size_t bytes);

/* a^[power]. Powers count modulo m. */
struct element hnc_ext_frobenius(const struct extension *field, const struct element *a,
                                 unsigned power);

/* `a` is not 0. */
struct element hnc_ext_inverse(const struct extension *field, const struct element *a);

/* Element `column` of a vector of `bytes`. */
struct element hnc_ext_column(const struct extension *field, const uint8_t *vector, size_t bytes,
                              size_t column);

#endif
