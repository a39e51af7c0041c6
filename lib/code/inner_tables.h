/* What the parts of the inner code share: inner.c encodes, and inner_repair.c decodes. */
#ifndef HNC_CODE_INNER_TABLES_H
#define HNC_CODE_INNER_TABLES_H

#include "code/inner.h"
#include "field/gf.h"

#include <stdalign.h>

#define CHUNK_SYMBOLS (GF_VECTOR_BYTES / SYMBOL_BYTES)
#define BODY_CHUNKS 32U
#define VECTOR_CHUNKS 4U
#define SHORT_PARITY 2U /* the most that inner_short.c handles */

/* One symbol at the start of a whole vector, which is the least that the kernel works on. */
struct wide_symbol {
    alignas(GF_VECTOR_BYTES) uint8_t lane[GF_VECTOR_BYTES];
};

/* Expanded factors of syndrome j. */
struct syndrome_tables {
    uint8_t unit_row[BODY_CHUNKS * GF_TABLE_BYTES];                    /* alpha^(8 * chunk * j) */
    uint8_t mixed_row[(VECTOR_CHUNKS + BODY_CHUNKS) * GF_TABLE_BYTES]; /* from chunk -4 on */
    uint8_t fold[CHUNK_SYMBOLS * GF_TABLE_BYTES];                      /* alpha^(symbol * j) */
};

struct inner {
    unsigned t;
    uint8_t *solve;  /* expanded: t syndromes to the t parity symbols that cancel them */
    uint8_t *pairs;  /* the tables of inner_short.c */
    uint8_t *powers; /* alpha^(p * i) at 256 * i + p, for i up to t / 2 */
    alignas(GF_VECTOR_BYTES) struct syndrome_tables syndrome[];
};

/* Writes the t syndromes of a row, given room for SHORT_PARITY or more. True if any is not 0. */
bool hnc_inner_wide_syndromes(const struct inner *inner, const struct row *row,
                              struct wide_symbol *syndromes);

size_t hnc_inner_short_bytes(void);
void hnc_inner_short_expand(uint8_t *pairs);

/* For t from 1 to SHORT_PARITY. A syndrome is its 8 lanes, and is 0 beyond the first t. */
void hnc_inner_short_syndromes(const struct inner *inner, const struct row *row,
                               uint64_t syndromes[SHORT_PARITY]);
void hnc_inner_short_protect(const struct inner *inner, struct row *row);

#endif
