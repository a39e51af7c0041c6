#include "node/send/encode.h"

#include "node/flow/reachability.h"
#include "node/peer/keepalive.h"
#include "node/send/repair_policy.h"
#include "util/random.h"

#include <string.h>

#define HOPELESS UINT16_MAX

/* What a row on its way out inherits from the rows in it. */
struct origin {
    uint64_t born;
    unsigned width, length;
    bool repaired, suspect, erased;
};

static void inherit(struct origin *origin, const struct stored_row *stored)
{
    origin->born = HNC_MIN(origin->born, stored->born);
    origin->width = HNC_MAX(origin->width, stored->row.width);
    origin->length = HNC_MAX(origin->length, stored->row.length);
    origin->suspect |= stored->suspect;
    origin->erased |= stored->suspect && mask_any(&stored->row.erased);
}

static struct row_header header_for(const struct transfer *transfer, const struct origin *origin,
                                    unsigned flags)
{
    const struct generation *generation = transfer->buffer->generation;
    unsigned r = generation_r(generation);
    unsigned width = origin->width;
    if (width <= r)
        flags |= ROW_MIXED;
    /*
     * An explicit coding vector is padded to the closed width, which tells the receiver where the
     * generation ends.
     */
    if (flags == ROW_MIXED && width <= generation->closed &&
        row_fits(generation->closed, origin->length))
        width = generation->closed;
    flags |= width == generation->closed ? ROW_CLOSED : 0;
    flags |= (origin->suspect ? ROW_SUSPECT : 0) | (origin->erased ? ROW_ERASURES : 0);
    uint64_t age = generation_context(generation)->now - origin->born;
    return (struct row_header){
        .key = generation->key,
        .width = (uint8_t)HNC_MAX(width, r + 1),
        .repaired = origin->repaired,
        .age = (uint8_t)(age ? hnc_age_encode(age, generation->latency) : 0),
        .flags = (uint8_t)flags,
        .length = (uint16_t)origin->length,
    };
}

static struct row_cut cut_for(const struct path *path, const struct row_header *header)
{
    return hnc_rows_cut(header, path_room(path) - FRAME_BYTES);
}

static unsigned row_kind(const struct path *path)
{
    bool loose = path->peer->settings.verify_header &&
                 (!path->peer->settings.feedback || path->psk.flags & HELLO_TAKES_LOOSE);
    return FRAME_ROW | (loose ? FRAME_LOOSE : 0);
}

static void write_content(uint8_t *to, const struct row_header *header, const struct row *row)
{
    hnc_rows_write_lead(to, header, row);
    memcpy(to + hnc_rows_lead(header), row->body, header->length);
}

static bool send_whole(struct path *path, const struct row_header *header, const struct row *row,
                       const struct row_cut *cut, struct sent_packet packet)
{
    size_t length = FRAME_BYTES + hnc_rows_part_bytes(cut, 0);
    uint8_t *data = hnc_path_begin(path, length);
    size_t start = FRAME_BYTES + hnc_rows_write_head(data + FRAME_BYTES, header, cut, 0);
    write_content(data + start, header, row);
    return hnc_path_seal(path, data, length, row_kind(path), packet);
}

static bool send_segments(struct path *path, const struct row_header *header, const struct row *row,
                          const struct row_cut *cut, struct sent_packet last)
{
    uint8_t content[CONTENT_MAX_BYTES];
    bool tracked = false;
    write_content(content, header, row);
    for (unsigned part = 0; part < cut->parts; part++) {
        size_t length = FRAME_BYTES + hnc_rows_part_bytes(cut, part);
        uint8_t *data = hnc_path_begin(path, length);
        size_t start = FRAME_BYTES + hnc_rows_write_head(data + FRAME_BYTES, header, cut, part);
        memcpy(data + start, content + part * cut->piece, length - start);
        struct sent_packet packet = {.kind = PACKET_SEGMENT, .urgency = last.urgency};
        tracked = hnc_path_seal(path, data, length, row_kind(path) | FRAME_SEGMENT,
                                part + 1 == cut->parts ? last : packet);
    }
    return tracked;
}

static size_t send_row(struct transfer *transfer, struct path *path,
                       const struct row_header *header, const struct row *row,
                       struct sent_packet packet, bool first)
{
    struct peer *peer = transfer->hop->peer;
    const struct generation *generation = transfer->buffer->generation;
    uint64_t before = peer->stats.bytes_sent;
    struct row_cut cut = cut_for(path, header);
    unsigned t = key_symbol_parity(&header->key);
    unsigned spare = t - (header->flags & ROW_ERASURES ? HNC_MIN(t, mask_count(&row->erased)) : 0);
    packet.owner = &transfer->owner;
    bool defer = packet.kind == PACKET_ROW && !packet.attempt && cut.parts == 1 &&
                 generation->direction->outputs->count == 1 &&
                 !generation->direction->flow->settings.ordered &&
                 hnc_keepalive_may_defer(path, cut.content, generation->latency * 5 / 4);
    packet.urgency =
        (uint8_t)(defer ? URGENCY_NONE : hnc_policy_urgency(path, generation->latency));
    packet.spare = (uint8_t)HNC_MIN((size_t)spare * SYMBOL_BYTES / cut.piece, cut.parts - 1);
    transfer->in_flight += cut.parts == 1 ? send_whole(path, header, row, &cut, packet)
                                          : send_segments(path, header, row, &cut, packet);

    size_t bytes = (size_t)(peer->stats.bytes_sent - before);
    hnc_path_on_row(path, bytes, cut.parts, packet.spare, first);
    reachability_on_row_sent(transfer->hop);
    if (first)
        generation->direction->flow->stats.rows_forwarded += !generation->own;
    else
        transfer->buffer->trace.repair_rows_sent++;
    return bytes;
}

static size_t send_held(struct transfer *transfer, struct path *path,
                        const struct stored_row *stored, struct sent_packet packet, bool first)
{
    struct origin origin = {.born = HNC_NEVER, .repaired = stored->repaired || !first};
    inherit(&origin, stored);
    struct row_header header = header_for(transfer, &origin, stored->row.vector ? ROW_MIXED : 0);
    return send_row(transfer, path, &header, &stored->row, packet, first);
}

size_t hnc_encode_row(struct transfer *transfer, struct path *path, unsigned number,
                      unsigned attempt)
{
    struct sent_packet packet = {
        .kind = PACKET_ROW,
        .mark = (uint8_t)number,
        .attempt = (uint8_t)attempt,
    };
    return send_held(transfer, path, transfer->buffer->rows[number], packet, attempt == 0);
}

/*
 * Returns whether a suspect row, one that crossed a link unchecked, can be mixed into a repair row.
 * A repair row inherits the damage of all its inputs, which `load` sums. If the sum would exceed
 * 3/4 of the inner code's parity, the row is corrected first.
 */
static bool can_bear(struct generation *generation, struct stored_row *stored, unsigned *load)
{
    unsigned t = key_symbol_parity(&generation->key);
    if (stored->weighed && (stored->load == HOPELESS || *load + stored->load <= 3 * t / 4)) {
        *load += stored->load == HOPELESS ? 0 : stored->load;
        return stored->load != HOPELESS;
    }
    const struct inner *inner =
        hnc_memory_inner(generation_context(generation), t, peer_budget(stored->from));
    if (!inner)
        return true;
    uint8_t vector[MASK_END];
    uint8_t body[ROW_BYTES];
    struct row copy = stored->row;
    size_t body_bytes = (size_t)SYMBOL_BYTES * symbols_of(copy.length);
    size_t vector_bytes = (size_t)SYMBOL_BYTES * symbols_of(copy.width);
    copy.body = memcpy(body, copy.body, body_bytes);
    copy.vector = copy.vector ? memcpy(vector, copy.vector, vector_bytes) : NULL;
    struct inner_fixes fixes = {0};
    bool sound = hnc_inner_repair(inner, &copy, &fixes);
    stored->weighed = true;
    stored->load = sound ? (uint16_t)(2 * fixes.errors + fixes.erasures) : HOPELESS;
    if (sound && *load + stored->load > 3 * t / 4) {
        memcpy(stored->row.body, body, body_bytes);
        if (stored->row.vector)
            memcpy(stored->row.vector, vector, vector_bytes);
        stored->row.erased = copy.erased;
        stored->load = 0;
        hnc_flow_count_fixes(stored->from, generation->direction, &fixes);
    }
    *load += sound ? stored->load : 0;
    return sound;
}

static struct mask rows_to_combine(const struct transfer *transfer, enum packet_kind kind)
{
    if (kind == PACKET_BLOCK_REPAIR)
        return hnc_transfer_eligible(transfer);
    /*
     * Window repair normally leaves out acked rows, which is cheaper and keeps their damage out of
     * the mix.
     */
    struct mask below = mask_below(transfer->window_end);
    bool all = transfer->hop->peer->settings.redundancy > 0;
    /*
     * Mix all rows of a generation that has grown long, so that the vector can be seeded. Its rows
     * leave no room for an explicit vector.
     */
    all |= transfer->window_end > POLICY_USUAL_GENERATION && transfer->mode == TRANSFER_ALL;
    return mask_and(all ? transfer->given : hnc_transfer_unconfirmed(transfer), &below);
}

/* Lists the rows to mix. Returns how many, and whether they are just the first source rows. */
static unsigned gather(struct transfer *transfer, const struct mask *held, struct origin *origin,
                       const struct row **rows, bool *plain)
{
    struct generation *generation = transfer->buffer->generation;
    unsigned r = generation_r(generation);
    unsigned count = 0;
    unsigned load = 0;
    *plain = !transfer->buffer->conflict_count;
    MASK_EACH (number, held) {
        struct stored_row *stored = transfer->buffer->rows[number];
        if ((stored->suspect && !can_bear(generation, stored, &load)) ||
            !row_fits(HNC_MAX(origin->width, stored->row.width),
                      HNC_MAX(origin->length, stored->row.length)))
            continue;
        inherit(origin, stored);
        *plain &= !stored->row.vector && stored->row.width > r;
        rows[count++] = &stored->row;
    }
    *plain &= origin->width == r + count;
    return count;
}

/* No factor is 0, so that a single lost row is always solved by a single repair row. */
static void draw_factors(struct path *path, const struct row_header *header, uint64_t sequence,
                         const struct row *const *rows, unsigned count, uint8_t *factors)
{
    uint8_t vector[MASK_END];
    bool seeded = header->flags & ROW_SEEDED;
    if (seeded)
        hnc_rows_seeded_vector(vector, key_dimension_parity(&header->key), header->width, sequence);
    for (unsigned i = 0; i < count; i++)
        factors[i] = seeded ? vector[rows[i]->width - 1]
                            : (uint8_t)(1 + random_below(&path->peer->context->random, 255));
}

size_t hnc_encode_repair(struct transfer *transfer, struct path *path, enum packet_kind kind,
                         unsigned count)
{
    struct mask held = rows_to_combine(transfer, kind);
    bool block = kind == PACKET_BLOCK_REPAIR;
    bool first = block && transfer_share_due(transfer) && !transfer->block_attempt;
    struct origin origin = {.born = HNC_NEVER, .repaired = !first};
    const struct row *rows[MASK_END];
    bool plain = false;
    unsigned inputs = gather(transfer, &held, &origin, rows, &plain);
    if (!inputs)
        return 0;

    uint8_t factors[REPAIR_BATCH * MASK_END];
    uint8_t vectors[REPAIR_BATCH][MASK_END];
    uint8_t bodies[REPAIR_BATCH][ROW_BYTES];
    struct row repairs[REPAIR_BATCH];
    struct row_header header = header_for(transfer, &origin, ROW_MIXED | (plain ? ROW_SEEDED : 0));
    unsigned parts = cut_for(path, &header).parts;
    for (unsigned i = 0; inputs > 1 && i < count; i++) {
        draw_factors(path, &header, path->sent.next + (uint64_t)i * parts, rows, inputs,
                     factors + (size_t)i * inputs);
        repairs[i] = (struct row){.vector = vectors[i], .body = bodies[i]};
    }
    if (inputs > 1)
        hnc_row_combine(repairs, count, factors, rows, inputs);

    size_t bytes = 0;
    for (unsigned i = 0; i < count; i++) {
        struct sent_packet packet = {
            .kind = kind,
            .mark = (uint8_t)transfer->window_end,
            .attempt = block ? transfer->block_attempt : 0,
            .last = !block && i + 1 == transfer->window_due,
        };
        bytes += inputs > 1 ? send_row(transfer, path, &header, &repairs[i], packet, first)
                            : send_held(transfer, path, OWNER(rows[0], struct stored_row, row),
                                        packet, first);
    }
    return bytes;
}
