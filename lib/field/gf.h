/* GF(256) with polynomial 0x11D and alpha = 2, and its row kernel. */
#ifndef HNC_FIELD_GF_H
#define HNC_FIELD_GF_H

#include "util/bytes.h"

#include <stddef.h>
#include <stdint.h>

#define GF_MAX_INPUTS 512U
#define GF_VECTOR_BYTES 64U /* ISA-L takes anything shorter a byte at a time */
#define GF_TABLE_BYTES 32U  /* the most that ISA-L expands one factor to */

extern const uint8_t hnc_gf_exp[510]; /* alpha^i */
extern const uint8_t hnc_gf_log[256]; /* entry 0 has no meaning */
/* For c = 0 ... 15, then c = 0x00 ... 0xf0: c times each low nibble, then each high one. */
extern const uint8_t hnc_gf_nibbles[32][GF_TABLE_BYTES];

static inline uint8_t hnc_gf_mul(uint8_t a, uint8_t b)
{
    return a && b ? hnc_gf_exp[hnc_gf_log[a] + hnc_gf_log[b]] : 0;
}

/* `a` is not 0. */
static inline uint8_t hnc_gf_inv(uint8_t a)
{
    return hnc_gf_exp[255 - hnc_gf_log[a]];
}

/* alpha^power, for any power. */
static inline uint8_t hnc_gf_alpha(unsigned power)
{
    return hnc_gf_exp[power % 255];
}

/* to += factor * from, at any length. */
void hnc_gf_mad(uint8_t *to, const uint8_t *from, uint8_t factor, size_t length);

/* to[j] += factors[j] * from, at any length. */
void hnc_gf_spread(uint8_t *const *to, size_t outputs, const uint8_t *factors, const uint8_t *from,
                   size_t length);

/*
 * out[j] = sum over i of factors[j * inputs + i] * in[i], each `length` bytes. Input i has
 * lengths[i] <= length bytes and counts as zero beyond them; NULL means that all have `length`.
 * Nothing is read or written past those lengths. Up to 512 inputs; none overlaps an output.
 */
void hnc_gf_combine(uint8_t *const *out, size_t outputs, const uint8_t *factors,
                    const uint8_t *const *in, const size_t *lengths, size_t inputs, size_t length);

/*
 * For factors that are used again and again: expands a matrix, ordered as above, into
 * GF_TABLE_BYTES * outputs * inputs bytes. Their layout belongs to the ISA-L that is running.
 */
void hnc_gf_expand(uint8_t *tables, const uint8_t *factors, size_t outputs, size_t inputs);

/*
 * hnc_gf_combine() from expanded factors, for inputs of one length, GF_VECTOR_BYTES or more.
 * The tables of a single output also serve for fewer inputs than they were made for.
 */
void hnc_gf_apply(uint8_t *const *out, size_t outputs, const uint8_t *tables,
                  const uint8_t *const *in, size_t inputs, size_t length);

static inline size_t whole_vectors(size_t bytes)
{
    return divide_up(bytes, GF_VECTOR_BYTES) * GF_VECTOR_BYTES;
}

#endif
