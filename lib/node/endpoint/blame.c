#include "node/endpoint/blame.h"

#include "code/outer.h"
#include "field/gf.h"
#include "node/endpoint/sink.h"

#include <string.h>

/* The payload of every row of a generation, by index. */
struct truth {
    const uint8_t *payloads[MASK_END];
    size_t lengths[MASK_END];
    unsigned width, r;
    bool vouched; /* if not, `width` may be a lie, and with it the parity rows */
};

static bool is_forged(const struct truth *truth, const struct stored_row *stored, size_t skip)
{
    uint8_t factors[MASK_END] = {0};
    if (stored->row.vector)
        memcpy(factors, stored->row.vector, stored->row.width);
    else
        factors[stored->row.width - 1] = 1;
    for (unsigned i = 0; i < stored->row.width; i++) {
        if (factors[i] && !truth->vouched && (i < truth->r || i >= truth->width))
            return false;
        if (factors[i] && i >= truth->width && !stored->suspect)
            return true;
    }
    uint8_t expected[ROW_BYTES];
    uint8_t *out = expected;
    size_t length = stored->row.length - skip;
    hnc_gf_combine(&out, 1, factors, truth->payloads, truth->lengths, truth->width, ROW_BYTES);
    size_t wrong = hnc_payload_trim(expected, ROW_BYTES) > length;
    for (size_t i = 0; i < length; i++)
        wrong += expected[i] != stored->row.body[skip + i];
    /* A row that is only damaged is still mostly right. */
    return wrong > (stored->suspect ? length / 2 : 0);
}

static bool compare_with_truth(struct row_buffer *buffer)
{
    struct generation *generation = buffer->generation;
    unsigned r = generation_r(generation);
    size_t skip = generation_parity_bytes(generation);
    struct truth truth = {.width = generation->closed, .r = r, .vouched = generation->k};
    size_t longest = 0;
    STORED_EACH (stored, buffer) {
        if (!stored->genuine)
            continue;
        unsigned index = stored->row.width - 1U;
        truth.payloads[index] = stored->row.body + skip;
        truth.lengths[index] = hnc_payload_trim(stored->row.body + skip, stored->row.length - skip);
        longest = HNC_MAX(longest, truth.lengths[index]);
    }
    for (unsigned i = r; i < truth.width; i++)
        if (!truth.payloads[i])
            return false;

    size_t padded = hnc_outer_padded(truth.width, longest);
    uint8_t *space = padded <= ROW_BYTES ? hnc_buffer_take(buffer, r * padded + 1) : NULL;
    uint8_t *parity[HNC_MAX_DIMENSION_PARITY];
    if (!space)
        return false;
    for (unsigned i = 0; i < r; i++) {
        truth.payloads[i] = parity[i] = space + i * padded;
        truth.lengths[i] = padded;
    }
    bool known = hnc_outer_encode(truth.width - r, r, padded, truth.payloads + r, truth.lengths + r,
                                  parity) == HNC_OK;
    STORED_EACH (stored, buffer)
        if (known && !stored->genuine && !stored->forged && is_forged(&truth, stored, skip))
            hnc_sink_blame(buffer, stored);
    hnc_buffer_give(buffer, space, r * padded + 1);
    return known;
}

/*
 * Blames a neighbour when the generation could not be decoded, but only if all the rows that did
 * not open came from it.
 */
static void blame_by_elimination(struct row_buffer *buffer)
{
    struct stored_row *suspect = NULL;
    STORED_EACH (stored, buffer) {
        if (stored->genuine)
            continue;
        if (stored->forged || (suspect && suspect->from != stored->from))
            return;
        suspect = stored;
    }
    if (suspect && !suspect->suspect)
        hnc_sink_blame(buffer, suspect);
}

void hnc_blame(struct row_buffer *buffer)
{
    struct generation *generation = buffer->generation;
    if (!buffer->tainted && !buffer->solving.gains)
        return;
    unsigned units = 0;
    STORED_EACH (stored, buffer)
        units += stored->forged;
    if (!generation->closed || hnc_sink_missing(generation) || !compare_with_truth(buffer)) {
        blame_by_elimination(buffer);
        return;
    }
    unsigned gains = HNC_MAX(units, buffer->solving.gains);
    generation->direction->flow->stats.dimension_gains += HNC_MAX(gains, buffer->trace.forged > 0);
}
