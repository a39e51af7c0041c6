#include "code/row.h"

#include "field/gf.h"
#include "util/bytes.h"

#define BATCH 48U /* outputs at one time */

/* The inputs of a combination, as the kernel wants them. Length 0 stands for "not used". */
struct parts {
    const uint8_t *data[GF_MAX_INPUTS];
    size_t length[GF_MAX_INPUTS];
};

static size_t whole_symbols(size_t bytes)
{
    return (size_t)symbols_of(bytes) * SYMBOL_BYTES;
}

static bool is_used(const uint8_t *column, size_t outputs, size_t inputs)
{
    for (size_t j = 0; j < outputs; j++)
        if (column[j * inputs])
            return true;
    return false;
}

/* The inputs whose vectors are units, and the index of each one's 1. */
struct units {
    size_t count;
    uint16_t input[GF_MAX_INPUTS];
    uint8_t index[GF_MAX_INPUTS];
};

/* Returns a row with the width, length and erasures of the result. */
static struct row gather(struct parts *vectors, struct parts *bodies, struct units *units,
                         const uint8_t *factors, size_t outputs, const struct row *const *in,
                         size_t inputs)
{
    struct mask erased = {{0}};
    uint16_t width = 0;
    uint16_t length = 0;
    units->count = 0;
    for (size_t i = 0; i < inputs; i++) {
        vectors->length[i] = bodies->length[i] = 0;
        if (!is_used(factors + i, outputs, inputs))
            continue;
        const struct row *row = in[i];
        if (row->vector) {
            vectors->data[i] = row->vector;
            vectors->length[i] = whole_symbols(row->width);
        } else {
            units->input[units->count] = (uint16_t)i;
            units->index[units->count++] = (uint8_t)(row->width - 1);
        }
        bodies->data[i] = row->body;
        bodies->length[i] = whole_symbols(row->length);
        width = HNC_MAX(width, row->width);
        length = HNC_MAX(length, row->length);
        if (mask_any(&row->erased))
            erased = mask_or(erased, &row->erased);
    }
    return (struct row){.width = width, .length = length, .erased = erased};
}

static void add_units(uint8_t *restrict vector, const uint8_t *factors, const struct units *units)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < units->count; i++)
        vector[units->index[i]] ^= factors[units->input[i]];
}

void hnc_row_combine(struct row *out, size_t outputs, const uint8_t *factors,
                     const struct row *const *in, size_t inputs)
{
    struct parts vectors;
    struct parts bodies;
    struct units units;
    struct row shape = gather(&vectors, &bodies, &units, factors, outputs, in, inputs);

    for (size_t first = 0; first < outputs; first += BATCH) {
        size_t count = HNC_MIN(outputs - first, BATCH);
        const uint8_t *matrix = factors + first * inputs;
        uint8_t *to_vector[BATCH];
        uint8_t *to_body[BATCH];
        for (size_t j = 0; j < count; j++) {
            shape.vector = to_vector[j] = out[first + j].vector;
            shape.body = to_body[j] = out[first + j].body;
            out[first + j] = shape;
        }
        hnc_gf_combine(to_vector, count, matrix, vectors.data, vectors.length, inputs,
                       whole_symbols(shape.width));
        hnc_gf_combine(to_body, count, matrix, bodies.data, bodies.length, inputs,
                       whole_symbols(shape.length));
        for (size_t j = 0; j < count; j++)
            add_units(to_vector[j], matrix + j * inputs, &units);
    }
}

struct mask hnc_row_positions(const struct row *row)
{
    unsigned vector_symbols = row->vector ? symbols_of(row->width) : 0;
    struct mask below_vector = mask_below(ROW_SYMBOLS - vector_symbols);
    struct mask vector = mask_without(mask_below(ROW_SYMBOLS), &below_vector);
    return mask_or(mask_below(symbols_of(row->length)), &vector);
}

uint8_t *hnc_row_symbol(const struct row *row, unsigned position, unsigned *used)
{
    bool in_body = position < symbols_of(row->length);
    unsigned offset = SYMBOL_BYTES * (in_body ? position : ROW_SYMBOLS - 1 - position);
    unsigned end = in_body ? row->length : row->width;
    *used = HNC_MIN(end - offset, SYMBOL_BYTES);
    return (in_body ? row->body : row->vector) + offset;
}
