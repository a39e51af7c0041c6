/*
 * A product with x^i is a write at an offset, so no payload is copied to rotate it. The sums are
 * polynomials of degree below 2m until the end, when x^m = alpha folds them.
 */
#include "field/stripes.h"

#include "field/gf.h"
#include "util/bytes.h"

#include <isa-l/erasure_code.h>
#include <stdalign.h>
#include <stdbool.h>
#include <string.h>

/* Terms whose factors are expanded together, well before the kernel wants them. */
#define BATCH 32U

struct sums {
    alignas(GF_VECTOR_BYTES) uint8_t sum[STRIPES_GROUP][2 * STRIPES_MAX_BYTES + 16];
    unsigned count;
    unsigned lower[STRIPES_GROUP];
};

static void add_batch(struct sums *sums, const uint8_t *factors, const struct stripe_terms *terms,
                      unsigned first)
{
    alignas(GF_VECTOR_BYTES) uint8_t tables[STRIPES_GROUP * BATCH * GF_TABLE_BYTES];
    uint8_t scaled[STRIPES_GROUP * BATCH] = {0};
    const struct stripe_term *term = terms->term + first;
    unsigned count = HNC_MIN(terms->count - first, BATCH);
    size_t stripe = terms->padded / terms->m;
    for (unsigned j = 0; j < sums->count; j++) {
        for (unsigned i = 0; i < count; i++) {
            uint8_t factor = factors[j * terms->count + first + i];
            bool negative = term[i].power < sums->lower[j]; /* x^-i = x^(m - i) / alpha */
            scaled[j * count + i] = negative ? hnc_gf_mul(factor, hnc_gf_alpha(254)) : factor;
        }
    }
    hnc_gf_expand(tables, scaled, sums->count, count);
    for (unsigned i = 0; i < count; i++) {
        uint8_t *to[STRIPES_GROUP];
        uint8_t column[STRIPES_GROUP];
        for (unsigned j = 0; j < sums->count; j++) {
            unsigned power = term[i].power + (term[i].power < sums->lower[j] ? terms->m : 0);
            to[j] = sums->sum[j] + (power - sums->lower[j]) * stripe;
            column[j] = scaled[j * count + i];
        }
        if (term[i].length < GF_VECTOR_BYTES)
            hnc_gf_spread(to, sums->count, column, term[i].payload, term[i].length);
        else
            ec_encode_data_update((int)term[i].length, (int)count, (int)sums->count, (int)i, tables,
                                  (uint8_t *)term[i].payload, to);
    }
}

void hnc_stripes_sum(uint8_t *const *out, unsigned outputs, const uint8_t *lower,
                     const uint8_t *factors, const struct stripe_terms *terms)
{
    const uint8_t fold[] = {1, hnc_gf_alpha(1)};
    struct sums sums;
    sums.count = outputs;
    for (unsigned j = 0; j < outputs; j++) {
        sums.lower[j] = lower ? lower[j] : 0;
        memset(sums.sum[j], 0, 2 * terms->padded);
    }
    for (unsigned first = 0; first < terms->count; first += BATCH)
        add_batch(&sums, factors, terms, first);
    for (unsigned j = 0; j < outputs; j++) {
        const uint8_t *halves[] = {sums.sum[j], sums.sum[j] + terms->padded};
        hnc_gf_combine(out + j, 1, fold, halves, NULL, 2, terms->padded);
    }
}
