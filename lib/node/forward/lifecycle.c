#include "node/forward/lifecycle.h"

#include "node/endpoint/blame.h"
#include "node/endpoint/decode.h"
#include "node/endpoint/request.h"
#include "node/endpoint/sink.h"
#include "node/endpoint/source.h"
#include "node/send/fanout.h"

#define LEAST_MEMORY_TIME SECOND
/* Finished row buffers are kept for requests: few, unless requests are to be expected. */
#define SPARE_BYTES (1U << 20)
#define REQUESTS_REMEMBERED (5 * SECOND)

void hnc_spares_init(struct spares *spares)
{
    list_init(&spares->buffers);
}

void hnc_spares_on_request(struct spares *spares, uint64_t now)
{
    spares->wanted_at = now;
}

static void leave_spares(struct row_buffer *buffer)
{
    struct spare *spare = &buffer->spare;
    if (!list_linked(&spare->in_spares))
        return;
    generation_context(buffer->generation)->spares->bytes -= spare->bytes;
    spare->account->spare_bytes -= spare->bytes;
    list_remove(&spare->in_spares);
    list_remove(&spare->in_account);
}

static void record_trace(struct row_buffer *buffer)
{
    const struct generation *generation = buffer->generation;
    struct hnc_trace *trace = &buffer->trace;
    if (buffer->spare.traced)
        return;
    buffer->spare.traced = true;
    trace->ended = generation->active_at - CLOCK_OFFSET;
    trace->generation = key_generation(&generation->key);
    trace->duration_us = (uint32_t)HNC_MIN(generation->active_at - buffer->began, UINT32_MAX);
    trace->reply = generation->direction->reply;
    trace->source_rows = (uint16_t)generation_extent(generation);
    trace->rank = (uint16_t)buffer->span.rank;
    trace->requests = generation->requests.count;
    trace->delivered = (uint16_t)mask_count(&generation->opened);
    hnc_flow_trace(generation->direction->flow, trace);
}

void hnc_lifecycle_release(struct generation *generation)
{
    struct row_buffer *buffer = generation->buffer;
    if (!buffer)
        return;
    hnc_source_abandon(generation);
    hnc_blame(buffer);
    record_trace(buffer);
    leave_spares(buffer);
    hnc_fanout_release(buffer);
}

void hnc_lifecycle_free(struct generation *generation)
{
    hnc_lifecycle_release(generation);
    hnc_sink_retire(generation);
    hnc_generation_free(generation);
}

/*
 * The account's spares are queued for review, which makes them spares again under the new account.
 */
void hnc_lifecycle_close_account(struct context *context, struct account *account)
{
    LIST_EACH (at, &account->spares) {
        struct row_buffer *buffer = OWNER(at, struct row_buffer, spare.in_account);
        leave_spares(buffer);
        generation_touch(buffer->generation);
    }
    LIST_EACH (at, &account->generations)
        hnc_generation_move(OWNER(at, struct generation, in_account), &context->memory->local);
}

static void release_oldest_spare(struct account *account)
{
    hnc_lifecycle_release(
        OWNER(account->spares.next, struct row_buffer, spare.in_account)->generation);
}

static struct account *with_oldest_spare(const struct spares *spares)
{
    return OWNER(spares->buffers.next, struct row_buffer, spare.in_spares)->spare.account;
}

static void join_spares(struct row_buffer *buffer)
{
    struct context *context = generation_context(buffer->generation);
    struct account *account = buffer->generation->account;
    /*
     * Expect requests if a hop carries only a share of the rows, or window repair was sent: only a
     * request recovers a missing share, or a repair row that proves linearly dependent.
     */
    TRANSFER_EACH (transfer, buffer) {
        if (transfer->mode != TRANSFER_ALL || transfer->hop->share < 1 || transfer->window_end)
            context->spares->wanted_at = context->now;
    }
    bool wanted = context->now - context->spares->wanted_at < REQUESTS_REMEMBERED;
    while (context->spares->bytes > (wanted ? context->memory->pool.cap / 2 : SPARE_BYTES)) {
        /* One neighbour's spares must not push out all the others'. */
        struct account *oldest = with_oldest_spare(context->spares);
        release_oldest_spare(account->spare_bytes > oldest->spare_bytes ? account : oldest);
    }
    buffer->spare.account = account;
    buffer->spare.bytes = buffer->bytes;
    account->spare_bytes += buffer->bytes;
    list_append(&account->spares, &buffer->spare.in_account);
    context->spares->bytes += buffer->bytes;
    list_append(&context->spares->buffers, &buffer->spare.in_spares);
}

/*
 * Rounds a deadline up to a multiple of `step`. Freeing is not urgent, so many generations can
 * share one wake-up.
 */
static uint64_t at_leisure(uint64_t when, uint64_t step)
{
    return when - when % step + step;
}

/* Returns when a row buffer can be released. A finished one joins the spares until then. */
static uint64_t end_of_buffer(struct row_buffer *buffer)
{
    const struct generation *generation = buffer->generation;
    const struct direction *direction = generation->direction;
    uint64_t end = generation->active_at + 2 * generation->latency;
    uint64_t busy = 0;
    TRANSFER_EACH (transfer, buffer) {
        if (!hnc_transfer_is_idle(transfer))
            busy = HNC_MAX(busy, hnc_paths_timeout(transfer->hop->peer, URGENCY_CALM));
    }
    bool whole = direction->has_sink ? generation->closed && !hnc_sink_missing(generation)
                                     : generation->full && !mask_any(&buffer->deferred);
    if (busy || !whole)
        return end + busy;
    if (generation->k && !buffer->transfers)
        return 0;
    if (!buffer->tainted && !buffer->solving.gains)
        record_trace(buffer);
    join_spares(buffer);
    return end;
}

void hnc_lifecycle_review(struct generation *generation)
{
    struct context *context = generation_context(generation);
    struct row_buffer *buffer = generation->buffer;
    uint64_t next = HNC_NEVER;
    if (buffer) {
        leave_spares(buffer);
        if (generation->own)
            next = hnc_source_review(generation);
        if (generation->direction->has_sink)
            hnc_decode_review(buffer);
        hnc_generation_on_rank(generation, buffer->span.rank);
        next = earlier(next, hnc_fanout_review(buffer));
        uint64_t end = end_of_buffer(buffer);
        if (end <= context->now)
            hnc_lifecycle_release(generation);
        next = end <= context->now ? HNC_NEVER
                                   : earlier(next, at_leisure(end, generation->latency / 4));
    }
    if (generation->direction->has_sink)
        next = earlier(next, hnc_request_review(generation));
    if (!generation->buffer) {
        uint64_t end = generation->active_at + HNC_MAX(LEAST_MEMORY_TIME, 4 * generation->latency);
        if (end <= context->now) {
            hnc_lifecycle_free(generation);
            return;
        }
        next = earlier(next, at_leisure(end, LEAST_MEMORY_TIME / 16));
    }
    hnc_generation_review_at(generation, next);
}

/* NULL if nothing is left that could be freed. */
static struct account *heaviest_account(struct context *context)
{
    struct account *local = &context->memory->local;
    struct account *heaviest = list_empty(&local->generations) ? NULL : local;
    PEER_EACH (peer, context->peers) {
        struct account *account = &peer->account;
        if ((account->rows || !list_empty(&account->generations)) &&
            (!heaviest || account->bytes > heaviest->bytes))
            heaviest = account;
    }
    return heaviest;
}

/*
 * Instead of evicting a generation, moves it to the account of a lighter input that has sent rows
 * of it, or of any lighter input if the generation is proven. Returns whether it moved. The
 * neighbour that first named a generation must not be able to get it evicted for the others.
 */
static bool hand_over(struct generation *generation)
{
    const struct hops *inputs = generation->direction->inputs;
    struct account *old = generation->account;
    struct account *heir = old;
    uint64_t heirs = generation_is_proven(generation) ? ALL_INPUTS : generation->fed_by;
    for (size_t i = 0; i < inputs->count; i++) {
        struct account *account = &inputs->hop[i]->peer->account;
        if (account == old)
            hnc_generation_on_left(generation, i);
        else if (heirs & ~generation->left_by & input_bit(i) && account->bytes < heir->bytes)
            heir = account;
    }
    if (heir == old || old == &generation_context(generation)->memory->local)
        return false;
    hnc_generation_move(generation, heir);
    if (generation->buffer)
        hnc_buffer_discharge(generation->buffer, old);
    return true;
}

static void evict(struct generation *generation)
{
    struct context *context = generation_context(generation);
    const struct direction *direction = generation->direction;
    context->stats.memory_drops += generation->buffer != NULL;
    /*
     * Remember the eviction. In a cycle, a forgotten generation would return as new and be
     * forwarded for ever.
     */
    if (direction->inputs->count > 1 && direction->outputs->count)
        hnc_memory_mark_evicted(context->memory, generation->account, generation->by_key.hash);
    hnc_lifecycle_free(generation);
}

static void discharge_from(const struct account *host, struct account *guest)
{
    LIST_EACH (at, &host->generations) {
        struct generation *generation = OWNER(at, struct generation, in_account);
        if (generation->buffer)
            hnc_buffer_discharge(generation->buffer, guest);
    }
}

/*
 * Hands over or evicts one of an account's generations. If the account has none, discharges its
 * rows in other accounts' generations.
 */
static void lighten(struct context *context, struct account *account)
{
    if (list_empty(&account->generations)) {
        context->stats.memory_drops++;
        discharge_from(&context->memory->local, account);
        PEER_EACH (peer, context->peers)
            discharge_from(&peer->account, account);
        return;
    }
    struct generation *oldest =
        list_empty(&account->doubtful)
            ? OWNER(account->generations.next, struct generation, in_account)
            : OWNER(account->doubtful.next, struct generation, in_doubtful);
    if (!hand_over(oldest))
        evict(oldest);
}

/* Not inlined, to keep its caller small: that check runs for every packet. */
__attribute__((noinline)) static void free_memory(struct context *context)
{
    while (memory_is_short(context->memory)) {
        struct account *heaviest = heaviest_account(context);
        if (!heaviest)
            return;
        /*
         * Free the heaviest account's spares first, and other spares only down to a quarter of the
         * cap, since they may be the only rows that can answer a request.
         */
        if (heaviest->spare_bytes)
            release_oldest_spare(heaviest);
        else if (context->spares->bytes > context->memory->pool.cap / 4)
            release_oldest_spare(with_oldest_spare(context->spares));
        else
            lighten(context, heaviest);
    }
}

void hnc_lifecycle_make_room(struct context *context)
{
    if (memory_is_short(context->memory))
        free_memory(context);
}
