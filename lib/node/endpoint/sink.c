#include "node/endpoint/sink.h"

#define MOST_MISSING 64U        /* generations in a gap that are asked for */
#define ELIMINATION_WORK 2048.0 /* of one row against another */

bool hnc_sink_is_credible(const struct generation *generation)
{
    if (generation_is_proven(generation))
        return true;
    const struct known_stream *stream =
        hnc_replay_find(&generation->direction->replay, &generation->key);
    if (stream)
        return key_generation(&generation->key) <= stream->top + NEAR_GENERATIONS;
    return generation_context(generation)->now - generation->direction->replay.opened_at >
           generation->latency;
}

unsigned hnc_sink_missing(const struct generation *generation)
{
    unsigned extent = generation_extent(generation);
    if (!extent)
        return generation->awaited;
    struct mask source = mask_below(generation_r(generation) + extent);
    source = mask_and(source, &generation->opened);
    return extent - mask_count(&source);
}

void hnc_sink_retire(struct generation *generation)
{
    struct known_stream *stream = hnc_replay_find(&generation->direction->replay, &generation->key);
    uint32_t number = key_generation(&generation->key);
    unsigned opened = mask_count(&generation->opened);
    if (!stream || generation->stale || (!opened && !generation->awaited))
        return;
    hnc_replay_retire(stream, number);
    /* Count no loss in the generation at which this exit joined a running stream, or before it. */
    if (number && number <= stream->first)
        return;
    unsigned extent = generation->k;
    if (!extent)
        extent = opened ? mask_last(&generation->opened) + 1 - generation_r(generation) : 1;
    generation->direction->flow->stats.lost += extent - HNC_MIN(opened, extent);
    hnc_residual_add(&generation->direction->residual, extent, opened,
                     generation_context(generation)->now);
}

static void await(const struct generation *later, uint32_t number, unsigned k)
{
    struct generation_key key = later->key;
    key_set_generation(&key, number);
    struct generation *generation = hnc_generation_get(later->direction, &key, later->account);
    if (!generation)
        return;
    hnc_generation_await(generation, k);
    if (k && generation->buffer)
        buffer_add_news(generation->buffer, ALL_INPUTS);
}

/*
 * Marks earlier generations as awaited. The first row to open in a generation proves that they
 * exist, and gives the size of the previous one.
 */
static void look_back(struct known_stream *stream, const struct generation *generation,
                      unsigned previous_k)
{
    uint32_t number = key_generation(&generation->key);
    if (number > stream->top + MOST_MISSING) {
        generation->direction->flow->stats.lost += number - MOST_MISSING - stream->top - 1;
        hnc_replay_raise_top(stream, number - MOST_MISSING);
    }
    for (uint32_t missed = stream->top + 1; missed + 1 < number; missed++)
        await(generation, missed, 0);
    hnc_replay_raise_top(stream, number);
    if (number > stream->first)
        await(generation, number - 1, previous_k);
}

void hnc_sink_blame(struct row_buffer *buffer, struct stored_row *stored)
{
    struct flow *flow = buffer->generation->direction->flow;
    stored->forged = true;
    /* Blame nobody if the key may be wrong or new, since then even genuine rows fail to open. */
    if (!stored->from || hnc_key_source_is_fresh(&flow->settings.keys) ||
        flow->context->now - buffer->generation->direction->replay.opened_at > PEER_TIMEOUT)
        return;
    buffer->trace.forged++;
    stored->from->stats.forged_rows++;
    if (flow->handle != HNC_NONE)
        hnc_context_tell(flow->context, HNC_EVENT_FORGED_ROWS, stored->from->handle, flow->handle,
                         1);
}

static enum opening open_row(struct generation *generation, const struct stored_row *stored,
                             uint8_t *plain, size_t *length, struct stream **stream)
{
    size_t skip = generation_parity_bytes(generation);
    *length = hnc_payload_trim(stored->row.body + skip, stored->row.length - skip);
    return hnc_stream_open(generation, stored->from, stored->row.width - 1U,
                           stored->row.body + skip, *length, plain, stream);
}

static bool is_due(const struct generation *generation, unsigned index)
{
    return !generation->stale && index >= generation_r(generation) &&
           !mask_has(&generation->opened, index);
}

enum opening hnc_sink_deliver(struct generation *generation, struct stored_row *stored)
{
    struct direction *direction = generation->direction;
    unsigned index = stored->row.width - 1U;
    uint8_t plain[ROW_BYTES];
    size_t length = 0;
    struct stream *stream = NULL;
    enum opening opening = open_row(generation, stored, plain, &length, &stream);
    if (opening == NOT_GENUINE)
        hnc_replay_on_failure(&direction->replay);
    if (opening != OPENED)
        return opening;

    hnc_replay_on_opened(&direction->replay, direction->flow->context->now);
    stored->genuine = stored->delivered = true;
    struct opened row = {
        .place = {key_generation(&generation->key), index - generation_r(generation)},
        .previous_k = stored->row.body[generation_parity_bytes(generation) + length - 1],
        .born = stored->born,
        .repaired = stored->repaired,
        .records = plain,
        .length = length - SEAL_BYTES,
    };
    if (!mask_any(&generation->opened))
        look_back(&stream->known, generation, row.previous_k);
    hnc_generation_on_opened(generation, index);
    buffer_add_news(generation->buffer, ALL_INPUTS);
    generation->buffer->trace.repaired += stored->repaired;
    direction->flow->stats.dimension_losses += stored->repaired;
    hnc_deliver(&stream->delivery, &row);
    return OPENED;
}

void hnc_sink_take(struct generation *generation, struct stored_row *stored)
{
    unsigned index = stored->row.width - 1U;
    if (!is_due(generation, index))
        return;
    enum opening opening = hnc_sink_deliver(generation, stored);
    if (opening == OPENED && stored->suspect) {
        /* The payload is genuine, so any damage is in the inner parity. Recompute that. */
        const struct inner *inner =
            hnc_memory_inner(generation_context(generation), key_symbol_parity(&generation->key),
                             peer_budget(stored->from));
        stored->row.erased = (struct mask){{0}};
        stored->suspect = !inner;
        if (inner)
            hnc_inner_protect(inner, &stored->row);
    }
    if (opening == NOT_GENUINE && !stored->suspect) {
        buffer_taint(generation->buffer);
        hnc_sink_blame(generation->buffer, stored);
    }
}

void hnc_sink_check(struct generation *generation, struct stored_row *stored)
{
    uint8_t plain[ROW_BYTES];
    size_t length = 0;
    struct stream *stream = NULL;
    if (stored->genuine || stored->forged || stored->row.width <= generation_r(generation))
        return;
    enum opening opening = open_row(generation, stored, plain, &length, &stream);
    stored->genuine = opening == OPENED;
    if (opening == NOT_GENUINE)
        hnc_sink_blame(generation->buffer, stored);
}

/*
 * Delivers a solved row, which may be NULL, and then keeps or frees it. The row is attributed to
 * `payer`.
 */
static enum opening take_solved(struct row_buffer *buffer, struct stored_row *stored,
                                struct peer *payer)
{
    if (!stored)
        return NOT_TRIED;
    stored->from = payer;
    enum opening opening = hnc_sink_deliver(buffer->generation, stored);
    if (opening == OPENED)
        buffer_add_evidence(buffer, stored);
    else
        hnc_buffer_free_row(buffer, stored);
    return opening;
}

void hnc_sink_solve(struct row_buffer *buffer)
{
    if (!buffer->span.matrix)
        return;
    struct mask solved = mask_without(buffer->span.solved, &buffer->span.units);
    solved = mask_without(solved, &buffer->solving.tried);
    MASK_EACH (index, &solved) {
        if (!is_due(buffer->generation, index))
            continue;
        enum opening opening =
            take_solved(buffer, hnc_buffer_solve(buffer, index), buffer->last_from);
        if (opening != NOT_TRIED)
            mask_set(&buffer->solving.tried, index);
        if (opening == NOT_GENUINE)
            buffer_taint(buffer);
    }
}

static bool is_sound_repair(const struct stored_row *stored, const struct peer *peer)
{
    return stored->from == peer && stored->row.vector && !stored->suspect;
}

void hnc_sink_solve_alone(struct row_buffer *buffer, struct peer *peer)
{
    struct generation *generation = buffer->generation;
    unsigned repairs = 0;
    STORED_EACH (stored, buffer)
        repairs += is_sound_repair(stored, peer);
    if (!repairs || !peer_may(peer, BUDGET_WORK))
        return;
    struct row_subset subset = {0};
    STORED_EACH (stored, buffer)
        if (stored->genuine ||
            (stored->from == peer && !stored->row.vector && !stored->forged && !stored->suspect))
            hnc_subset_add(buffer, &subset, stored);
    STORED_EACH (stored, buffer)
        if (is_sound_repair(stored, peer))
            hnc_subset_add(buffer, &subset, stored);
    double work = (double)repairs * subset.count * ELIMINATION_WORK;
    struct mask solved = mask_without(subset.span.solved, &subset.span.units);
    MASK_EACH (index, &solved) {
        if (!is_due(generation, index))
            continue;
        work += subset.count * ROW_BYTES;
        if (take_solved(buffer, hnc_subset_solve(buffer, &subset, index), peer) != OPENED)
            break;
    }
    budget_spend(&peer->budget, BUDGET_WORK, work);
    hnc_subset_end(buffer, &subset);
}

void hnc_sink_on_gains(struct row_buffer *buffer, unsigned gains)
{
    buffer->solving.gains = HNC_MAX(buffer->solving.gains, gains);
}
