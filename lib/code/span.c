/*
 * The basis is the unit vectors in `units` and the lines of a matrix, in reduced echelon form: a
 * line is 1 at its own pivot, and 0 at the other pivots and at every unit. So the unit vector of a
 * pivot lies in the span exactly when its line has nothing else. Only mixed rows add lines.
 */
#include "code/span.h"

#include "field/gf.h"
#include "util/bytes.h"

#include <string.h>

#define FIRST_LINES 8U

/* A line is `columns` coefficients, then the `columns` factors that make it from the slots. */
struct span_matrix {
    size_t lines, capacity, columns;
    uint8_t data[]; /* `capacity` lines, then the pivot of each */
};

/* A line outside the matrix, with room for any size. */
struct line {
    uint8_t vector[MASK_END], factors[MASK_END];
};

static size_t matrix_bytes(size_t capacity, size_t columns)
{
    return sizeof(struct span_matrix) + capacity * (2 * columns + 1);
}

static uint8_t *line_at(struct span_matrix *matrix, size_t line)
{
    return matrix->data + 2 * matrix->columns * line;
}

static uint8_t *pivots_of(struct span_matrix *matrix)
{
    return line_at(matrix, matrix->capacity);
}

/* The first coefficient that is not 0, or `columns`, which is a multiple of 8. */
static size_t first_coefficient(const uint8_t *vector, size_t columns)
{
    static const uint8_t zeros[8];
    size_t i = 0;
    while (i < columns && memcmp(vector + i, zeros, sizeof(zeros)) == 0)
        i += sizeof(zeros);
    while (i < columns && !vector[i])
        i++;
    return i;
}

static void give_back(struct span_matrix *matrix, const struct span_memory *memory)
{
    if (matrix)
        memory->give(memory->context, matrix, matrix_bytes(matrix->capacity, matrix->columns));
}

/* Makes room for `extra` more lines, and for `columns` coefficients and slots in each. */
static bool reserve(struct span *span, const struct span_memory *memory, size_t extra,
                    size_t columns)
{
    struct span_matrix *old = span->matrix;
    struct span_matrix size = old ? *old : (struct span_matrix){.capacity = FIRST_LINES};
    bool full = size.lines + extra > size.capacity;
    if (old && !full && columns <= size.columns)
        return true;
    size.capacity *= full ? 2 : 1;
    size.columns = HNC_MAX(size.columns, whole_vectors(columns));

    struct span_matrix *matrix =
        memory->take(memory->context, matrix_bytes(size.capacity, size.columns));
    if (!matrix)
        return false;
    *matrix = size;
    for (size_t i = 0; old && i < old->lines; i++) {
        uint8_t *line = line_at(matrix, i);
        memset(line, 0, 2 * size.columns);
        memcpy(line, line_at(old, i), old->columns);
        memcpy(line + size.columns, line_at(old, i) + old->columns, old->columns);
        pivots_of(matrix)[i] = pivots_of(old)[i];
    }
    give_back(old, memory);
    span->matrix = matrix;
    return true;
}

static void note_if_solved(struct span *span, size_t number)
{
    struct span_matrix *matrix = span->matrix;
    uint8_t *line = line_at(matrix, number);
    uint8_t pivot = pivots_of(matrix)[number];
    line[pivot] = 0;
    if (first_coefficient(line, matrix->columns) == matrix->columns)
        mask_set(&span->solved, pivot);
    line[pivot] = 1;
}

/* Gives a pivot to a line that is 0 at the others but not all 0, and clears it from the rest. */
static void choose_pivot(struct span *span, size_t number)
{
    struct span_matrix *matrix = span->matrix;
    uint8_t *line = line_at(matrix, number);
    size_t pivot = first_coefficient(line, matrix->columns);
    uint8_t inverse = hnc_gf_inv(line[pivot]);
    pivots_of(matrix)[number] = (uint8_t)pivot;

    uint8_t *targets[MASK_END];
    uint8_t factors[MASK_END];
    uint8_t numbers[MASK_END];
    size_t count = 0;
    for (size_t i = 0; i < matrix->lines; i++) {
        uint8_t *target = line_at(matrix, i);
        if (!target[pivot])
            continue;
        /* The line itself is scaled in the same pass: x + (1 + c) * x = c * x. */
        factors[count] = i == number ? inverse ^ 1 : hnc_gf_mul(target[pivot], inverse);
        targets[count] = target;
        numbers[count++] = (uint8_t)i;
    }
    uint8_t copy[2 * MASK_END];
    memcpy(copy, line, 2 * matrix->columns);
    hnc_gf_spread(targets, count, factors, copy, 2 * matrix->columns);
    for (size_t i = 0; i < count; i++)
        note_if_solved(span, numbers[i]);
}

/* Subtracts a new unit vector from every line that has it. */
static void clear_column(struct span *span, unsigned index, unsigned slot)
{
    struct span_matrix *matrix = span->matrix;
    for (size_t i = 0; i < matrix->lines; i++) {
        uint8_t *line = line_at(matrix, i);
        if (!line[index])
            continue;
        line[matrix->columns + slot] = line[index];
        line[index] = 0;
        if (pivots_of(matrix)[i] == index) {
            choose_pivot(span, i); /* no other line has this column */
            return;
        }
        note_if_solved(span, i);
    }
}

static enum span_result add_unit(struct span *span, const struct span_memory *memory,
                                 unsigned index, unsigned slot, uint8_t *factors)
{
    if (mask_has(&span->solved, index)) {
        if (factors)
            hnc_span_solve(span, index, factors, slot);
        return SPAN_DEPENDENT;
    }
    if (span->matrix && index < span->matrix->columns) {
        if (!reserve(span, memory, 0, slot + 1))
            return SPAN_NO_MEMORY;
        clear_column(span, index, slot);
    }
    mask_set(&span->units, index);
    mask_set(&span->solved, index);
    span->slot_of_unit[index] = (uint8_t)slot;
    span->rank++;
    return SPAN_NEW;
}

static void add_bytes(uint8_t *restrict to, const uint8_t *restrict from, size_t vectors)
{
    for (size_t i = 0; i < vectors * GF_VECTOR_BYTES; i++)
        to[i] ^= from[i];
}

/* In reduced form, the multiple of each line to subtract is known before any is subtracted. */
static void subtract_lines(struct span_matrix *matrix, struct line *rest)
{
    const uint8_t *lines[MASK_END];
    uint8_t factors[MASK_END];
    size_t count = 0;
    for (size_t i = 0; i < matrix->lines; i++) {
        factors[count] = rest->vector[pivots_of(matrix)[i]];
        lines[count] = line_at(matrix, i);
        count += factors[count] != 0;
    }
    uint8_t sum[2 * MASK_END];
    uint8_t *out = sum;
    hnc_gf_combine(&out, 1, factors, lines, NULL, count, 2 * matrix->columns);
    add_bytes(rest->vector, sum, matrix->columns / GF_VECTOR_BYTES);
    add_bytes(rest->factors, sum + matrix->columns, matrix->columns / GF_VECTOR_BYTES);
}

/* What is left of a mixed row's vector outside the span, and the slots that were subtracted. */
static void reduce(const struct span *span, const struct row *row, struct line *rest)
{
    memset(rest, 0, sizeof(*rest));
    for (unsigned i = 0; i < row->width; i++) {
        if (mask_has(&span->units, i))
            rest->factors[span->slot_of_unit[i]] = row->vector[i];
        else
            rest->vector[i] = row->vector[i];
    }
    if (span->matrix)
        subtract_lines(span->matrix, rest);
}

enum span_result hnc_span_add(struct span *span, const struct span_memory *memory,
                              const struct row *row, unsigned slot, uint8_t *factors)
{
    if (!row->vector)
        return add_unit(span, memory, row->width - 1U, slot, factors);

    struct line rest;
    reduce(span, row, &rest);
    size_t columns = span->matrix ? span->matrix->columns : 0;
    columns = HNC_MAX(columns, (size_t)SYMBOL_BYTES * symbols_of(row->width));
    if (first_coefficient(rest.vector, columns) == columns) {
        if (factors)
            memcpy(factors, rest.factors, slot);
        return SPAN_DEPENDENT;
    }
    if (!reserve(span, memory, 1, HNC_MAX(row->width, slot + 1)))
        return SPAN_NO_MEMORY;

    struct span_matrix *matrix = span->matrix;
    uint8_t *line = line_at(matrix, matrix->lines++);
    rest.factors[slot] = 1;
    memcpy(line, rest.vector, matrix->columns);
    memcpy(line + matrix->columns, rest.factors, matrix->columns);
    choose_pivot(span, matrix->lines - 1);
    span->rank++;
    return SPAN_NEW;
}

void hnc_span_solve(const struct span *span, unsigned index, uint8_t *factors, unsigned slots)
{
    memset(factors, 0, slots);
    if (mask_has(&span->units, index)) {
        factors[span->slot_of_unit[index]] = 1;
        return;
    }
    struct span_matrix *matrix = span->matrix;
    size_t number = 0;
    while (pivots_of(matrix)[number] != index)
        number++;
    memcpy(factors, line_at(matrix, number) + matrix->columns, HNC_MIN(slots, matrix->columns));
}

void hnc_span_clear(struct span *span, const struct span_memory *memory)
{
    give_back(span->matrix, memory);
    memset(span, 0, sizeof(*span));
}
