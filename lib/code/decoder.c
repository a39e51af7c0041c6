/*
 * The public decoder. When every row is an inner codeword, elimination reaches every source row,
 * and the rows to spare agree with the result, that result is the answer of all three methods.
 * Anything else goes to code/hybrid.h.
 */
#include "code/flat.h"
#include "code/hybrid.h"
#include "code/outer.h"
#include "field/gf.h"
#include "util/bytes.h"

#include <stdlib.h>
#include <string.h>

#define BATCH 12U /* payloads solved at one time */

struct hnc_decoder {
    const hnc_code *code;
    struct shelf shelf; /* `room` received rows, then the k + r rows that were sent, then a spare */
    size_t room, count;
    bool damaged; /* some row is no inner codeword, and the span has stopped there */
    bool decoded;
    struct span span;
    const uint8_t *slots[MASK_END];    /* the payloads of the span's rows */
    const uint8_t *payloads[MASK_END]; /* of the rows that were sent, by index */
    bool spare[HNC_MAX_DECODER_ROWS];  /* the row's vector added nothing */
    struct row rows[];
};

int hnc_decoder_new(hnc_decoder **decoder, const hnc_code *code, size_t rows)
{
    *decoder = NULL;
    if (rows < code->k || rows > HNC_MAX_DECODER_ROWS)
        return HNC_INVALID;
    hnc_decoder *made = calloc(1, sizeof(*made) + rows * sizeof(struct row));
    if (!made || !hnc_shelf_make(&made->shelf, code, rows + code->width + 1)) {
        free(made);
        return HNC_NO_MEMORY;
    }
    made->code = code;
    made->room = rows;
    *decoder = made;
    return HNC_OK;
}

void hnc_decoder_free(hnc_decoder *decoder)
{
    if (!decoder)
        return;
    hnc_decoder_reset(decoder);
    hnc_shelf_destroy(&decoder->shelf);
    free(decoder);
}

void hnc_decoder_reset(hnc_decoder *decoder)
{
    hnc_span_clear(&decoder->span, &hnc_flat_heap);
    decoder->count = 0;
    decoder->damaged = decoder->decoded = false;
}

int hnc_decoder_add(hnc_decoder *decoder, const uint8_t *row, const struct hnc_erasures *erasures)
{
    const hnc_code *code = decoder->code;
    if (decoder->count == decoder->room)
        return HNC_NO_MEMORY;
    uint8_t *flat = shelf_at(&decoder->shelf, decoder->count);
    struct row *copy = &decoder->rows[decoder->count];
    hnc_flat_copy(code, copy, flat, row, erasures);
    hnc_flat_spot_unit(copy);

    uint8_t syndromes[INNER_MAX_PARITY * SYMBOL_BYTES];
    if (mask_any(&copy->erased) || hnc_inner_syndromes(code->inner, copy, syndromes)) {
        /* The damage may be what made it look like a unit. */
        copy->vector = flat;
        copy->width = (uint16_t)code->width;
        decoder->damaged = true;
    }
    if (!decoder->damaged) {
        unsigned slot = decoder->span.rank;
        enum span_result result = hnc_span_add(&decoder->span, &hnc_flat_heap, copy, slot, NULL);
        if (result == SPAN_NO_MEMORY)
            return HNC_NO_MEMORY;
        decoder->slots[slot] = payload_of(code, copy);
        decoder->spare[decoder->count] = result == SPAN_DEPENDENT;
    }
    decoder->count++;
    return HNC_OK;
}

/* Where the payload of a row that was sent is rebuilt. Index k + r is the spare. */
static uint8_t *room_for(const hnc_decoder *decoder, unsigned index)
{
    return shelf_at(&decoder->shelf, decoder->room + index) + decoder->code->body_at;
}

/* Finds the source payloads, which are all solved. Those that came as they were stay in place. */
static void solve_sources(hnc_decoder *decoder)
{
    const hnc_code *code = decoder->code;
    const struct span *span = &decoder->span;
    uint8_t factors[BATCH * MASK_END];
    uint8_t *out[BATCH];
    size_t count = 0;
    for (unsigned i = code->r; i < code->width; i++) {
        if (mask_has(&span->units, i)) {
            decoder->payloads[i] = decoder->slots[span->slot_of_unit[i]];
        } else {
            hnc_span_solve(span, i, factors + count * span->rank, span->rank);
            decoder->payloads[i] = out[count++] = room_for(decoder, i);
        }
        if (count == BATCH || (count && i + 1 == code->width)) {
            hnc_gf_combine(out, count, factors, decoder->slots, NULL, span->rank, code->padded);
            count = 0;
        }
    }
}

static int rebuild_parity(hnc_decoder *decoder)
{
    const hnc_code *code = decoder->code;
    uint8_t *parity[ROW_MAX_WIDTH];
    for (unsigned i = 0; i < code->r; i++)
        decoder->payloads[i] = parity[i] = room_for(decoder, i);
    return hnc_outer_encode(code->k, code->r, code->padded, decoder->payloads + code->r, NULL,
                            parity);
}

static bool row_agrees(const hnc_decoder *decoder, const struct row *row)
{
    const hnc_code *code = decoder->code;
    uint8_t *sum = room_for(decoder, code->width);
    if (row->vector)
        hnc_gf_combine(&sum, 1, row->vector, decoder->payloads, NULL, code->width, code->padded);
    const uint8_t *expected = row->vector ? sum : decoder->payloads[row->width - 1];
    const uint8_t *received = payload_of(code, row);
    return expected == received || memcmp(expected, received, code->padded) == 0;
}

static bool all_rows_agree(const hnc_decoder *decoder)
{
    /*
     * If the span is just the source rows and the parity rows that came as units, its mixed rows
     * were used up in solving, and agree once those units do.
     */
    struct mask parity = mask_and(mask_below(decoder->code->r), &decoder->span.units);
    bool used_up = decoder->span.rank == decoder->code->k + mask_count(&parity);
    for (size_t i = 0; i < decoder->count; i++) {
        const struct row *row = &decoder->rows[i];
        if (!(row->vector && used_up && !decoder->spare[i]) && !row_agrees(decoder, row))
            return false;
    }
    return true;
}

static bool eliminate(hnc_decoder *decoder)
{
    const hnc_code *code = decoder->code;
    struct mask parity = mask_below(code->r);
    struct mask sources = mask_without(decoder->span.solved, &parity);
    if (decoder->damaged || mask_count(&sources) < code->k)
        return false;
    solve_sources(decoder);
    if (decoder->count == code->k)
        return true;
    return (!code->r || rebuild_parity(decoder) == HNC_OK) && all_rows_agree(decoder);
}

static int decode_fully(hnc_decoder *decoder, enum hnc_method method, uint64_t budget,
                        struct hnc_report *report)
{
    static const enum hybrid_method methods[] = {
        [HNC_INTERSECT] = HYBRID_INTERSECT,
        [HNC_ROWWISE] = HYBRID_ROWWISE,
        [HNC_JOINT] = HYBRID_JOINT,
    };
    const hnc_code *code = decoder->code;
    const struct row *rows[HNC_MAX_DECODER_ROWS];
    uint8_t *source[ROW_MAX_WIDTH];
    for (size_t i = 0; i < decoder->count; i++)
        rows[i] = &decoder->rows[i];
    for (unsigned i = 0; i < code->k; i++)
        decoder->payloads[code->r + i] = source[i] = room_for(decoder, code->r + i);
    struct hybrid_job job = {
        .inner = code->inner,
        .k = code->k,
        .r = code->r,
        .padded = code->padded,
        .rows = rows,
        .count = decoder->count,
        .source = source,
        .budget = budget,
    };
    int status = hnc_hybrid_decode(&job, methods[method]);
    if (status == HNC_OK)
        *report = (struct hnc_report){job.report.dimension_losses, job.report.dimension_gains,
                                      job.report.symbol_errors, job.report.symbol_erasures};
    return status;
}

int hnc_decoder_decode(hnc_decoder *decoder, enum hnc_method method, uint64_t budget,
                       struct hnc_report *report)
{
    struct hnc_report found = {0};
    int status = HNC_OK;
    if ((unsigned)method > HNC_JOINT)
        status = HNC_INVALID;
    else if (decoder->count < decoder->code->k)
        status = HNC_UNDECODABLE;
    else if (eliminate(decoder))
        found.dimension_losses = decoder->code->width - decoder->span.rank;
    else
        status = decode_fully(decoder, method, budget, &found);
    decoder->decoded = status == HNC_OK;
    if (report)
        *report = found;
    return status;
}

const uint8_t *hnc_decoder_payload(const hnc_decoder *decoder, unsigned index)
{
    const hnc_code *code = decoder->code;
    return decoder->decoded && index < code->k ? decoder->payloads[code->r + index] : NULL;
}
