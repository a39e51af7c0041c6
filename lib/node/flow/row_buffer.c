#include "node/flow/row_buffer.h"

#include "field/gf.h"
#include "util/random.h"
#include "wire/payload.h"

#include <string.h>

#define FIRST_STORED 7U
/*
 * In latency budgets. Rows of one generation that differ more in age are not all telling the
 * truth.
 */
#define AGE_SPREAD 2U

void *hnc_buffer_take(struct row_buffer *buffer, size_t bytes)
{
    void *block = hnc_generation_take(buffer->generation, bytes);
    buffer->bytes += block ? bytes : 0;
    return block;
}

void hnc_buffer_give(struct row_buffer *buffer, void *block, size_t bytes)
{
    buffer->bytes -= bytes;
    hnc_generation_give(buffer->generation, block, bytes);
}

static void *take_for_span(void *buffer, size_t bytes)
{
    return hnc_buffer_take(buffer, bytes);
}

static void give_from_span(void *buffer, void *block, size_t bytes)
{
    hnc_buffer_give(buffer, block, bytes);
}

static struct span_memory memory_of(struct row_buffer *buffer)
{
    return (struct span_memory){buffer, take_for_span, give_from_span};
}

static struct stored_row *new_row(struct row_buffer *buffer, struct peer *from, unsigned width,
                                  size_t length, bool unit)
{
    struct context *context = generation_context(buffer->generation);
    size_t body = (size_t)SYMBOL_BYTES * symbols_of(length);
    size_t bytes = sizeof(struct stored_row) + body + (unit ? 0 : SYMBOL_BYTES * symbols_of(width));
    struct stored_row *stored = from ? hnc_memory_take_row(context, &from->account, bytes)
                                     : hnc_generation_take(buffer->generation, bytes);
    if (!stored)
        return NULL;
    buffer->bytes += bytes;
    *stored = (struct stored_row){
        .row = {unit ? NULL : stored->data + body, stored->data, (uint16_t)width, (uint16_t)length},
        .from = from,
        .born = context->now,
        .arrived = context->now,
        .bytes = (uint16_t)bytes,
        .charged = from != NULL,
    };
    memset(stored->data + body - SYMBOL_BYTES, 0, SYMBOL_BYTES);
    return stored;
}

struct stored_row *hnc_buffer_new_row(struct row_buffer *buffer, unsigned width, size_t length,
                                      bool unit)
{
    return new_row(buffer, NULL, width, length, unit);
}

struct stored_row *hnc_buffer_receive_row(struct row_buffer *buffer, size_t input,
                                          const struct row_header *header)
{
    struct generation *generation = buffer->generation;
    buffer->last_from = generation->direction->inputs->hop[input]->peer;
    struct stored_row *stored = new_row(buffer, buffer->last_from, header->width, header->length,
                                        !(header->flags & ROW_MIXED));
    if (!stored)
        return NULL;
    hnc_generation_widen(generation, header->width, header->flags & ROW_CLOSED);
    if (header->flags & ROW_CLOSED && !generation->k) {
        mask_set(&buffer->closings, header->width);
        buffer->closed_by[input] = header->width;
    }
    return stored;
}

void hnc_buffer_free_row(struct row_buffer *buffer, struct stored_row *stored)
{
    buffer->bytes -= stored->bytes;
    if (stored->from && stored->charged)
        hnc_memory_give_row(stored->from->context, &stored->from->account, stored, stored->bytes);
    else
        hnc_generation_give(buffer->generation, stored, stored->bytes);
}

static bool make_room(struct row_buffer *buffer)
{
    if (buffer->count < buffer->room)
        return true;
    unsigned room = buffer->room ? HNC_MIN(6 * buffer->room, MAX_STORED) : FIRST_STORED;
    struct stored_row **held =
        room > buffer->count ? hnc_buffer_take(buffer, room * sizeof(struct stored_row *)) : NULL;
    if (!held)
        return false;
    if (buffer->rows) {
        memcpy(held, buffer->rows, buffer->count * sizeof(struct stored_row *));
        hnc_buffer_give(buffer, buffer->rows, buffer->room * sizeof(struct stored_row *));
    }
    buffer->rows = held;
    buffer->room = room;
    return true;
}

/*
 * Returns the length, age, origin and flags that a combination of `held` inherits. Also fills
 * `rows` with pointers to the rows.
 */
static struct stored_row inherit(struct stored_row *const *held, unsigned count,
                                 const uint8_t *factors, const struct row **rows)
{
    struct stored_row sum = {.born = HNC_NEVER};
    for (unsigned i = 0; i < count; i++) {
        const struct stored_row *stored = held[i];
        rows[i] = &stored->row;
        if (!factors[i])
            continue;
        sum.row.length = HNC_MAX(sum.row.length, stored->row.length);
        sum.suspect |= stored->suspect;
        if (stored->row.vector) {
            sum.born = HNC_MIN(sum.born, stored->born);
            sum.from = stored->from;
            sum.repaired |= stored->repaired;
        }
    }
    return sum;
}

static size_t first_byte(const uint8_t *bytes, size_t length)
{
    static const uint8_t zeros[GF_VECTOR_BYTES];
    size_t at = 0;
    while (at + sizeof zeros <= length && !memcmp(bytes + at, zeros, sizeof zeros))
        at += sizeof zeros;
    while (at < length && !bytes[at])
        at++;
    return at;
}

/*
 * Writes ROW_BYTES: how a row differs from the combination of rows that has its vector, apart
 * from damage and from the conflicts that are known. Returns whether it does.
 */
static bool find_difference(struct row_buffer *buffer, const struct stored_row *stored,
                            uint8_t *factors, uint8_t *body)
{
    const struct generation *generation = buffer->generation;
    const struct row *rows[MASK_END];
    uint8_t vector[MASK_END];
    struct row difference = {.vector = vector, .body = body};
    struct stored_row held = inherit(buffer->rows, buffer->count, factors, rows);
    /*
     * Try the inner code only if the new row is no longer than the combination. Extra bytes are not
     * damage that it could correct.
     */
    bool suspect = (held.suspect || stored->suspect) &&
                   hnc_payload_trim(stored->row.body, stored->row.length) <= held.row.length;
    rows[buffer->count] = &stored->row;
    factors[buffer->count] = 1;
    hnc_row_combine(&difference, 1, factors, rows, buffer->count + 1);

    /* The difference of two codewords is one, so the inner code takes the damage out of it. */
    const struct inner *inner =
        suspect && row_fits(difference.width, difference.length)
            ? hnc_memory_inner(generation_context(generation), key_symbol_parity(&generation->key),
                               peer_budget(stored->from))
            : NULL;
    if (inner)
        hnc_inner_repair(inner, &difference, &(struct inner_fixes){0});
    if (first_byte(body, difference.length) == difference.length)
        return false;
    memset(body + difference.length, 0, ROW_BYTES - difference.length);
    for (const struct conflict *known = buffer->conflicts; known; known = known->next)
        hnc_gf_mad(body, known->body,
                   hnc_gf_mul(body[known->pivot], hnc_gf_inv(known->body[known->pivot])),
                   ROW_BYTES);
    return first_byte(body, ROW_BYTES) < ROW_BYTES;
}

/* Of two rows in conflict either may be the genuine one, so a relay passes on both. */
static bool keep_conflict(struct row_buffer *buffer, const uint8_t *body)
{
    if (!buffer->transfers || buffer->conflict_count >= generation_r(buffer->generation))
        return false;
    struct conflict *conflict = hnc_buffer_take(buffer, sizeof *conflict);
    if (!conflict)
        return false;
    conflict->next = NULL;
    conflict->pivot = first_byte(body, ROW_BYTES);
    memcpy(conflict->body, body, ROW_BYTES);
    struct conflict **end = &buffer->conflicts;
    while (*end)
        end = &(*end)->next;
    *end = conflict;
    buffer->conflict_count++;
    return true;
}

static uint64_t age_on_arrival(const struct stored_row *stored)
{
    return stored->arrived - stored->born;
}

/* An age is only ever lowered to one that another row has, so rows in a cycle still grow old. */
struct mask hnc_buffer_compare_ages(struct row_buffer *buffer, struct stored_row *stored)
{
    uint64_t spread = AGE_SPREAD * buffer->generation->latency;
    struct mask younger = {{0}};
    buffer->least_age = HNC_MIN(buffer->least_age, age_on_arrival(stored));
    uint64_t limit = buffer->least_age + spread;
    stored->born = HNC_MAX(stored->born, stored->arrived - limit);
    for (unsigned i = 0; buffer->most_age > limit && i < buffer->count; i++) {
        struct stored_row *held = buffer->rows[i];
        if (age_on_arrival(held) <= limit)
            continue;
        held->born = stored->born;
        held->arrived = stored->arrived;
        mask_set(&younger, i);
    }
    buffer->most_age = HNC_MIN(HNC_MAX(buffer->most_age, age_on_arrival(stored)), limit);
    return younger;
}

enum admission hnc_buffer_admit(struct row_buffer *buffer, struct stored_row *stored)
{
    if (!make_room(buffer))
        return ADMIT_NO_ROOM;
    struct span_memory memory = memory_of(buffer);
    uint8_t factors[MASK_END];
    uint8_t body[ROW_BYTES];
    enum span_result result =
        hnc_span_add(&buffer->span, &memory, &stored->row, buffer->count, factors);
    if (result == SPAN_NO_MEMORY)
        return ADMIT_NO_ROOM;
    if (result == SPAN_DEPENDENT && !find_difference(buffer, stored, factors, body))
        return ADMIT_SAME;
    if (result == SPAN_DEPENDENT && !keep_conflict(buffer, body))
        return ADMIT_DIFFERS;
    if (stored->row.vector)
        mask_set(&buffer->coded, buffer->count);
    buffer->rows[buffer->count++] = stored;
    return result == SPAN_NEW ? ADMIT_NEW : ADMIT_CONFLICT;
}

static struct stored_row *solve(struct row_buffer *buffer, const struct span *span,
                                struct stored_row *const *held, unsigned count, unsigned index)
{
    const struct row *rows[MASK_END];
    uint8_t factors[MASK_END];
    hnc_span_solve(span, index, factors, count);
    struct stored_row sum = inherit(held, count, factors, rows);
    struct stored_row *stored = hnc_buffer_new_row(buffer, index + 1, sum.row.length, true);
    if (!stored)
        return NULL;
    uint8_t vector[MASK_END];
    struct row row = {.vector = vector, .body = stored->row.body};
    hnc_row_combine(&row, 1, factors, rows, count);

    /* A source row ends in a byte that is not 0, and a parity row keeps its length. */
    size_t parity = generation_parity_bytes(buffer->generation);
    size_t payload = hnc_payload_trim(row.body + parity, row.length - parity);
    if (index >= generation_r(buffer->generation) && payload && !sum.suspect)
        stored->row.length = (uint16_t)(parity + payload);
    stored->row.erased = row.erased;
    stored->born = HNC_MIN(sum.born, stored->born);
    stored->from = sum.from;
    stored->repaired = sum.repaired;
    stored->suspect = sum.suspect;
    return stored;
}

struct stored_row *hnc_buffer_solve(struct row_buffer *buffer, unsigned index)
{
    return solve(buffer, &buffer->span, buffer->rows, buffer->count, index);
}

void hnc_subset_add(struct row_buffer *buffer, struct row_subset *subset, struct stored_row *stored)
{
    struct span_memory memory = memory_of(buffer);
    if (subset->count < MAX_STORED &&
        hnc_span_add(&subset->span, &memory, &stored->row, subset->count, NULL) == SPAN_NEW)
        subset->rows[subset->count++] = stored;
}

struct stored_row *hnc_subset_solve(struct row_buffer *buffer, const struct row_subset *subset,
                                    unsigned index)
{
    return solve(buffer, &subset->span, subset->rows, subset->count, index);
}

void hnc_subset_end(struct row_buffer *buffer, struct row_subset *subset)
{
    struct span_memory memory = memory_of(buffer);
    hnc_span_clear(&subset->span, &memory);
}

/*
 * Rebuilds the span after the rows have changed. A row that the span has no memory for stays
 * available to a decoder.
 */
static void span_again(struct row_buffer *buffer)
{
    struct span_memory memory = memory_of(buffer);
    hnc_span_clear(&buffer->span, &memory);
    buffer->coded = (struct mask){{0}};
    for (unsigned i = 0; i < buffer->count; i++) {
        hnc_span_add(&buffer->span, &memory, &buffer->rows[i]->row, i, NULL);
        if (buffer->rows[i]->row.vector)
            mask_set(&buffer->coded, i);
    }
}

/* Returns whether the row is still there. */
static bool discharge(struct row_buffer *buffer, struct account *account, struct stored_row *stored,
                      bool needed)
{
    if (!stored->charged || &stored->from->account != account)
        return true;
    if (!needed) {
        hnc_buffer_free_row(buffer, stored);
        return false;
    }
    hnc_generation_adopt_row(buffer->generation, account, stored->bytes);
    stored->charged = false;
    return true;
}

void hnc_buffer_discharge(struct row_buffer *buffer, struct account *account)
{
    for (struct stored_row **at = &buffer->evidence; *at;) {
        struct stored_row *next = (*at)->next;
        if (discharge(buffer, account, *at, (*at)->delivered))
            at = &(*at)->next;
        else
            *at = next;
    }
    unsigned count = buffer->count;
    buffer->count = 0;
    for (unsigned i = 0; i < count; i++) {
        struct stored_row *stored = buffer->rows[i];
        if (discharge(buffer, account, stored, stored->genuine || buffer->transfers))
            buffer->rows[buffer->count++] = stored;
    }
    if (buffer->count < count)
        span_again(buffer);
}

void hnc_buffer_renumber_inputs(struct row_buffer *buffer, const struct renumbering *places)
{
    buffer->news = renumber_bits(buffer->news, places);
    renumber_bytes(buffer->closed_by, places);
}

void hnc_buffer_forget_input(struct row_buffer *buffer, struct peer *peer)
{
    const struct hops *inputs = buffer->generation->direction->inputs;
    /* Another input pays for what is left to decode. */
    if (buffer->last_from == peer)
        buffer->last_from = inputs->count ? inputs->hop[0]->peer : NULL;
    STORED_EACH (stored, buffer) {
        if (stored->from != peer)
            continue;
        discharge(buffer, &peer->account, stored, true);
        stored->from = NULL;
    }
}

void hnc_buffer_decode(struct row_buffer *buffer)
{
    struct stored_row *units[MASK_END];
    unsigned count = 0;
    bool sound = true;
    struct mask indices = mask_without(buffer->span.solved, &buffer->span.units);
    MASK_EACH (index, &indices) {
        struct stored_row *unit = sound ? hnc_buffer_solve(buffer, index) : NULL;
        sound = unit && !unit->suspect && row_fits(index + 1, unit->row.length);
        if (unit)
            units[count++] = unit;
    }
    if (!sound || count != mask_count(&buffer->coded)) {
        while (count)
            hnc_buffer_free_row(buffer, units[--count]);
        return;
    }
    unsigned next = 0;
    MASK_EACH (number, &buffer->coded) {
        hnc_buffer_free_row(buffer, buffer->rows[number]);
        buffer->rows[number] = units[next++]; /* NOLINT: as many as there are, checked above */
    }
    span_again(buffer);
}

static void empty(struct row_buffer *buffer)
{
    struct span_memory memory = memory_of(buffer);
    hnc_span_clear(&buffer->span, &memory);
    for (unsigned i = 0; i < buffer->count; i++)
        hnc_buffer_free_row(buffer, buffer->rows[i]);
    if (buffer->rows)
        hnc_buffer_give(buffer, buffer->rows, buffer->room * sizeof(struct stored_row *));
    for (struct stored_row *stored = buffer->evidence, *next; stored; stored = next) {
        next = stored->next;
        hnc_buffer_free_row(buffer, stored);
    }
    for (struct conflict *conflict = buffer->conflicts, *next; conflict; conflict = next) {
        next = conflict->next;
        hnc_buffer_give(buffer, conflict, sizeof *conflict);
    }
}

bool hnc_buffer_new(struct generation *generation)
{
    size_t bytes = sizeof(struct row_buffer);
    struct row_buffer *buffer = hnc_generation_take(generation, bytes);
    if (!buffer)
        return false;
    memset(buffer, 0, bytes);
    buffer->generation = generation;
    buffer->bytes = bytes;
    buffer->began = generation_context(generation)->now;
    buffer->least_age = HNC_NEVER;
    hnc_generation_set_buffer(generation, buffer);
    return true;
}

uint64_t hnc_buffer_first_symbol(const struct generation_key *key, const uint8_t *body,
                                 size_t length)
{
    size_t skip = (size_t)SYMBOL_BYTES * key_symbol_parity(key);
    uint64_t symbol = 0;
    if (length >= skip + sizeof symbol)
        memcpy(&symbol, body + skip, sizeof symbol);
    return symbol;
}

static uint16_t digest_of(const struct generation *generation, const uint8_t *body, size_t length)
{
    uint64_t symbol = hnc_buffer_first_symbol(&generation->key, body, length);
    return (uint16_t)HNC_MAX(random_mix(symbol ^ generation_context(generation)->salt) >> 48, 1U);
}

bool hnc_buffer_is_repeat(const struct generation *generation, const struct row_header *header,
                          const uint8_t *body)
{
    uint64_t latency = generation->latency;
    if (header->width > generation->released_count)
        return false;
    const struct released_row *row = &generation->released[header->width - 1];
    return row->digest && (!body || row->digest == digest_of(generation, body, header->length)) &&
           hnc_age_decode(row->age, latency) <=
               hnc_age_decode(header->age + 1U, latency) + AGE_SPREAD * latency;
}

/* Returns how many indices it has written. */
static unsigned list_released(const struct row_buffer *buffer, struct released_row *rows)
{
    const struct generation *generation = buffer->generation;
    if (!generation->direction->outputs->count || generation->own || !mask_any(&buffer->span.units))
        return 0;
    unsigned count = mask_last(&buffer->span.units) + 1;
    memset(rows, 0, count * sizeof *rows);
    MASK_EACH (index, &buffer->span.units) {
        const struct stored_row *stored = buffer->rows[buffer->span.slot_of_unit[index]];
        uint64_t age = age_on_arrival(stored);
        rows[index].digest = digest_of(generation, stored->row.body, stored->row.length);
        rows[index].age = (uint8_t)(age ? hnc_age_encode(age, generation->latency) : 0);
    }
    return count;
}

void hnc_buffer_free(struct row_buffer *buffer)
{
    struct generation *generation = buffer->generation;
    struct released_row released[MASK_END];
    unsigned count = list_released(buffer, released);
    empty(buffer);
    hnc_generation_give(generation, buffer, sizeof *buffer);
    hnc_generation_set_buffer(generation, NULL);
    hnc_generation_on_released(generation, released, count);
}
