#include "field/extension.h"

#include "field/basis.h"
#include "field/stripes.h"

#include <stdalign.h>
#include <string.h>

#define SCALAR_COST 64U /* a product by table look-up, against one of the kernel's */

bool hnc_ext_is_zero(const struct extension *field, const struct element *a)
{
    return hnc_first_nonzero(a->at, field->m) == field->m;
}

/*
 * Every x^i * v is a window on the bytes of (alpha * v, v), so the product is one dot product of
 * windows. Short ones are read as a whole vector, and `product` has room for that.
 */
static void multiply(const struct extension *field, uint8_t *product, const struct element *a,
                     const uint8_t *vector, size_t bytes)
{
    alignas(GF_VECTOR_BYTES) uint8_t twice[2 * STRIPES_MAX_BYTES + GF_VECTOR_BYTES];
    const uint8_t *windows[sizeof(a->at)];
    uint8_t factors[sizeof(a->at)];
    const uint8_t alpha = hnc_gf_alpha(1);
    const uint8_t *second = memcpy(twice + bytes, vector, bytes);
    size_t length = HNC_MAX(bytes, GF_VECTOR_BYTES);
    size_t stripe = bytes / field->m;
    memset(twice + 2 * bytes, 0, GF_VECTOR_BYTES);
    hnc_gf_combine(&product, 1, &alpha, &second, NULL, 1, length);
    memcpy(twice, product, bytes);

    size_t count = 0;
    for (size_t i = 0; i < field->m; i++) {
        windows[count] = second - i * stripe;
        factors[count] = a->at[i];
        count += a->at[i] != 0;
    }
    effort_spend(field->effort, count + 16, length);
    if (count)
        hnc_gf_combine(&product, 1, factors, windows, NULL, count, length);
    else
        memset(product, 0, bytes);
}

void hnc_ext_mad(const struct extension *field, uint8_t *to, const struct element *a,
                 const uint8_t *from, size_t bytes)
{
    alignas(GF_VECTOR_BYTES) uint8_t product[STRIPES_MAX_BYTES];
    multiply(field, product, a, from, bytes);
    hnc_gf_mad(to, product, 1, bytes);
}

void hnc_ext_scale(const struct extension *field, uint8_t *vector, const struct element *a,
                   size_t bytes)
{
    alignas(GF_VECTOR_BYTES) uint8_t product[STRIPES_MAX_BYTES];
    multiply(field, product, a, vector, bytes);
    memcpy(vector, product, bytes);
}

/* (x^i)^256 = x^i * (x^m)^(255 * i / m) = omega^i * x^i, and GF(256) stays as it is. */
struct element hnc_ext_frobenius(const struct extension *field, const struct element *a,
                                 unsigned power)
{
    struct element result = {{0}};
    unsigned step = 255 / field->m * (power % field->m);
    unsigned shift = 0;
    for (unsigned i = 0; i < field->m; i++) {
        if (a->at[i])
            result.at[i] = hnc_gf_exp[hnc_gf_log[a->at[i]] + shift];
        shift += step;
        shift -= shift >= 255 ? 255 : 0;
    }
    effort_spend(field->effort, 1, (size_t)SCALAR_COST * field->m);
    return result;
}

/* Itoh and Tsujii: a times its m - 1 conjugates is its norm, which lies in GF(256). */
struct element hnc_ext_inverse(const struct extension *field, const struct element *a)
{
    unsigned m = field->m;
    struct element product = *a; /* of a^[0] ... a^[have - 1] */
    unsigned have = 1;
    for (int bit = 30 - __builtin_clz(m - 1); bit >= 0; bit--) {
        struct element later = hnc_ext_frobenius(field, &product, have);
        hnc_ext_scale(field, product.at, &later, m);
        have *= 2;
        if ((m - 1) >> bit & 1) {
            later = hnc_ext_frobenius(field, a, have++);
            hnc_ext_scale(field, product.at, &later, m);
        }
    }
    struct element conjugates = hnc_ext_frobenius(field, &product, 1);
    struct element norm = conjugates;
    hnc_ext_scale(field, norm.at, a, m);
    norm.at[0] = hnc_gf_inv(norm.at[0]);
    hnc_ext_scale(field, conjugates.at, &norm, m);
    return conjugates;
}

struct element hnc_ext_column(const struct extension *field, const uint8_t *vector, size_t bytes,
                              size_t column)
{
    struct element result = {{0}};
    size_t stripe = bytes / field->m;
    for (size_t i = 0; i < field->m; i++)
        result.at[i] = vector[i * stripe + column];
    return result;
}
