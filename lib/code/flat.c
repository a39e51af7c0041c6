#include "code/flat.h"

#include "code/outer.h"
#include "field/gf.h"
#include "util/bytes.h"
#include "util/random.h"

#include <endian.h>
#include <hnc/node.h>
#include <stdlib.h>
#include <string.h>

#define MIX_BATCH 12U
#define MAX_INPUTS (ROW_MAX_WIDTH + HNC_MAX_DIMENSION_PARITY)

static size_t round_up(size_t bytes, size_t unit)
{
    return divide_up(bytes, unit) * unit;
}

int hnc_code_new(hnc_code **code, unsigned k, unsigned r, unsigned t, size_t payload_bytes)
{
    *code = NULL;
    if (!k || r > HNC_MAX_DIMENSION_PARITY || k > ROW_MAX_WIDTH - r || t > INNER_MAX_PARITY ||
        !payload_bytes || payload_bytes > HNC_MAX_ROW_BYTES)
        return HNC_INVALID;
    hnc_code shape = {.k = k, .r = r, .t = t, .width = k + r, .payload_bytes = payload_bytes};
    shape.padded = hnc_outer_padded(shape.width, payload_bytes);
    shape.length = (size_t)SYMBOL_BYTES * t + shape.padded;
    shape.body_at = round_up(shape.width, SYMBOL_BYTES);
    shape.row_bytes = shape.body_at + round_up(shape.length, SYMBOL_BYTES);
    if (!row_fits(shape.width, shape.length))
        return HNC_INVALID;

    shape.inner = hnc_inner_make(t);
    *code = shape.inner ? malloc(sizeof(shape)) : NULL;
    if (!*code) {
        hnc_inner_destroy(shape.inner);
        return HNC_NO_MEMORY;
    }
    **code = shape;
    return HNC_OK;
}

void hnc_code_free(hnc_code *code)
{
    if (code)
        hnc_inner_destroy(code->inner);
    free(code);
}

size_t hnc_code_row_bytes(const hnc_code *code)
{
    return code->row_bytes;
}

int hnc_code_repair(const hnc_code *code, uint8_t *row, const struct hnc_erasures *erasures,
                    struct hnc_report *report)
{
    uint8_t copy[ROW_BYTES];
    struct row view;
    hnc_flat_copy(code, &view, copy, row, erasures);
    int status = hnc_flat_repair(code->inner, &view, report);
    if (status == HNC_OK)
        memcpy(row, copy, code->row_bytes);
    return status;
}

int hnc_flat_repair(const struct inner *inner, struct row *row, struct hnc_report *report)
{
    struct inner_fixes fixes = {0};
    bool repaired = hnc_inner_repair(inner, row, &fixes);
    if (report)
        *report = (struct hnc_report){0, 0, fixes.errors, fixes.erasures};
    return repaired ? HNC_OK : HNC_UNDECODABLE;
}

bool hnc_shelf_make(struct shelf *shelf, const hnc_code *code, size_t rows)
{
    shelf->stride = round_up(code->row_bytes, GF_VECTOR_BYTES);
    shelf->memory = calloc(rows * shelf->stride + GF_VECTOR_BYTES, 1);
    size_t body = (uintptr_t)shelf->memory + code->body_at;
    shelf->first = round_up(body, GF_VECTOR_BYTES) - body;
    return shelf->memory != NULL;
}

void hnc_shelf_destroy(struct shelf *shelf)
{
    free(shelf->memory);
}

static void *take(void *context, size_t bytes)
{
    (void)context;
    return malloc(bytes);
}

static void give(void *context, void *block, size_t bytes)
{
    (void)context;
    (void)bytes;
    free(block);
}

const struct span_memory hnc_flat_heap = {.take = take, .give = give};

struct row hnc_flat_view(const hnc_code *code, uint8_t *flat)
{
    struct row row = {.width = (uint16_t)code->width, .length = (uint16_t)code->length};
    row.vector = flat;
    row.body = flat + code->body_at;
    return row;
}

/* Copies the symbol in which `length` bytes end, with zeros for the rest of it. */
static void copy_last_symbol(uint8_t *to, const uint8_t *from, size_t length)
{
    static const uint8_t keep[2 * SYMBOL_BYTES] = {255, 255, 255, 255, 255, 255, 255, 255};
    size_t last = (length - 1) / SYMBOL_BYTES * SYMBOL_BYTES;
    uint64_t symbol;
    uint64_t mask;
    memcpy(&symbol, from + last, SYMBOL_BYTES);
    memcpy(&mask, keep + SYMBOL_BYTES - (length - last), SYMBOL_BYTES);
    symbol &= mask;
    memcpy(to + last, &symbol, SYMBOL_BYTES);
}

void hnc_flat_copy(const hnc_code *code, struct row *row, uint8_t *to, const uint8_t *from,
                   const struct hnc_erasures *erasures)
{
    *row = hnc_flat_view(code, to);
    memcpy(to, from, code->row_bytes);
    copy_last_symbol(to, from, code->width);
    copy_last_symbol(to + code->body_at, from + code->body_at, code->length);
    if (erasures)
        row->erased =
            hnc_flat_read_erasures(erasures, symbols_of(code->width), symbols_of(code->row_bytes));
}

void hnc_flat_spot_unit(struct row *row)
{
    size_t ones = 0;
    size_t index = 0;
    for (size_t at = 0; at < row->width; at += SYMBOL_BYTES) {
        uint64_t symbol;
        memcpy(&symbol, row->vector + at, SYMBOL_BYTES);
        if (!symbol)
            continue;
        unsigned above = (unsigned)__builtin_clzll(be64toh(symbol));
        if (ones++ || symbol & (symbol - 1) || above % 8 != 7)
            return;
        index = at + above / 8;
    }
    if (ones) {
        row->width = (uint16_t)(index + 1);
        row->vector = NULL;
    }
}

/* Writes up to 7 bytes more than `count`. A 0 becomes a 1. */
static void random_factors(uint64_t *seed, uint8_t *factors, size_t count)
{
    const uint64_t low = UINT64_C(0x7f7f7f7f7f7f7f7f);
    for (size_t i = 0; i < count; i += sizeof(uint64_t)) {
        uint64_t bytes = random_next(seed);
        uint64_t zeros = ~(((bytes & low) + low) | bytes | low);
        bytes = htole64(bytes | zeros >> 7);
        memcpy(factors + i, &bytes, sizeof(bytes));
    }
}

void hnc_flat_mix(const hnc_code *code, uint64_t *seed, uint8_t *const *out, size_t outputs,
                  const struct row *in, size_t inputs)
{
    const struct row *terms[MAX_INPUTS];
    uint8_t factors[MIX_BATCH * MAX_INPUTS + 7];
    struct row sums[MIX_BATCH];
    for (size_t i = 0; outputs && i < inputs; i++)
        terms[i] = &in[i];
    for (size_t first = 0; first < outputs; first += MIX_BATCH) {
        size_t count = HNC_MIN(outputs - first, MIX_BATCH);
        for (size_t j = 0; j < count; j++) {
            sums[j] = hnc_flat_view(code, out[first + j]);
            memset(sums[j].vector, 0, code->body_at); /* the inputs may all be narrower */
        }
        random_factors(seed, factors, count * inputs);
        hnc_row_combine(sums, count, factors, terms, inputs);
    }
}

static void mark(struct hnc_erasures *erasures, size_t symbol)
{
    erasures->bits[symbol / 8] |= (uint8_t)(1U << symbol % 8);
}

int hnc_erase(struct hnc_erasures *erasures, size_t offset, size_t length)
{
    if (offset > HNC_MAX_ROW_BYTES || length > HNC_MAX_ROW_BYTES - offset)
        return HNC_INVALID;
    for (size_t i = offset / SYMBOL_BYTES; length && i < symbols_of(offset + length); i++)
        mark(erasures, i);
    return HNC_OK;
}

static unsigned position_of_symbol(unsigned symbol, unsigned vector_symbols)
{
    return symbol < vector_symbols ? ROW_SYMBOLS - 1 - symbol : symbol - vector_symbols;
}

struct mask hnc_flat_read_erasures(const struct hnc_erasures *erasures, unsigned vector_symbols,
                                   unsigned symbols)
{
    struct mask erased = {{0}};
    for (unsigned byte = 0; erasures && byte < sizeof(erasures->bits); byte++)
        for (unsigned bits = erasures->bits[byte], i = 8 * byte; bits; bits >>= 1, i++)
            if (bits & 1 && i < symbols)
                mask_set(&erased, position_of_symbol(i, vector_symbols));
    return erased;
}

void hnc_flat_write_erasures(const hnc_code *code, const struct mask *erased,
                             struct hnc_erasures *erasures)
{
    memset(erasures, 0, sizeof(*erasures));
    for (unsigned i = 0; mask_any(erased) && i < symbols_of(code->row_bytes); i++)
        if (mask_has(erased, position_of_symbol(i, symbols_of(code->width))))
            mark(erasures, i);
}
