/*
 * Rows as the public API has them, in one piece of a fixed size:
 *
 *   coding vector   k + r bytes, padded to whole symbols
 *   inner parity    8 * t bytes
 *   payload         a multiple of m bytes, padded to whole symbols
 */
#ifndef HNC_CODE_FLAT_H
#define HNC_CODE_FLAT_H

#include "code/inner.h"
#include "code/span.h"

#include <hnc/code.h>

struct hnc_code {
    struct inner *inner;
    unsigned k, r, t;
    unsigned width; /* k + r */
    size_t payload_bytes, padded;
    size_t length;  /* of a body */
    size_t body_at; /* in a row */
    size_t row_bytes;
};

/* Room for flat rows, each with its body on a vector boundary. They start as zeros. */
struct shelf {
    uint8_t *memory;
    size_t first, stride;
};

bool hnc_shelf_make(struct shelf *shelf, const hnc_code *code, size_t rows);
void hnc_shelf_destroy(struct shelf *shelf);

static inline uint8_t *shelf_at(const struct shelf *shelf, size_t number)
{
    return shelf->memory + shelf->first + number * shelf->stride;
}

static inline uint8_t *payload_of(const hnc_code *code, const struct row *row)
{
    return row->body + (size_t)SYMBOL_BYTES * code->t;
}

/* A span's matrix, from malloc(). */
extern const struct span_memory hnc_flat_heap;

/* A mixed row that looks at a flat one. */
struct row hnc_flat_view(const hnc_code *code, uint8_t *flat);

/*
 * Copies a caller's row, and makes `row` its view. Its padding is known to be zero, whatever
 * came.
 */
void hnc_flat_copy(const hnc_code *code, struct row *row, uint8_t *to, const uint8_t *from,
                   const struct hnc_erasures *erasures);

/* Gives a row the cheaper form of a unit vector, if that is what it has. */
void hnc_flat_spot_unit(struct row *row);

/* Writes flat rows that combine the inputs with random factors, none of them 0. */
void hnc_flat_mix(const hnc_code *code, uint64_t *seed, uint8_t *const *out, size_t outputs,
                  const struct row *in, size_t inputs);

/* Between a caller's symbols and positions, for a row that has `vector_symbols` before its body. */
struct mask hnc_flat_read_erasures(const struct hnc_erasures *erasures, unsigned vector_symbols,
                                   unsigned symbols);
void hnc_flat_write_erasures(const hnc_code *code, const struct mask *erased,
                             struct hnc_erasures *erasures);

/* hnc_inner_repair(), with an hnc_status and a report that may be NULL. */
int hnc_flat_repair(const struct inner *inner, struct row *row, struct hnc_report *report);

#endif
