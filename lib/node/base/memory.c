#include "node/base/memory.h"

#include "util/random.h"

#include <stdlib.h>

#define EVICTED_MARKS 32768U
#define MOST_INNER_BYTES (8U << 20)
#define INNER_WORK 500.0 /* for each byte of tables made */

void hnc_account_init(struct account *account, uint64_t salt)
{
    account->salt = salt;
    list_init(&account->generations);
    list_init(&account->doubtful);
    list_init(&account->spares);
}

void hnc_memory_init(struct memory *memory)
{
    hnc_account_init(&memory->local, 0);
}

void hnc_memory_set_cap(struct memory *memory, size_t bytes)
{
    memory->pool.cap = bytes;
}

void *hnc_memory_take(struct context *context, struct account *account, size_t bytes)
{
    void *block = hnc_pool_take(&context->memory->pool, bytes);
    if (block)
        account->bytes += pool_size(bytes);
    else
        context->stats.memory_drops++;
    return block;
}

void hnc_memory_give(struct context *context, struct account *account, void *block, size_t bytes)
{
    account->bytes -= pool_size(bytes);
    hnc_pool_give(&context->memory->pool, block, bytes);
}

void *hnc_memory_take_row(struct context *context, struct account *account, size_t bytes)
{
    void *block = hnc_memory_take(context, account, bytes);
    account->rows += block != NULL;
    return block;
}

void hnc_memory_give_row(struct context *context, struct account *account, void *block,
                         size_t bytes)
{
    account->rows--;
    hnc_memory_give(context, account, block, bytes);
}

void hnc_memory_move(struct account *from, struct account *to, size_t bytes, size_t rows)
{
    from->bytes -= bytes;
    from->rows -= rows;
    to->bytes += bytes;
}

void hnc_memory_count_ring(struct memory *memory, size_t old_bytes, size_t new_bytes)
{
    memory->ring_bytes += new_bytes - old_bytes;
}

struct mark {
    size_t place;
    uint32_t value; /* never 0, which is a free place */
};

/*
 * An eviction mark is specific to one account, so that a neighbour cannot get a generation barred
 * for the others.
 */
static struct mark mark_of(const struct account *account, uint64_t hash)
{
    uint64_t mixed = random_mix(hash ^ account->salt);
    return (struct mark){(size_t)(mixed % EVICTED_MARKS), (uint32_t)(mixed >> 32 | 1)};
}

bool hnc_memory_was_evicted(const struct memory *memory, const struct account *account,
                            uint64_t hash)
{
    struct mark mark = mark_of(account, hash);
    return memory->evicted && memory->evicted[mark.place] == mark.value;
}

void hnc_memory_mark_evicted(struct memory *memory, const struct account *account, uint64_t hash)
{
    struct mark mark = mark_of(account, hash);
    if (memory->evicted || (memory->evicted = calloc(EVICTED_MARKS, sizeof *memory->evicted)))
        memory->evicted[mark.place] = mark.value;
}

bool hnc_memory_unmark_evicted(struct memory *memory, const struct account *account, uint64_t hash,
                               uint64_t token)
{
    uint64_t used = hash ^ random_mix(token);
    if (!hnc_memory_was_evicted(memory, account, hash) ||
        hnc_memory_was_evicted(memory, account, used))
        return false;
    memory->evicted[mark_of(account, hash).place] = 0;
    hnc_memory_mark_evicted(memory, account, used);
    return true;
}

static void drop_inner(struct memory *memory, unsigned t)
{
    if (!memory->inner[t])
        return;
    hnc_inner_destroy(memory->inner[t]);
    memory->inner[t] = NULL;
    memory->inner_bytes -= hnc_inner_bytes(t);
}

/* Tables are dropped from the highest rank down: those not in use, and then the largest. */
#define INNER_RANKS (2 * (INNER_MAX_PARITY + 1))

static unsigned rank_of(const struct memory *memory, unsigned t)
{
    return mask_has(&memory->in_use, t) ? t : t + INNER_RANKS / 2;
}

static const struct inner *make_inner(struct memory *memory, unsigned t)
{
    size_t bytes = hnc_inner_bytes(t);
    for (unsigned rank = INNER_RANKS; rank-- && memory->inner_bytes + bytes > MOST_INNER_BYTES;)
        if (rank_of(memory, rank % (INNER_RANKS / 2)) == rank)
            drop_inner(memory, rank % (INNER_RANKS / 2));
    memory->inner[t] = hnc_inner_make(t);
    memory->inner_bytes += memory->inner[t] ? bytes : 0;
    return memory->inner[t];
}

const struct inner *hnc_memory_inner(struct context *context, unsigned t, struct budget *payer)
{
    struct memory *memory = context->memory;
    memory_use_inner(memory, t);
    if (memory->inner[t])
        return memory->inner[t];
    if (payer && !hnc_budget_allows(payer, BUDGET_WORK, context))
        return NULL;
    if (payer)
        budget_spend(payer, BUDGET_WORK, INNER_WORK * (double)hnc_inner_bytes(t));
    return make_inner(memory, t);
}

/*
 * Only tables of a higher rank are displaced, so that junk packets cannot force tables to be
 * rebuilt again and again.
 */
const struct inner *hnc_memory_inner_on_trial(struct memory *memory, unsigned t)
{
    if (memory->inner[t])
        return memory->inner[t];
    size_t bytes = hnc_inner_bytes(t);
    for (unsigned other = 0; other <= INNER_MAX_PARITY; other++)
        if (memory->inner[other] && rank_of(memory, other) < rank_of(memory, t))
            bytes += hnc_inner_bytes(other);
    return bytes <= MOST_INNER_BYTES ? make_inner(memory, t) : NULL;
}

void hnc_memory_free(struct memory *memory)
{
    for (unsigned t = 0; t <= INNER_MAX_PARITY; t++)
        drop_inner(memory, t);
    free(memory->evicted);
    hnc_pool_drain(&memory->pool);
}
