/*
 * The public encoder. Row i of its shelf is the row whose coding vector is the unit at i.
 *
 * A generation has one encoder, whose rows need not be random: those of a Cauchy matrix are never
 * dependent by chance, and their tables serve one generation after another.
 */
#include "code/flat.h"
#include "code/outer.h"
#include "field/gf.h"
#include "util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define BATCH 12U /* Cauchy rows at one time */

struct hnc_encoder {
    const hnc_code *code;
    uint64_t seed;
    struct shelf shelf;
    unsigned added, parity_sent, cauchy_sent;
    struct {
        size_t first, count;
        uint8_t factors[BATCH * ROW_MAX_WIDTH];
        uint8_t *tables;
    } cauchy; /* the last batch */
    struct row rows[];
};

int hnc_encoder_new(hnc_encoder **encoder, const hnc_code *code, uint64_t seed)
{
    hnc_encoder *made = calloc(1, sizeof(*made) + code->width * sizeof(struct row));
    *encoder = NULL;
    if (made)
        made->cauchy.tables =
            aligned_alloc(GF_TABLE_BYTES, (size_t)BATCH * code->width * GF_TABLE_BYTES);
    if (!made || !made->cauchy.tables || !hnc_shelf_make(&made->shelf, code, code->width)) {
        hnc_encoder_free(made);
        return HNC_NO_MEMORY;
    }
    made->code = code;
    made->seed = seed;
    for (unsigned i = 0; i < code->width; i++) {
        made->rows[i] = hnc_flat_view(code, shelf_at(&made->shelf, i));
        made->rows[i].vector[i] = 1;
        hnc_flat_spot_unit(&made->rows[i]);
    }
    *encoder = made;
    return HNC_OK;
}

void hnc_encoder_free(hnc_encoder *encoder)
{
    if (!encoder)
        return;
    hnc_shelf_destroy(&encoder->shelf);
    free(encoder->cauchy.tables);
    free(encoder);
}

void hnc_encoder_reset(hnc_encoder *encoder)
{
    encoder->added = encoder->parity_sent = encoder->cauchy_sent = 0;
}

int hnc_encoder_add(hnc_encoder *encoder, const uint8_t *payload, size_t length,
                    const uint8_t **row)
{
    const hnc_code *code = encoder->code;
    if (encoder->added == code->k || length > code->payload_bytes)
        return HNC_INVALID;
    unsigned index = code->r + encoder->added++;
    uint8_t *to = payload_of(code, &encoder->rows[index]);
    if (length)
        memcpy(to, payload, length);
    if (length < code->payload_bytes)
        memset(to + length, 0, code->payload_bytes - length);
    hnc_inner_protect(code->inner, &encoder->rows[index]);
    *row = shelf_at(&encoder->shelf, index);
    return HNC_OK;
}

static int make_parity(hnc_encoder *encoder)
{
    const hnc_code *code = encoder->code;
    uint8_t *payloads[ROW_MAX_WIDTH];
    for (unsigned i = 0; i < code->width; i++)
        payloads[i] = payload_of(code, &encoder->rows[i]);
    int status = hnc_outer_encode(code->k, code->r, code->padded,
                                  (const uint8_t *const *)payloads + code->r, NULL, payloads);
    for (unsigned i = 0; status == HNC_OK && i < code->r; i++)
        hnc_inner_protect(code->inner, &encoder->rows[i]);
    return status;
}

static void prepare_cauchy(hnc_encoder *encoder, size_t first, size_t count)
{
    size_t width = encoder->code->width;
    if (encoder->cauchy.first == first && encoder->cauchy.count == count)
        return;
    encoder->cauchy.first = first;
    encoder->cauchy.count = count;
    for (size_t j = 0; j < count; j++)
        for (size_t i = 0; i < width; i++)
            encoder->cauchy.factors[j * width + i] = hnc_gf_inv((uint8_t)((width + first + j) ^ i));
    hnc_gf_expand(encoder->cauchy.tables, encoder->cauchy.factors, count, width);
}

/* Writes as many of the rows as make one batch, and returns how many that is. */
static size_t emit_cauchy(hnc_encoder *encoder, uint8_t *const *rows, size_t count)
{
    const hnc_code *code = encoder->code;
    const uint8_t *in[ROW_MAX_WIDTH];
    uint8_t *out[BATCH];
    count = HNC_MIN(count, HNC_MIN(BATCH, 256 - code->width - encoder->cauchy_sent));
    prepare_cauchy(encoder, encoder->cauchy_sent, count);
    encoder->cauchy_sent += (unsigned)count;
    for (size_t i = 0; i < code->width; i++)
        in[i] = encoder->rows[i].body;
    for (size_t j = 0; j < count; j++) {
        out[j] = rows[j] + code->body_at;
        memset(out[j] - SYMBOL_BYTES, 0, SYMBOL_BYTES);
        memcpy(rows[j], encoder->cauchy.factors + j * code->width, code->width);
    }
    size_t length = code->row_bytes - code->body_at;
    if (length >= GF_VECTOR_BYTES)
        hnc_gf_apply(out, count, encoder->cauchy.tables, in, code->width, length);
    else
        hnc_gf_combine(out, count, encoder->cauchy.factors, in, NULL, code->width, length);
    return count;
}

int hnc_encoder_emit(hnc_encoder *encoder, uint8_t *const *rows, size_t count)
{
    const hnc_code *code = encoder->code;
    if (!encoder->added)
        return HNC_INVALID;
    if (encoder->added < code->k) {
        hnc_flat_mix(code, &encoder->seed, rows, count, encoder->rows + code->r, encoder->added);
        return HNC_OK;
    }
    int status = code->r && !encoder->parity_sent ? make_parity(encoder) : HNC_OK;
    if (status != HNC_OK)
        return status;
    for (; count && encoder->parity_sent < code->r; count--)
        memcpy(*rows++, shelf_at(&encoder->shelf, encoder->parity_sent++), code->row_bytes);
    while (count && code->width + encoder->cauchy_sent < 256) {
        size_t done = emit_cauchy(encoder, rows, count);
        rows += done;
        count -= done;
    }
    hnc_flat_mix(code, &encoder->seed, rows, count, encoder->rows, code->width);
    return HNC_OK;
}
