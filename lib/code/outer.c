/*
 * The checks of the outer code say that the rotated rows x^i * c_i are a Reed-Solomon codeword with
 * the locators omega^i. So encoding, which fills in rows 0 ... r - 1, is Lagrange interpolation.
 */
#include "code/outer.h"

#include "field/gf.h"
#include "field/stripes.h"
#include "util/bytes.h"
#include "util/mask.h"

#include <hnc/common.h>

unsigned hnc_outer_degree(unsigned rows)
{
    static const uint8_t degrees[] = {3, 5, 15, 17, 51, 85};
    for (size_t i = 0; i < HNC_COUNT(degrees); i++)
        if (degrees[i] >= rows)
            return degrees[i];
    return OUTER_MAX_ROWS;
}

size_t hnc_outer_padded(unsigned rows, size_t longest)
{
    unsigned m = hnc_outer_degree(rows);
    return divide_up(longest, m) * m;
}

bool hnc_outer_valid(unsigned k, unsigned r, size_t padded)
{
    return k >= 1 && k <= OUTER_MAX_ROWS && r <= OUTER_MAX_ROWS - k &&
           padded <= STRIPES_MAX_BYTES && padded % hnc_outer_degree(k + r) == 0;
}

/* The logarithm of omega^a - omega^b, where omega = alpha^step; 0 if a is b. */
static unsigned log_gap(unsigned step, size_t a, size_t b)
{
    return a == b ? 0 : hnc_gf_log[hnc_gf_exp[step * a] ^ hnc_gf_exp[step * b]];
}

void hnc_outer_fill(unsigned rows, size_t padded, const uint8_t *const *payloads,
                    const size_t *lengths, const uint8_t *missing, unsigned count,
                    uint8_t *const *out)
{
    unsigned m = hnc_outer_degree(rows);
    unsigned step = 255 / m;
    struct mask absent = {{0}};
    unsigned log_product[OUTER_MAX_ROWS] = {0}; /* of a row's gaps to the missing ones */
    for (unsigned j = 0; j < count; j++) {
        mask_set(&absent, missing[j]);
        for (unsigned i = 0; i < rows; i++)
            log_product[i] += log_gap(step, i, missing[j]);
    }
    struct stripe_sums sums;
    for (unsigned first = 0; first < count; first += STRIPES_GROUP) {
        const uint8_t *group = missing + first;
        hnc_stripes_start(&sums, m, padded, HNC_MIN(count - first, STRIPES_GROUP), group);
        for (unsigned i = 0; i < rows; i++) {
            if (mask_has(&absent, i))
                continue;
            uint8_t factors[STRIPES_GROUP];
            for (unsigned j = 0; j < sums.count; j++) {
                unsigned log_divisor = log_product[group[j]] + log_gap(step, i, group[j]);
                factors[j] = hnc_gf_alpha(log_product[i] + 254 * log_divisor);
            }
            hnc_stripes_add(&sums, factors, i, payloads[i], lengths[i]);
        }
        hnc_stripes_finish(&sums, out + first);
    }
}

int hnc_outer_encode(unsigned k, unsigned r, size_t padded, const uint8_t *const *source,
                     const size_t *lengths, uint8_t *const *parity)
{
    const uint8_t *payloads[OUTER_MAX_ROWS];
    size_t sizes[OUTER_MAX_ROWS];
    uint8_t missing[OUTER_MAX_ROWS] = {0};
    if (!hnc_outer_valid(k, r, padded))
        return HNC_INVALID;
    for (unsigned i = 0; i < k + r; i++) {
        missing[i] = (uint8_t)i;
        payloads[i] = i < r ? NULL : source[i - r];
        sizes[i] = i >= r && lengths ? lengths[i - r] : padded;
        if (sizes[i] > padded)
            return HNC_INVALID;
    }
    hnc_outer_fill(k + r, padded, payloads, sizes, missing, r, parity);
    return HNC_OK;
}
