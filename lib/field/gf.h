/* GF(256) with polynomial 0x11D and alpha = 2, and its row kernel. */
#ifndef HNC_FIELD_GF_H
#define HNC_FIELD_GF_H

#include <stddef.h>
#include <stdint.h>

extern const uint8_t hnc_gf_exp[510]; /* alpha^i */
extern const uint8_t hnc_gf_log[256]; /* entry 0 has no meaning */

static inline uint8_t hnc_gf_mul(uint8_t a, uint8_t b)
{
    return a && b ? hnc_gf_exp[hnc_gf_log[a] + hnc_gf_log[b]] : 0;
}

/* `a` is not 0. */
static inline uint8_t hnc_gf_inv(uint8_t a)
{
    return hnc_gf_exp[255 - hnc_gf_log[a]];
}

/* to += factor * from, at any length. */
void hnc_gf_mad(uint8_t *to, const uint8_t *from, uint8_t factor, size_t length);

/*
 * out[j] = sum over i of factors[j * inputs + i] * in[i], each `length` bytes. Input i has
 * lengths[i] <= length bytes and counts as zero beyond them; NULL means that all have `length`.
 * Nothing is read or written past those lengths. Up to 512 inputs; none overlaps an output.
 */
void hnc_gf_combine(uint8_t *const *out, size_t outputs, const uint8_t *factors,
                    const uint8_t *const *in, const size_t *lengths, size_t inputs, size_t length);

#endif
