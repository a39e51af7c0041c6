#include "wire/guard.h"

#include "field/gf.h"

static uint8_t times_alpha(uint8_t byte)
{
    return (uint8_t)(byte << 1 ^ (byte >> 7) * 0x1d);
}

void hnc_guard_make(const uint8_t *data, size_t length, uint8_t check[GUARD_BYTES])
{
    uint8_t sum = 0;
    uint8_t weighted = 0;
    for (size_t i = length; i-- > 0;) {
        sum ^= data[i];
        weighted = times_alpha(weighted) ^ data[i];
    }
    check[0] = sum;
    check[1] = weighted;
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
