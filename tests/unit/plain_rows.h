/* What the tests of rows share: a slow field that uses no table, and rows that own their bytes. */
#ifndef TESTS_PLAIN_ROWS_H
#define TESTS_PLAIN_ROWS_H

#include "code/row.h"
#include "util/bytes.h"
#include "util/random.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

static inline uint8_t plain_mul(uint8_t a, uint8_t b)
{
    unsigned product = 0;
    for (unsigned shifted = a; b; b >>= 1) {
        product ^= b & 1 ? shifted : 0;
        shifted = shifted << 1 ^ (shifted & 0x80 ? 0x11d : 0);
    }
    return (uint8_t)product;
}

static inline uint8_t plain_alpha(unsigned power)
{
    uint8_t value = 1;
    for (power %= 255; power; power--)
        value = plain_mul(value, 2);
    return value;
}

static inline unsigned pick(uint64_t *seed, size_t least, size_t most)
{
    return (unsigned)least + random_below(seed, (uint32_t)(most - least + 1));
}

static inline void fill(uint64_t *seed, uint8_t *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++)
        bytes[i] = (uint8_t)random_next(seed);
}

/* Exactly `length` random bytes on the heap, so that a sanitizer sees any access past them. */
static inline uint8_t *random_block(uint64_t *seed, size_t length)
{
    uint8_t *block = malloc(length ? length : 1);
    if (!block)
        abort();
    fill(seed, block, length);
    return block;
}

static inline uint8_t *random_symbols(uint64_t *seed, size_t length)
{
    size_t room = (size_t)symbols_of(length) * SYMBOL_BYTES;
    uint8_t *block = random_block(seed, room);
    memset(block + length, 0, room - length);
    return block;
}

static inline struct row random_row(uint64_t *seed, bool mixed, size_t width, size_t length)
{
    struct row row = {.width = (uint16_t)width, .length = (uint16_t)length};
    row.vector = mixed ? random_symbols(seed, width) : NULL;
    row.body = random_symbols(seed, length);
    return row;
}

static inline void free_row(struct row *row)
{
    free(row->vector);
    free(row->body);
}

static inline uint8_t coefficient_of(const struct row *row, unsigned index)
{
    if (index >= row->width)
        return 0;
    return row->vector ? row->vector[index] : index + 1 == row->width;
}

/* A row as all of its 255 symbols. */
struct word {
    uint8_t at[ROW_SYMBOLS][SYMBOL_BYTES];
};

static inline struct word word_of(const struct row *row)
{
    struct word word = {{{0}}};
    for (unsigned i = 0; i < row->length; i++)
        word.at[i / 8][i % 8] = row->body[i];
    for (unsigned i = 0; i < row->width; i++)
        word.at[254 - i / 8][i % 8] ^= coefficient_of(row, i);
    return word;
}

static inline uint8_t plain_syndrome(const struct word *word, unsigned j, unsigned lane)
{
    uint8_t point = plain_alpha(j);
    uint8_t value = 0;
    for (unsigned p = ROW_SYMBOLS; p-- > 0;)
        value = plain_mul(value, point) ^ word->at[p][lane];
    return value;
}

#endif
