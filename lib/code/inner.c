/*
 * Syndromes and parity of the inner code.
 *
 * A symbol is too short for vector instructions, so a syndrome is summed in two steps, by
 * alpha^((8c + s) * j) = alpha^(8c * j) * alpha^(s * j): first over the row's chunks c of eight
 * symbols, then over the symbols s of the one chunk that results.
 */
#include "code/inner_tables.h"

#include "code/locator.h"
#include "util/bytes.h"

#include <stdlib.h>
#include <string.h>

/* Expands alpha^(first + i * step), for i below `count`. */
static void expand_powers(uint8_t *tables, unsigned first, unsigned step, unsigned count)
{
    uint8_t factors[VECTOR_CHUNKS + BODY_CHUNKS];
    for (unsigned i = 0; i < count; i++)
        factors[i] = hnc_gf_alpha(first + i * step);
    hnc_gf_expand(tables, factors, 1, count);
}

static void expand_solve(uint8_t *tables, unsigned t)
{
    uint8_t positions[INNER_MAX_PARITY] = {0};
    uint8_t locator[INNER_MAX_PARITY + 1];
    uint8_t inverse[INNER_MAX_PARITY * INNER_MAX_PARITY];
    for (unsigned p = 0; p < t; p++)
        positions[p] = (uint8_t)p;
    hnc_locator_make(locator, positions, t);
    for (unsigned p = 0; p < t; p++)
        hnc_locator_isolate(inverse + (size_t)p * t, locator, t, p);
    hnc_gf_expand(tables, inverse, t, t);
}

static size_t powers_bytes(size_t t)
{
    return MASK_END * (t / 2 + 1);
}

static size_t pairs_bytes(unsigned t)
{
    return t && t <= SHORT_PARITY ? hnc_inner_short_bytes() : 0;
}

size_t hnc_inner_bytes(unsigned t)
{
    size_t bytes = sizeof(struct inner) + t * sizeof(struct syndrome_tables) + powers_bytes(t) +
                   pairs_bytes(t) + (size_t)t * t * GF_TABLE_BYTES;
    return whole_vectors(bytes);
}

struct inner *hnc_inner_make(unsigned t)
{
    if (t > INNER_MAX_PARITY)
        return NULL;
    struct inner *inner = aligned_alloc(GF_VECTOR_BYTES, hnc_inner_bytes(t));
    if (!inner)
        return NULL;
    inner->t = t;
    inner->powers = (uint8_t *)(inner->syndrome + t);
    inner->pairs = inner->powers + powers_bytes(t);
    inner->solve = inner->pairs + pairs_bytes(t);
    if (pairs_bytes(t))
        hnc_inner_short_expand(inner->pairs);

    /* Positions count modulo 255, so the vector lies just below position 0. */
    const unsigned lowest = ROW_SYMBOLS - VECTOR_CHUNKS * CHUNK_SYMBOLS;
    for (unsigned j = 0; j < t; j++) {
        struct syndrome_tables *tables = &inner->syndrome[j];
        expand_powers(tables->unit_row, 0, CHUNK_SYMBOLS * j, BODY_CHUNKS);
        expand_powers(tables->mixed_row, lowest * j, CHUNK_SYMBOLS * j,
                      VECTOR_CHUNKS + BODY_CHUNKS);
        expand_powers(tables->fold, 0, j, CHUNK_SYMBOLS);
    }
    for (unsigned i = 0; i < powers_bytes(t); i++)
        inner->powers[i] = hnc_gf_alpha(i / MASK_END * (i % MASK_END));
    if (t)
        expand_solve(inner->solve, t);
    return inner;
}

void hnc_inner_destroy(struct inner *inner)
{
    free(inner);
}

unsigned hnc_inner_parity(const struct inner *inner)
{
    return inner->t;
}

/* A row as whole chunks in order of position. Only the vector and the body's end are copied. */
struct chunks {
    alignas(GF_VECTOR_BYTES) uint8_t vector[VECTOR_CHUNKS * GF_VECTOR_BYTES];
    uint8_t tail[GF_VECTOR_BYTES];
    const uint8_t *at[VECTOR_CHUNKS + BODY_CHUNKS];
    size_t count;
};

static void cut_into_chunks(struct chunks *chunks, const struct row *row)
{
    size_t count = 0;
    if (row->vector) {
        uint8_t *end = chunks->vector + sizeof(chunks->vector);
        memset(chunks->vector, 0, sizeof(chunks->vector));
        for (size_t i = 0; i < row->width; i += SYMBOL_BYTES)
            memcpy(end - SYMBOL_BYTES - i, row->vector + i, SYMBOL_BYTES);
        for (; count < VECTOR_CHUNKS; count++)
            chunks->at[count] = chunks->vector + count * GF_VECTOR_BYTES;
    }
    size_t done = 0;
    for (; done + GF_VECTOR_BYTES <= row->length; done += GF_VECTOR_BYTES)
        chunks->at[count++] = row->body + done;
    if (done < row->length || !count) {
        memset(chunks->tail, 0, sizeof(chunks->tail));
        for (size_t i = done; i < row->length; i += SYMBOL_BYTES)
            memcpy(chunks->tail + (i - done), row->body + i, SYMBOL_BYTES);
        chunks->at[count++] = chunks->tail;
    }
    chunks->count = count;
}

/* Sums the symbols of a chunk. The kernel also reads the next chunk, into lanes that we ignore. */
static void fold(struct wide_symbol *sum, const uint8_t *tables, const uint8_t *chunk)
{
    const uint8_t *symbols[CHUNK_SYMBOLS];
    uint8_t *out = sum->lane;
    for (size_t s = 0; s < CHUNK_SYMBOLS; s++)
        symbols[s] = chunk + s * SYMBOL_BYTES;
    hnc_gf_apply(&out, 1, tables, symbols, CHUNK_SYMBOLS, GF_VECTOR_BYTES);
}

static bool long_syndromes(const struct inner *inner, const struct row *row,
                           struct wide_symbol *syndromes)
{
    alignas(GF_VECTOR_BYTES) uint8_t sums[(INNER_MAX_PARITY + 1) * GF_VECTOR_BYTES];
    struct chunks chunks;
    size_t t = inner->t;
    cut_into_chunks(&chunks, row);
    memset(sums + t * GF_VECTOR_BYTES, 0, GF_VECTOR_BYTES);
    for (size_t j = 0; j < t; j++) {
        const struct syndrome_tables *tables = &inner->syndrome[j];
        uint8_t *out = sums + j * GF_VECTOR_BYTES;
        hnc_gf_apply(&out, 1, row->vector ? tables->mixed_row : tables->unit_row, chunks.at,
                     chunks.count, GF_VECTOR_BYTES);
    }
    for (unsigned j = 0; j < t; j++)
        fold(&syndromes[j], inner->syndrome[j].fold, sums + (size_t)j * GF_VECTOR_BYTES);
    uint64_t any = 0;
    for (unsigned j = 0; j < t; j++) {
        if (!row->vector) {
            unsigned index = row->width - 1U;
            syndromes[j].lane[index % SYMBOL_BYTES] ^=
                hnc_gf_alpha(position_of_coefficient(index) * j);
        }
        uint64_t lanes;
        memcpy(&lanes, syndromes[j].lane, SYMBOL_BYTES);
        any |= lanes;
    }
    return any != 0;
}

bool hnc_inner_wide_syndromes(const struct inner *inner, const struct row *row,
                              struct wide_symbol *syndromes)
{
    if (inner->t > SHORT_PARITY)
        return long_syndromes(inner, row, syndromes);
    uint64_t lanes[SHORT_PARITY] = {0};
    if (inner->t)
        hnc_inner_short_syndromes(inner, row, lanes);
    for (size_t j = 0; j < SHORT_PARITY; j++) {
        syndromes[j] = (struct wide_symbol){{0}};
        memcpy(syndromes[j].lane, &lanes[j], SYMBOL_BYTES);
    }
    return lanes[0] || lanes[1];
}

bool hnc_inner_syndromes(const struct inner *inner, const struct row *row, uint8_t *syndromes)
{
    struct wide_symbol wide[INNER_MAX_PARITY];
    bool any = hnc_inner_wide_syndromes(inner, row, wide);
    for (size_t j = 0; j < inner->t; j++)
        memcpy(syndromes + j * SYMBOL_BYTES, wide[j].lane, SYMBOL_BYTES);
    return any;
}

static void long_protect(const struct inner *inner, struct row *row)
{
    struct wide_symbol syndromes[INNER_MAX_PARITY];
    struct wide_symbol parity[INNER_MAX_PARITY];
    const uint8_t *in[INNER_MAX_PARITY];
    uint8_t *out[INNER_MAX_PARITY];
    size_t t = inner->t;
    memset(row->body, 0, t * SYMBOL_BYTES);
    long_syndromes(inner, row, syndromes);
    for (size_t j = 0; j < t; j++) {
        in[j] = syndromes[j].lane;
        out[j] = parity[j].lane;
    }
    hnc_gf_apply(out, t, inner->solve, in, t, GF_VECTOR_BYTES);
    for (size_t j = 0; j < t; j++)
        memcpy(row->body + j * SYMBOL_BYTES, parity[j].lane, SYMBOL_BYTES);
}

void hnc_inner_protect(const struct inner *inner, struct row *row)
{
    if (inner->t > SHORT_PARITY)
        long_protect(inner, row);
    else if (inner->t)
        hnc_inner_short_protect(inner, row);
}
