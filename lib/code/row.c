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

/* Returns a row with the width, length and erasures of the result. */
static struct row gather(struct parts *vectors, struct parts *bodies, const uint8_t *factors,
                         size_t outputs, const struct row *const *in, size_t inputs)
{
    struct row shape = {0};
    for (size_t i = 0; i < inputs; i++) {
        vectors->length[i] = bodies->length[i] = 0;
        if (!is_used(factors + i, outputs, inputs))
            continue;
        const struct row *row = in[i];
        vectors->data[i] = row->vector;
        vectors->length[i] = row->vector ? whole_symbols(row->width) : 0;
        bodies->data[i] = row->body;
        bodies->length[i] = whole_symbols(row->length);
        shape.width = HNC_MAX(shape.width, row->width);
        shape.length = HNC_MAX(shape.length, row->length);
        shape.erased = mask_or(shape.erased, &row->erased);
    }
    return shape;
}

static void add_units(uint8_t *vector, const uint8_t *factors, const struct row *const *in,
                      size_t inputs)
{
    for (size_t i = 0; i < inputs; i++)
        if (factors[i] && !in[i]->vector)
            vector[in[i]->width - 1] ^= factors[i];
}

void hnc_row_combine(struct row *out, size_t outputs, const uint8_t *factors,
                     const struct row *const *in, size_t inputs)
{
    struct parts vectors;
    struct parts bodies;
    struct row shape = gather(&vectors, &bodies, factors, outputs, in, inputs);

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
            add_units(to_vector[j], matrix + j * inputs, in, inputs);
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
