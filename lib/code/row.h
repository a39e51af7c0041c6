/*
 * A row: coding vector, payload and inner parity, all linear over GF(256).
 *
 * Every symbol has a fixed position, 0 to 254, whatever the row's length: parity symbol j is at j,
 * payload symbol j at t + j, and coding vector symbol j at 254 - j. Positions between are zero.
 */
#ifndef HNC_CODE_ROW_H
#define HNC_CODE_ROW_H

#include "util/mask.h"

#include <stddef.h>

#define SYMBOL_BYTES 8U
#define ROW_SYMBOLS 255U
#define ROW_BYTES (SYMBOL_BYTES * ROW_SYMBOLS)
#define ROW_MAX_WIDTH 255U

/*
 * A view of memory that someone else owns. Both arrays have room for whole symbols, and the bytes
 * between `width` or `length` and the end of their last symbol are zero.
 */
struct row {
    uint8_t *vector;    /* NULL for a unit vector, whose one is at index width - 1 */
    uint8_t *body;      /* 8 * t bytes of inner parity, then the payload */
    uint16_t width;     /* coefficients; those beyond are zero */
    uint16_t length;    /* bytes of body, parity included; those beyond are zero */
    struct mask erased; /* positions whose value is unknown */
};

static inline unsigned symbols_of(size_t bytes)
{
    return (unsigned)((bytes + SYMBOL_BYTES - 1) / SYMBOL_BYTES);
}

/* The position of the symbol that holds a coefficient. */
static inline unsigned position_of_coefficient(unsigned index)
{
    return ROW_SYMBOLS - 1 - index / SYMBOL_BYTES;
}

/* Whether a vector and a body of these sizes keep to their own positions. */
static inline bool row_fits(size_t width, size_t length)
{
    return width <= ROW_MAX_WIDTH && symbols_of(width) + symbols_of(length) <= ROW_SYMBOLS;
}

/*
 * out[j] = sum over i of factors[j * inputs + i] * in[i]. The caller points each output's vector
 * at 256 bytes and its body at ROW_BYTES, or at as many whole symbols as the largest input has.
 * Width and length become the greatest, and `erased` the union, of the inputs that have a factor
 * other than 0 in some output. Inputs that no output uses cost nothing, and may be NULL.
 */
void hnc_row_combine(struct row *out, size_t outputs, const uint8_t *factors,
                     const struct row *const *in, size_t inputs);

/* The positions that a row stores: those of its body, and of its vector unless that is a unit. */
struct mask hnc_row_positions(const struct row *row);

/* Where the symbol at one of those positions is. `*used` is how many bytes are not padding. */
uint8_t *hnc_row_symbol(const struct row *row, unsigned position, unsigned *used);

#endif
