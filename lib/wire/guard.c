#include "wire/guard.h"

#include "field/gf.h"
#include "util/bytes.h"

#define CHUNK 48U /* bytes whose weighted sum, as a polynomial, fits a word */

/* x^8 = x^4 + x^3 + x^2 + 1 */
static uint64_t reduce(uint64_t polynomial)
{
    for (uint64_t high; (high = polynomial >> 8);)
        polynomial = (polynomial & 0xff) ^ high ^ high << 2 ^ high << 3 ^ high << 4;
    return polynomial;
}

/* alpha is x, so a weight is a shift, and Horner's rule needs to reduce only once a chunk. */
void hnc_guard_make(const uint8_t *data, size_t length, uint8_t check[GUARD_BYTES])
{
    uint8_t sum = 0;
    uint64_t weighted = 0;
    while (length) {
        size_t end = length - HNC_MIN(length, CHUNK);
        while (length > end) {
            sum ^= data[--length];
            weighted = weighted << 1 ^ data[length];
        }
        weighted = reduce(weighted);
    }
    check[0] = sum;
    check[1] = (uint8_t)weighted;
}

bool hnc_guard_mend(uint8_t *data, size_t length, const uint8_t check[GUARD_BYTES])
{
    uint8_t found[GUARD_BYTES];
    hnc_guard_make(data, length, found);
    /* An error e at i leaves the differences e and alpha^i * e; a wrong check byte leaves one. */
    uint8_t error = found[0] ^ check[0];
    uint8_t weighted = found[1] ^ check[1];
    if (!error || !weighted)
        return false;
    size_t at = hnc_gf_log[hnc_gf_mul(weighted, hnc_gf_inv(error))];
    if (at >= length)
        return false;
    data[at] ^= error;
    return true;
}
