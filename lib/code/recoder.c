/*
 * The public recoder. It keeps a basis of all that it was given: rows whose coding vectors are
 * independent, and up to r residues, which are what was left of a row whose vector was not.
 */
#include "code/flat.h"
#include "field/gf.h"

#include <hnc/node.h>
#include <stdlib.h>
#include <string.h>

struct hnc_recoder {
    const hnc_code *code;
    uint64_t seed;
    struct shelf shelf; /* one row more than are kept, for the row that is being judged */
    struct span span;
    struct mask erased;
    size_t count, residues;
    struct residue {
        const uint8_t *body;
        size_t pivot; /* a byte that is not 0 here, and is 0 in the residues that follow */
    } residue[HNC_MAX_DIMENSION_PARITY];
    const struct row *slots[MASK_END];
    struct row rows[];
};

int hnc_recoder_new(hnc_recoder **recoder, const hnc_code *code, uint64_t seed)
{
    size_t rows = (size_t)code->width + code->r + 1;
    hnc_recoder *made = calloc(1, sizeof(*made) + rows * sizeof(struct row));
    *recoder = NULL;
    if (!made || !hnc_shelf_make(&made->shelf, code, rows)) {
        free(made);
        return HNC_NO_MEMORY;
    }
    made->code = code;
    made->seed = seed;
    *recoder = made;
    return HNC_OK;
}

void hnc_recoder_free(hnc_recoder *recoder)
{
    if (!recoder)
        return;
    hnc_recoder_reset(recoder);
    hnc_shelf_destroy(&recoder->shelf);
    free(recoder);
}

void hnc_recoder_reset(hnc_recoder *recoder)
{
    hnc_span_clear(&recoder->span, &hnc_flat_heap);
    recoder->erased = (struct mask){{0}};
    recoder->count = recoder->residues = 0;
}

/* The first byte of a body that is neither 0 nor erased, or `length`. */
static size_t find_pivot(const uint8_t *body, size_t length, const struct mask *erased)
{
    static const uint8_t zeros[ROW_BYTES];
    if (memcmp(body, zeros, length) == 0)
        return length;
    size_t at = 0;
    while (at < length && (!body[at] || mask_has(erased, (unsigned)(at / SYMBOL_BYTES))))
        at++;
    return at;
}

/* Makes a residue of the newest row, whose vector is `factors` of the slots. False if it is 0. */
static bool keep_residue(hnc_recoder *recoder, uint8_t *factors, const struct mask *erased)
{
    const hnc_code *code = recoder->code;
    uint8_t room[ROW_BYTES];
    struct row rest = hnc_flat_view(code, room);
    unsigned rank = recoder->span.rank;
    factors[rank] = 1;
    hnc_row_combine(&rest, 1, factors, recoder->slots, rank + 1);
    for (size_t i = 0; i < recoder->residues; i++) {
        const struct residue *old = &recoder->residue[i];
        uint8_t factor = hnc_gf_mul(rest.body[old->pivot], hnc_gf_inv(old->body[old->pivot]));
        hnc_gf_mad(rest.body, old->body, factor, code->length);
    }
    size_t pivot = find_pivot(rest.body, code->length, erased);
    if (pivot == code->length)
        return false;

    struct row *row = &recoder->rows[recoder->count];
    *row = hnc_flat_view(code, shelf_at(&recoder->shelf, recoder->count));
    memset(row->vector, 0, code->width);
    memcpy(row->body, rest.body, code->length);
    recoder->residue[recoder->residues++] = (struct residue){row->body, pivot};
    return true;
}

int hnc_recoder_add(hnc_recoder *recoder, const uint8_t *row, const struct hnc_erasures *erasures)
{
    const hnc_code *code = recoder->code;
    struct row *copy = &recoder->rows[recoder->count];
    hnc_flat_copy(code, copy, shelf_at(&recoder->shelf, recoder->count), row, erasures);
    struct mask erased = recoder->erased;
    if (erasures) {
        erased = mask_or(erased, &copy->erased);
        if (mask_count(&erased) > code->t)
            return HNC_UNDECODABLE;
    }

    uint8_t factors[MASK_END];
    unsigned slot = recoder->span.rank;
    hnc_flat_spot_unit(copy);
    recoder->slots[slot] = copy;
    enum span_result result = hnc_span_add(&recoder->span, &hnc_flat_heap, copy, slot, factors);
    if (result == SPAN_NO_MEMORY)
        return HNC_NO_MEMORY;
    if (result == SPAN_DEPENDENT &&
        (recoder->residues == code->r || !keep_residue(recoder, factors, &erased)))
        return 0;
    recoder->erased = erased;
    recoder->count++;
    return 1;
}

int hnc_recoder_emit(hnc_recoder *recoder, uint8_t *const *rows, size_t count,
                     struct hnc_erasures *erasures)
{
    if (!recoder->count)
        return HNC_INVALID;
    hnc_flat_mix(recoder->code, &recoder->seed, rows, count, recoder->rows, recoder->count);
    if (erasures)
        hnc_flat_write_erasures(recoder->code, &recoder->erased, erasures);
    return HNC_OK;
}
