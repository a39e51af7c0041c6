/*
 * The span of the coding vectors of a generation's rows, by lazy elimination: only vectors are
 * reduced, and each basis vector remembers which combination of the rows it is. Payloads are
 * touched when a caller wants a row, once, by hnc_row_combine().
 *
 * Callers number their rows ("slots", below 256). While all are unit vectors, adding one takes
 * constant time and no memory beyond the structure.
 */
#ifndef HNC_CODE_SPAN_H
#define HNC_CODE_SPAN_H

#include "code/row.h"

/* Where a span gets its matrix. `give` is told the size that was taken. */
struct span_memory {
    void *context;
    void *(*take)(void *context, size_t bytes);
    void (*give)(void *context, void *block, size_t bytes);
};

/* All zeros is an empty span. Callers may read all but `matrix`. */
struct span {
    unsigned rank;
    struct mask solved; /* indices whose unit vector lies in the span */
    struct mask units;  /* indices that came as unit vectors, before they were solved */
    uint8_t slot_of_unit[256];
    struct span_matrix *matrix; /* the mixed rows, from the first one on */
};

enum span_result {
    SPAN_NEW,       /* the rank grew, and `slot` is now part of the span */
    SPAN_DEPENDENT, /* the span is unchanged */
    SPAN_NO_MEMORY, /* the span is unchanged */
};

/*
 * Offers the vector of `row` as `slot`, which is above every slot taken so far. If it is
 * dependent, factors[0 ... slot - 1] become the combination of earlier slots with that vector.
 * `factors` may be NULL.
 */
enum span_result hnc_span_add(struct span *span, const struct span_memory *memory,
                              const struct row *row, unsigned slot, uint8_t *factors);

/* For an index in `solved`: factors[0 ... slots - 1] combine the slots into its unit vector. */
void hnc_span_solve(const struct span *span, unsigned index, uint8_t *factors, unsigned slots);

/* Gives the matrix back and empties the span. */
void hnc_span_clear(struct span *span, const struct span_memory *memory);

#endif
