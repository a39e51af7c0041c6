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

/* The logarithm of the product of the gaps between a row's locator and the missing ones. */
static unsigned log_gaps(unsigned step, unsigned row, const uint8_t *missing, unsigned count)
{
    unsigned sum = 0;
    for (unsigned j = 0; j < count; j++)
        sum += log_gap(step, row, missing[j]);
    return sum % 255;
}

void hnc_outer_fill(unsigned rows, size_t padded, const uint8_t *const *payloads,
                    const size_t *lengths, const uint8_t *missing, unsigned count,
                    uint8_t *const *out)
{
    struct stripe_terms terms;
    uint8_t numerators[OUTER_MAX_ROWS]; /* logarithms */
    struct mask present = mask_below(rows);
    unsigned step = 255 / hnc_outer_degree(rows);
    unsigned known = 0;
    for (unsigned j = 0; j < count; j++)
        mask_clear(&present, missing[j]);
    for (unsigned i = 0; i < rows; i++) {
        if (!mask_has(&present, i))
            continue;
        numerators[known] = (uint8_t)log_gaps(step, i, missing, count);
        terms.term[known++] = (struct stripe_term){payloads[i], (unsigned)lengths[i], i};
    }
    terms.m = hnc_outer_degree(rows);
    terms.count = known;
    terms.padded = padded;
    for (unsigned first = 0; first < count; first += STRIPES_GROUP) {
        uint8_t factors[STRIPES_GROUP * OUTER_MAX_ROWS];
        unsigned outputs = HNC_MIN(count - first, STRIPES_GROUP);
        for (unsigned j = 0; j < outputs; j++) {
            unsigned row = missing[first + j];
            unsigned scale = 2 * 255 - log_gaps(step, row, missing, count);
            for (unsigned i = 0; i < known; i++)
                factors[j * known + i] =
                    hnc_gf_alpha(numerators[i] + scale - log_gap(step, terms.term[i].power, row));
        }
        hnc_stripes_sum(out + first, outputs, missing + first, factors, &terms);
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
