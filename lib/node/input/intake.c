#include "node/input/intake.h"

#include "node/endpoint/sink.h"
#include "node/endpoint/source.h"
#include "node/flow/backpressure.h"
#include "node/flow/entries.h"
#include "node/flow/restart.h"
#include "node/flow/status.h"
#include "node/send/fanout.h"

/* Row buffers for one generation, so that late repair rows cannot keep reviving it. */
#define MOST_BUFFERS 4U

/* Whether a row can still help an exit that forwards nothing to decode the generation. */
static bool may_help_decode(const struct generation *generation, const struct row_header *header)
{
    if (generation->stale)
        return false;
    if (header->flags & ROW_MIXED)
        return !generation->closed || hnc_sink_missing(generation) ||
               (!generation->k && header->width > generation->closed);
    if (generation->buffer)
        return true;
    if (!mask_has(&generation->opened, header->width - 1U))
        return !generation->k || header->width <= generation->closed;
    /*
     * This source row has already opened, from another input. Keep it while decoding may go on,
     * since this input's repair rows may include it.
     */
    return generation->direction->inputs->count > 1 &&
           (!generation->k || hnc_sink_missing(generation));
}

/*
 * Whether to store a row. A relay accepts a new source row even after releasing the generation,
 * since the released rows may have been forged.
 */
static bool is_wanted(const struct generation *generation, size_t input,
                      const struct received_row *row)
{
    const struct direction *direction = generation->direction;
    const struct row_header *header = &row->header;
    if (generation->own)
        return false;
    if (direction->has_sink && !direction->outputs->count)
        return may_help_decode(generation, header);
    if (generation->buffer)
        return true;
    bool missing = direction->has_sink && hnc_sink_missing(generation);
    if (missing && generation->buffers < MOST_BUFFERS)
        return true;
    if (!(header->flags & ROW_MIXED))
        return !hnc_buffer_is_repeat(generation, header,
                                     row->missing ? NULL : row->content + hnc_rows_lead(header));
    return (generation->buffers < MOST_BUFFERS || !(generation->fed_by & input_bit(input))) &&
           (!generation->full || header->width > generation->closed);
}

/*
 * Turns a row whose coding vector is a unit vector into an uncoded row. Parity rows travel with
 * explicit vectors, since the header's width cannot give their index.
 */
static void notice_unit(struct row *row)
{
    unsigned index = 0;
    while (index < row->width && !row->vector[index])
        index++;
    if (index == row->width || row->vector[index] != 1 || mask_any(&row->erased))
        return;
    for (unsigned i = index + 1; i < row->width; i++)
        if (row->vector[i])
            return;
    row->vector = NULL;
    row->width = (uint16_t)(index + 1);
}

/*
 * Removes trailing zeros from a source row, which would lengthen every repair row. A genuine source
 * row ends in a byte that is not 0.
 */
static void trim(const struct generation *generation, struct stored_row *stored)
{
    struct row *row = &stored->row;
    size_t skip = generation_parity_bytes(generation);
    if (row->vector || row->width <= generation_r(generation) || row->body[row->length - 1] ||
        mask_any(&row->erased))
        return;
    /*
     * In a suspect row, keep as many zeros as the inner code can correct, since they may be damage.
     */
    size_t payload =
        hnc_payload_trim(row->body + skip, row->length - skip) + (stored->suspect ? skip / 2 : 0);
    row->length = (uint16_t)HNC_MIN(row->length, skip + HNC_MAX(payload, 1U));
}

/* Returns false if the row is beyond the inner code. A relay that does not check cannot tell. */
static bool check(struct generation *generation, struct stored_row *stored)
{
    struct peer *peer = stored->from;
    unsigned t = key_symbol_parity(&generation->key);
    if (!stored->suspect)
        return true;
    if (peer->settings.verify_header && !generation->direction->has_sink)
        return mask_count(&stored->row.erased) <= t;
    const struct inner *inner = hnc_memory_inner(peer->context, t, peer_budget(peer));
    struct inner_fixes fixes = {0};
    if (!inner || !hnc_inner_repair(inner, &stored->row, &fixes))
        return false;
    hnc_flow_count_fixes(peer, generation->direction, &fixes);
    stored->suspect = false;
    return true;
}

/*
 * Keeps a row for the decoder, and returns whether it did. Each neighbour has its own allowance, so
 * a forger cannot crowd out an honest one.
 */
static bool keep_as_evidence(struct row_buffer *buffer, struct stored_row *stored)
{
    unsigned count = 0;
    for (const struct stored_row *kept = buffer->evidence; kept; kept = kept->next)
        count += kept->from == stored->from && kept->genuine == stored->genuine;
    if (!stored->delivered && (count >= MAX_STORED || buffer->generation->stale))
        return false;
    buffer_add_evidence(buffer, stored);
    return true;
}

static void took(struct row_buffer *buffer, struct stored_row *stored, enum admission admission)
{
    struct generation *generation = buffer->generation;
    struct direction *direction = generation->direction;
    generation_on_progress(generation);
    if (stored->row.vector)
        buffer->trace.mixed_rows++;
    direction->rows++;
    if (direction->has_sink && admission == ADMIT_NEW)
        hnc_sink_solve(buffer);
    else if (!direction->has_sink && admission == ADMIT_NEW)
        direction->flow->stats.dimension_losses += stored->repaired;
    hnc_fanout_take(buffer, NULL);
}

/* Returns whether the row buffer has kept the row. */
static bool place(struct row_buffer *buffer, struct stored_row *stored, bool sound)
{
    struct generation *generation = buffer->generation;
    bool sink = generation->direction->has_sink;
    if (sink && !stored->row.vector)
        hnc_sink_take(generation, stored);
    if (sink && !sound && !stored->genuine)
        return keep_as_evidence(buffer, stored);

    enum admission admission = hnc_buffer_admit(buffer, stored);
    if (sink && admission != ADMIT_NEW && admission != ADMIT_SAME) {
        buffer_taint(buffer);
        if (!stored->row.vector)
            hnc_sink_check(generation, stored);
    }
    if (admission == ADMIT_NEW || admission == ADMIT_CONFLICT) {
        took(buffer, stored, admission);
        return true;
    }
    /*
     * The row is dependent, but keep it as evidence if the span has or may get forged rows. It may
     * still raise the rank of its sender's rows alone.
     */
    return sink &&
           (buffer->tainted || (stored->row.vector && generation->direction->inputs->count > 1 &&
                                mask_count(&buffer->span.solved) < buffer->span.rank)) &&
           keep_as_evidence(buffer, stored);
}

/*
 * Checks a row's age against the others, and resends the rows that were forwarded with too high an
 * age. Later nodes may have dropped them as too old.
 */
static void compare_ages(struct row_buffer *buffer, struct stored_row *stored)
{
    if (stored->born == stored->arrived && !buffer->least_age)
        return;
    struct mask younger = hnc_buffer_compare_ages(buffer, stored);
    if (mask_any(&younger))
        hnc_fanout_repeat(buffer, &younger);
}

static void take(struct generation *generation, size_t input, struct stored_row *stored,
                 const struct row_header *header, bool whole)
{
    struct row_buffer *buffer = generation->buffer;
    bool sound = whole && check(generation, stored);
    /*
     * A relay drops a row beyond the inner code unless it came marked suspect. Its segments passed
     * their tags, so no later node could correct it either.
     */
    bool usable =
        sound || (whole && (generation->direction->has_sink || header->flags & ROW_SUSPECT));
    if (usable && stored->row.vector && !stored->suspect)
        notice_unit(&stored->row);
    if (usable)
        trim(generation, stored);
    if (usable && buffer->transfers)
        compare_ages(buffer, stored);
    if (usable && place(buffer, stored, sound))
        buffer_add_news(buffer, input_bit(input));
    else
        hnc_buffer_free_row(buffer, stored);
}

/*
 * Finds or creates the row's generation, even if it was evicted: the evicted rows may have been
 * junk that an honest neighbour forwarded ahead of the genuine ones. Each source row can readmit
 * the generation once. Mixed rows change as they go round a cycle, so together they can do so only
 * once a second.
 */
static struct generation *generation_for(struct direction *direction, struct peer *peer,
                                         const struct received_row *row)
{
    const struct row_header *header = &row->header;
    struct generation *generation = hnc_generation_get(direction, &header->key, &peer->account);
    if (generation)
        return generation;
    uint64_t token = peer->context->now / SECOND;
    if (!(header->flags & ROW_MIXED) && !row->missing)
        token = hnc_buffer_first_symbol(&header->key, row->content + hnc_rows_lead(header),
                                        header->length);
    return hnc_generation_readmit(direction, &header->key, &peer->account, token);
}

void hnc_intake(struct peer *peer, const struct received_row *row)
{
    const struct row_header *header = &row->header;
    struct direction *direction = hnc_flow_direction(peer->context, key_direction_id(&header->key));
    struct hop *input = direction ? hops_find(direction->inputs, peer) : NULL;
    peer->stats.rows_received++;
    if (!input) {
        hnc_status_unknown_flow(peer, key_direction_id(&header->key));
        return;
    }
    struct hnc_flow_stats *stats = &direction->flow->stats;
    stats->rows_received++;
    peer->context->stats.relayed_rows += direction->flow->owner == FLOW_RELAYED;
    if (peer->context->now - input->reviewed_at >= 4 * MS) {
        input->reviewed_at = peer->context->now;
        hnc_peer_on_row(peer);
        direction_on_traffic(direction, hnc_entries_outputs_of(direction, &header->key));
        if (direction->flow->settings.remote_end)
            hnc_via_paths_on_row(direction->flow->settings.remote_end);
        hnc_status_review(direction, input);
        hnc_backpressure_review(direction, input);
    }
    if (hnc_source_will_send(direction, &header->key))
        return;
    struct generation *generation =
        hnc_restart_refuses(direction, peer, row) ? NULL : generation_for(direction, peer, row);
    if (!generation) {
        stats->dropped++;
        return;
    }
    size_t index = input->index;
    if (!(generation->fed_by & input_bit(index)) && !direction->reply)
        hnc_entries_on_row(input, &header->key);
    bool wanted = is_wanted(generation, index, row);
    generation_on_row(generation, index);
    if (!wanted)
        return;
    memory_use_inner(peer->context->memory, key_symbol_parity(&header->key));
    unsigned extent = generation_extent(generation);
    struct stored_row *stored = hnc_fanout_buffer_create(generation)
                                    ? hnc_buffer_receive_row(generation->buffer, index, header)
                                    : NULL;
    if (!stored) {
        stats->dropped++;
        return;
    }
    bool whole =
        hnc_rows_read_content(row->content, row->missing, header, row->number, &stored->row);
    unsigned age = direction->outputs->count ? hnc_restart_age(row) : header->age;
    /* Every cycle has a node with two inputs. Ageing rows there makes sure that none goes round. */
    stored->born = hnc_restart_birth(peer->context, header, age + (direction->inputs->count > 1));
    stored->repaired = header->repaired;
    stored->suspect = row->loose || header->flags & ROW_SUSPECT || mask_any(&stored->row.erased);
    direction->extent += HNC_MAX(generation_extent(generation), extent) - extent;
    generation_touch(generation);
    take(generation, index, stored, header, whole);
}
