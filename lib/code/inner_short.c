/*
 * The inner code for t = 1 and t = 2, the default, where a call to the kernel costs more than the
 * work in it. So it is called once, to sum the chunks. What remains needs only products with alpha,
 * which take a shift of all eight lanes in a 64-bit word.
 */
#include "code/inner_tables.h"

#include <string.h>

#define LOW_BITS UINT64_C(0x0101010101010101)

/* There are tables for each number of chunks, since a second output's place depends on it. */
static size_t pair_offset(size_t chunks)
{
    return chunks * (chunks - 1) * GF_TABLE_BYTES;
}

size_t hnc_inner_short_bytes(void)
{
    return pair_offset(BODY_CHUNKS);
}

void hnc_inner_short_expand(uint8_t *pairs)
{
    for (unsigned count = 1; count < BODY_CHUNKS; count++) {
        uint8_t factors[SHORT_PARITY * BODY_CHUNKS];
        for (unsigned c = 0; c < count; c++) {
            factors[c] = 1;
            factors[count + c] = hnc_gf_alpha(CHUNK_SYMBOLS * c);
        }
        hnc_gf_expand(pairs + pair_offset(count), factors, SHORT_PARITY, count);
    }
}

static uint64_t symbol_at(const uint8_t *bytes, size_t symbol)
{
    uint64_t lanes;
    memcpy(&lanes, bytes + symbol * SYMBOL_BYTES, SYMBOL_BYTES);
    return lanes;
}

static uint64_t times_alpha(uint64_t lanes)
{
    return (lanes & 0x7f * LOW_BITS) << 1 ^ (lanes >> 7 & LOW_BITS) * 0x1d;
}

static uint64_t over_alpha(uint64_t lanes)
{
    return (lanes >> 1 & 0x7f * LOW_BITS) ^ (lanes & LOW_BITS) * 0x8e;
}

/* Bit by bit, so that the eight products do not wait for each other. */
static uint64_t times_power(uint64_t lanes, unsigned power)
{
    uint64_t product = 0;
#pragma GCC unroll 8
    for (unsigned bit = 0; bit < 8; bit++)
        product ^= (lanes >> bit & LOW_BITS) * hnc_gf_exp[power + bit];
    return product;
}

/* Chunks are counted from the body's end, so that the odd symbols are those at its start. */
static void add_body(const struct inner *inner, const struct row *row, uint64_t syndromes[2])
{
    size_t odd = symbols_of(row->length) % CHUNK_SYMBOLS;
    size_t count = symbols_of(row->length) / CHUNK_SYMBOLS;
    const uint8_t *chunks[BODY_CHUNKS];
    for (size_t c = 0; c < count; c++)
        chunks[c] = row->body + odd * SYMBOL_BYTES + c * GF_VECTOR_BYTES;
    uint64_t plain = 0;
    uint64_t weighted = 0;
    if (count) {
        struct wide_symbol sums[SHORT_PARITY];
        uint8_t *out[SHORT_PARITY] = {sums[0].lane, sums[1].lane};
        hnc_gf_apply(out, SHORT_PARITY, inner->pairs + pair_offset(count), chunks, count,
                     GF_VECTOR_BYTES);
#pragma GCC unroll 8
        for (size_t s = CHUNK_SYMBOLS; s-- > 0;) {
            plain ^= symbol_at(out[0], s);
            weighted = times_alpha(weighted) ^ symbol_at(out[1], s);
        }
    }
    for (size_t s = odd; s-- > 0;) {
        plain ^= symbol_at(row->body, s);
        weighted = times_alpha(weighted) ^ symbol_at(row->body, s);
    }
    syndromes[0] ^= plain;
    syndromes[1] ^= weighted;
}

/* A symbol that is 1 in one lane, on either byte order. */
static uint64_t unit_symbol(unsigned lane)
{
    static const uint8_t one[2 * SYMBOL_BYTES] = {[SYMBOL_BYTES] = 1};
    return symbol_at(one + SYMBOL_BYTES - lane, 0);
}

void hnc_inner_short_syndromes(const struct inner *inner, const struct row *row,
                               uint64_t syndromes[2])
{
    syndromes[0] = syndromes[1] = 0;
    if (row->vector) {
        /* Symbol s of the vector has the locator alpha^(-1 - s). */
        for (size_t s = symbols_of(row->width); s-- > 0;) {
            syndromes[0] ^= symbol_at(row->vector, s);
            syndromes[1] = over_alpha(syndromes[1] ^ symbol_at(row->vector, s));
        }
    } else {
        unsigned index = row->width - 1U;
        syndromes[0] = unit_symbol(index % SYMBOL_BYTES);
        syndromes[1] = syndromes[0] * hnc_gf_exp[position_of_coefficient(index)];
    }
    add_body(inner, row, syndromes);
    if (inner->t < 2)
        syndromes[1] = 0;
}

void hnc_inner_short_protect(const struct inner *inner, struct row *row)
{
    uint64_t parity[2];
    for (size_t j = 0; j < inner->t; j++)
        memset(row->body + j * SYMBOL_BYTES, 0, SYMBOL_BYTES);
    hnc_inner_short_syndromes(inner, row, parity);
    if (inner->t == 2) {
        /* p0 + p1 = S0 and p0 + alpha * p1 = S1, where 1 + alpha = alpha^25. */
        parity[1] = times_power(parity[0] ^ parity[1], 255 - 25);
        parity[0] ^= parity[1];
        memcpy(row->body + SYMBOL_BYTES, &parity[1], SYMBOL_BYTES);
    }
    memcpy(row->body, &parity[0], SYMBOL_BYTES);
}
