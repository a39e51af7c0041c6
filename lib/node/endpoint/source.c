#include "node/endpoint/source.h"

#include "code/outer.h"
#include "node/flow/entries.h"
#include "node/flow/restart.h"
#include "node/flow/status.h"
#include "node/send/fanout.h"
#include "node/send/repair_policy.h"
#include "wire/capacity.h"

#include <string.h>

void hnc_source_init(struct source *source, struct direction *direction)
{
    list_append(&direction->sources, &source->in_direction);
}

size_t hnc_source_capacity(const struct direction *direction)
{
    const struct flow_settings *code = &direction->flow->settings;
    size_t mtu = HNC_MAX_MTU;
    for (size_t i = 0; i < direction->outputs->count; i++) {
        const struct hop *hop = direction->outputs->hop[i];
        mtu = HNC_MIN(mtu, hnc_paths_mtu(hop->peer));
        if (hop->via)
            mtu = HNC_MIN(mtu, hop->via->settings.path.mtu);
    }
    return records_capacity(code->k, code->r, code->t, code->reserve, mtu);
}

/* Returns whether the row buffer has taken it. The caller then passes it on. */
static bool add_row(struct row_buffer *buffer, struct stored_row *stored)
{
    struct generation *generation = buffer->generation;
    struct context *context = generation_context(generation);
    const struct inner *inner =
        hnc_memory_inner(context, key_symbol_parity(&generation->key), NULL);
    if (inner)
        hnc_inner_protect(inner, &stored->row);
    if (!inner || hnc_buffer_admit(buffer, stored) != ADMIT_NEW) {
        hnc_buffer_free_row(buffer, stored);
        return false;
    }
    generation->active_at = context->now;
    generation_touch(generation);
    return true;
}

/* Parity rows are made only when they are to be sent: k dimensions are enough for losses. */
static void add_parity(struct row_buffer *buffer, unsigned wanted)
{
    struct generation *generation = buffer->generation;
    unsigned r = generation_r(generation);
    unsigned k = generation_extent(generation);
    size_t skip = generation_parity_bytes(generation);
    unsigned made = buffer->count - k;
    if (made >= wanted)
        return;
    const uint8_t *source[HNC_MAX_ROWS];
    size_t lengths[HNC_MAX_ROWS];
    size_t longest = 0;
    for (unsigned i = 0; i < k; i++) {
        source[i] = buffer->rows[i]->row.body + skip;
        lengths[i] = buffer->rows[i]->row.length - skip;
        longest = HNC_MAX(longest, lengths[i]);
    }
    size_t padded = hnc_outer_padded(k + r, longest);
    struct stored_row *held[HNC_MAX_DIMENSION_PARITY];
    uint8_t *parity[HNC_MAX_DIMENSION_PARITY];
    unsigned count = 0;
    for (; count < r && (held[count] = hnc_buffer_new_row(buffer, count + 1, skip + padded, true));
         count++)
        parity[count] = held[count]->row.body + skip;
    bool sound = count == r && hnc_outer_encode(k, r, padded, source, lengths, parity) == HNC_OK;
    for (unsigned i = 0; i < count; i++) {
        held[i]->born = buffer->began; /* it is a combination of all the rows */
        if (!sound || i < made || i >= wanted)
            hnc_buffer_free_row(buffer, held[i]);
        else if ((sound = add_row(buffer, held[i])))
            hnc_fanout_take(buffer, NULL);
    }
}

static struct source *source_with(const struct generation *generation)
{
    if (generation->own)
        LIST_EACH (at, &generation->direction->sources)
            if (OWNER(at, struct source, in_direction)->open == generation)
                return OWNER(at, struct source, in_direction);
    return NULL;
}

static void move_on(struct source *source)
{
    struct generation *generation = source->open;
    source->open = NULL;
    generation->closed = generation->width;
    /*
     * Reuse the number of an empty generation. It must not leave a gap, since the next generation
     * states its k.
     */
    if (!generation->width)
        return;
    source->previous_k = generation_extent(generation);
    key_set_generation(&source->key, key_generation(&source->key) + 1);
}

void hnc_source_abandon(struct generation *generation)
{
    struct source *source = source_with(generation);
    if (source)
        move_on(source);
}

static void close_source(struct source *source, bool stream)
{
    struct generation *generation = source->open;
    if (generation) {
        move_on(source);
        if (generation->closed)
            add_parity(generation->buffer, generation->direction->flow->settings.reserve);
        generation_touch(generation);
    }
    if (stream) {
        hnc_cipher_free(source->cipher);
        source->cipher = NULL;
    }
}

void hnc_source_close(struct direction *direction, bool stream)
{
    LIST_EACH (at, &direction->sources)
        close_source(OWNER(at, struct source, in_direction), stream);
}

void hnc_source_set_entry(struct source *source, uint16_t entry)
{
    close_source(source, true);
    source->entry = entry;
}

uint64_t hnc_source_review(struct generation *generation)
{
    struct row_buffer *buffer = generation->buffer;
    struct source *source = source_with(generation);
    if (source) {
        /*
         * Close the generation early if an exit has asked for parity rows, which need the rest of
         * the budget to reach it.
         */
        uint64_t end =
            buffer->began + (buffer->parity_wanted ? generation->latency / 4
                                                   : policy_generation_time(generation->latency));
        if (generation->direction->flow->settings.ip && generation->direction->outputs->count)
            end =
                earlier(end, buffer->began + hnc_policy_reordering_time(
                                                 generation->direction->outputs->hop[0]->peer->path,
                                                 generation->latency));
        if (generation_context(generation)->now < end)
            return end;
        close_source(source, false);
    }
    if (buffer->parity_wanted && generation->closed)
        add_parity(buffer, generation_r(generation));
    return HNC_NEVER;
}

static bool start_stream(struct source *source, struct direction *direction)
{
    const struct flow_settings *settings = &direction->flow->settings;
    uint8_t stream[7];
    close_source(source, true);
    if (!hnc_context_draw(direction->flow->context, stream, sizeof stream))
        return false;
    uint64_t id = get_be(stream, sizeof stream);
    source->key = hnc_key_make(direction_id_of(direction),
                               direction->reply ? entry_reply_id(source->entry, id) : id,
                               settings->r, settings->t, settings->latency_ms);
    source->cipher = hnc_cipher_for_stream(hnc_key_source_send(&direction->flow->settings.keys),
                                           source->key.bytes);
    source->previous_k = 1;
    source->rows = 0;
    return source->cipher != NULL;
}

static bool should_grow(const struct direction *direction, uint64_t latency)
{
    const struct flow_settings *code = &direction->flow->settings;
    bool wanted = false;
    for (size_t i = 0; code->grows && i < direction->outputs->count; i++)
        wanted |=
            hnc_policy_wants_long_generations(direction->outputs->hop[i]->peer->path, latency);
    /* Grow only if the longer coding vector still fits in a row. It need not fit in a packet. */
    return wanted &&
           hnc_source_capacity(direction) <=
               records_capacity(POLICY_LONG_GENERATION, code->r, code->t, false, HNC_MAX_MTU);
}

static struct generation *open_generation(struct source *source, struct direction *direction)
{
    if (source->open)
        return source->open;
    if (!source->cipher && !start_stream(source, direction))
        return NULL;
    hnc_key_source_on_use(&direction->flow->settings.keys);
    struct generation *generation =
        hnc_generation_get(direction, &source->key, &direction->flow->context->memory->local);
    if (!generation)
        return NULL;
    generation->own = true;
    if (!hnc_fanout_buffer_create(generation))
        return NULL;
    hnc_status_review(direction, NULL);
    return source->open = generation;
}

static bool is_worn(const struct source *source)
{
    return key_generation(&source->key) >= STREAM_GENERATIONS || source->rows >= STREAM_ROWS;
}

bool hnc_source_may_renew(const struct source *source)
{
    return source->early || is_worn(source);
}

void hnc_source_renew(struct source *source, const struct direction *direction, uint64_t born)
{
    bool early = hnc_restart_is_early(direction, born);
    if (source->cipher && (is_worn(source) || (source->early && !early)))
        close_source(source, true);
    if (!source->cipher)
        source->early = early;
}

bool hnc_source_seal(struct source *source, const struct hop *chosen, const uint8_t *records,
                     size_t length, uint64_t born)
{
    struct direction *direction = chosen->direction;
    struct generation *generation = open_generation(source, direction);
    if (!generation)
        return false;
    struct row_buffer *buffer = generation->buffer;
    unsigned index = generation_r(generation) + buffer->count;
    size_t skip = generation_parity_bytes(generation);
    struct stored_row *stored =
        hnc_buffer_new_row(buffer, index + 1, skip + length + SEAL_BYTES, true);
    if (!stored)
        return false;
    /* A row that fails here never leaves the node, so its nonce may be used again. */
    if (!hnc_payload_seal(source->cipher, key_generation(&source->key), index, source->previous_k,
                          records, length, stored->row.body + skip)) {
        hnc_buffer_free_row(buffer, stored);
        return false;
    }
    stored->born = born;
    if (!add_row(buffer, stored))
        return false;
    hnc_fanout_take(buffer, chosen);
    source->rows++;
    generation->width = (uint8_t)(index + 1);
    if (buffer->count >= direction->flow->settings.k &&
        (buffer->count == POLICY_LONG_GENERATION || !should_grow(direction, generation->latency)))
        close_source(source, false);
    return true;
}

void hnc_source_rekey(struct direction *direction)
{
    const uint8_t *key = hnc_key_source_send(&direction->flow->settings.keys);
    LIST_EACH (at, &direction->sources) {
        struct source *source = OWNER(at, struct source, in_direction);
        bool running = source->cipher != NULL;
        close_source(source, true);
        if (running && key)
            source->cipher = hnc_cipher_for_stream(key, source->key.bytes);
    }
}

bool hnc_source_will_send(const struct direction *direction, const struct generation_key *key)
{
    LIST_EACH (at, &direction->sources) {
        const struct source *source = OWNER(at, struct source, in_direction);
        if (source->cipher && !memcmp(key->bytes, source->key.bytes, STREAM_BYTES))
            return key_generation(key) >= key_generation(&source->key);
    }
    return false;
}
