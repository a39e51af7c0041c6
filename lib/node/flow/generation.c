#include "node/flow/generation.h"

#include "util/random.h"

#include <string.h>

void hnc_generation_table_init(struct generation_table *generations)
{
    list_init(&generations->touched);
}

void hnc_generation_table_free(struct generation_table *generations)
{
    hnc_table_free(&generations->by_key);
}

static uint64_t hash_of(const struct context *context, const struct generation_key *key)
{
    uint64_t words[3] = {0};
    memcpy(words, key->bytes, GENERATION_KEY_BYTES);
    return random_mix(random_mix(random_mix(context->salt ^ words[0]) ^ words[1]) ^ words[2]);
}

struct generation *hnc_generation_find(const struct context *context,
                                       const struct generation_key *key)
{
    if (context->generations->recent &&
        !memcmp(&context->generations->recent->key, key, sizeof *key))
        return context->generations->recent;
    uint64_t hash = hash_of(context, key);
    struct table_entry *entry = NULL;
    while ((entry = hnc_table_find(&context->generations->by_key, hash, entry))) {
        struct generation *generation = OWNER(entry, struct generation, by_key);
        if (!memcmp(&generation->key, key, sizeof *key))
            return generation;
    }
    return NULL;
}

static void on_timer(struct timer *timer)
{
    generation_touch(OWNER(timer, struct generation, timer));
}

struct generation *hnc_generation_get(struct direction *direction, const struct generation_key *key,
                                      struct account *account)
{
    struct context *context = direction->flow->context;
    struct generation *generation = hnc_generation_find(context, key);
    if (generation || hnc_memory_was_evicted(context->memory, account, hash_of(context, key)))
        return context->generations->recent = generation;
    generation = hnc_memory_take(context, account, sizeof *generation);
    if (!generation)
        return NULL;
    *generation = (struct generation){
        .key = *key,
        .direction = direction,
        .account = account,
        .charged = pool_size(sizeof *generation),
        .timer.fire = on_timer,
        .latency = hnc_key_latency(key),
        .active_at = context->now,
        .stale = hnc_replay_is_stale(&direction->replay, key),
    };
    hnc_table_add(&context->generations->by_key, &generation->by_key, hash_of(context, key));
    list_append(&account->generations, &generation->in_account);
    list_append(&direction->flow->generations, &generation->in_flow);
    if (direction->has_sink)
        list_append(&account->doubtful, &generation->in_doubtful);
    generation_touch(generation);
    return context->generations->recent = generation;
}

struct generation *hnc_generation_readmit(struct direction *direction,
                                          const struct generation_key *key, struct account *account,
                                          uint64_t token)
{
    struct context *context = direction->flow->context;
    return hnc_memory_unmark_evicted(context->memory, account, hash_of(context, key), token)
               ? hnc_generation_get(direction, key, account)
               : NULL;
}

void hnc_generation_widen(struct generation *generation, unsigned width, bool closed)
{
    generation->width = (uint8_t)HNC_MAX(generation->width, width);
    if (generation->k)
        return;
    /* Either of two rows that disagree may be the lie. The later one is believed for now. */
    if (closed && (!mask_any(&generation->opened) || mask_last(&generation->opened) < width))
        generation->closed = (uint8_t)width;
    else if (width > generation->closed)
        generation->closed = 0;
}

void hnc_generation_on_opened(struct generation *generation, unsigned index)
{
    list_remove(&generation->in_doubtful);
    generation_on_progress(generation);
    mask_set(&generation->opened, index);
    if (index >= generation->closed && !generation->k)
        generation->closed = 0;
}

void hnc_generation_await(struct generation *generation, unsigned k)
{
    /*
     * Restart the generation's clock, since a neighbour may have named it long before it existed.
     */
    if (!generation_is_proven(generation) && !generation->buffer)
        generation_on_progress(generation);
    list_remove(&generation->in_doubtful);
    generation->awaited = true;
    if (k && k + generation_r(generation) <= HNC_MAX_ROWS) {
        generation->k = (uint8_t)k;
        generation->closed = (uint8_t)(k + generation_r(generation));
    }
    generation_touch(generation);
}

void hnc_generation_on_rank(struct generation *generation, unsigned rank)
{
    generation->full = generation->closed && rank >= generation_extent(generation);
}

void hnc_generation_set_buffer(struct generation *generation, struct row_buffer *buffer)
{
    struct generation_table *generations = generation_context(generation)->generations;
    generation->buffer = buffer;
    if (!buffer) {
        generations->buffers--;
        return;
    }
    generations->buffers++;
    generation->buffers = (uint8_t)HNC_MIN(generation->buffers + 1, UINT8_MAX);
    generation_on_progress(generation);
}

void *hnc_generation_take(struct generation *generation, size_t bytes)
{
    void *block = hnc_memory_take(generation_context(generation), generation->account, bytes);
    generation->charged += block ? pool_size(bytes) : 0;
    return block;
}

void hnc_generation_give(struct generation *generation, void *block, size_t bytes)
{
    generation->charged -= pool_size(bytes);
    hnc_memory_give(generation_context(generation), generation->account, block, bytes);
}

void hnc_generation_adopt_row(struct generation *generation, struct account *from, size_t bytes)
{
    hnc_memory_move(from, generation->account, pool_size(bytes), 1);
    generation->charged += pool_size(bytes);
}

static void forget_released(struct generation *generation)
{
    if (generation->released)
        hnc_generation_give(generation, generation->released,
                            generation->released_count * sizeof *generation->released);
    generation->released = NULL;
    generation->released_count = 0;
}

void hnc_generation_on_released(struct generation *generation, const struct released_row *rows,
                                unsigned count)
{
    unsigned most = HNC_MAX(count, generation->released_count);
    struct released_row *all = count ? hnc_generation_take(generation, most * sizeof *all) : NULL;
    if (!all)
        return;
    memcpy(all, rows, count * sizeof *all);
    for (unsigned i = 0; i < generation->released_count; i++)
        if (i >= count || !all[i].digest)
            all[i] = generation->released[i];
    forget_released(generation);
    generation->released = all;
    generation->released_count = (uint8_t)most;
}

void hnc_generation_reopen(struct generation *generation)
{
    generation->full = false;
    forget_released(generation);
}

void hnc_generation_free(struct generation *generation)
{
    struct context *context = generation_context(generation);
    if (context->generations->recent == generation)
        context->generations->recent = NULL;
    hnc_table_remove(&context->generations->by_key, &generation->by_key);
    hnc_timer_cancel(&context->timers, &generation->timer);
    list_remove(&generation->in_flow);
    list_remove(&generation->in_account);
    list_remove(&generation->in_doubtful);
    list_remove(&generation->in_touched);
    forget_released(generation);
    hnc_memory_give(context, generation->account, generation, sizeof *generation);
}

void hnc_generation_move(struct generation *generation, struct account *account)
{
    list_remove(&generation->in_account);
    list_append(&account->generations, &generation->in_account);
    if (list_linked(&generation->in_doubtful)) {
        list_remove(&generation->in_doubtful);
        list_append(&account->doubtful, &generation->in_doubtful);
    }
    hnc_memory_move(generation->account, account, generation->charged, 0);
    generation->account = account;
}

void hnc_generation_renumber(struct generation *generation, bool inputs,
                             const struct renumbering *places)
{
    if (!inputs) {
        renumber_bytes(generation->requests.passed, places);
        return;
    }
    generation->fed_by = renumber_bits(generation->fed_by, places);
    generation->left_by = renumber_bits(generation->left_by, places);
}

void hnc_generation_on_left(struct generation *generation, size_t input)
{
    generation->left_by |= input_bit(input);
}

void hnc_generation_review_at(struct generation *generation, uint64_t when)
{
    struct timers *timers = &generation_context(generation)->timers;
    /*
     * Move a finished generation's timer later too, since a needless wake-up costs more than moving
     * it.
     */
    if (generation->timer.when < when && (generation->full || !generation->buffer))
        hnc_timer_cancel(timers, &generation->timer);
    hnc_timer_by(timers, &generation->timer, when);
}
