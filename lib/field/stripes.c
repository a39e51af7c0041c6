/* A product with x^i is a write at an offset, so no payload is ever copied to rotate it. */
#include "field/stripes.h"

#include "field/gf.h"

#include <string.h>

void hnc_stripes_start(struct stripe_sums *sums, unsigned m, size_t padded, unsigned count,
                       const uint8_t *lower)
{
    sums->m = m;
    sums->count = count;
    sums->stripe = padded / m;
    for (unsigned j = 0; j < count; j++) {
        sums->lower[j] = lower ? lower[j] : 0;
        memset(sums->sum[j], 0, 2 * padded);
    }
}

void hnc_stripes_add(struct stripe_sums *sums, const uint8_t *factors, unsigned power,
                     const uint8_t *payload, size_t length)
{
    uint8_t *to[STRIPES_GROUP];
    uint8_t scaled[STRIPES_GROUP];
    for (unsigned j = 0; j < sums->count; j++) {
        unsigned shift = power - sums->lower[j];
        scaled[j] = factors[j];
        if (power < sums->lower[j]) { /* x^-i = x^(m - i) / alpha */
            shift += sums->m;
            scaled[j] = hnc_gf_mul(factors[j], hnc_gf_alpha(254));
        }
        to[j] = sums->sum[j] + shift * sums->stripe;
    }
    hnc_gf_spread(to, sums->count, scaled, payload, length);
}

void hnc_stripes_finish(const struct stripe_sums *sums, uint8_t *const *out)
{
    size_t padded = sums->m * sums->stripe;
    for (unsigned j = 0; j < sums->count && padded; j++) {
        memcpy(out[j], sums->sum[j], padded);
        hnc_gf_mad(out[j], sums->sum[j] + padded, hnc_gf_alpha(1), padded);
    }
}
