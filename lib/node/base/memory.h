/* Who holds how much memory, and the cached tables of the inner codes. */
#ifndef HNC_NODE_BASE_MEMORY_H
#define HNC_NODE_BASE_MEMORY_H

#include "code/inner.h"
#include "node/base/budget.h"
#include "util/pool.h"

/*
 * The party that some memory is charged to. At the cap, the heaviest account loses its oldest
 * generations.
 */
struct account {
    size_t bytes;
    size_t rows; /* rows charged to it, in its own generations and in others */
    uint64_t salt;
    struct list generations;
    struct list doubtful; /* those at an exit that may have been made up, which go first */
    struct list spares;   /* its row buffers that are kept only in case of a request */
    size_t spare_bytes;
};

struct memory {
    struct pool pool;
    struct account local;    /* generations that start here */
    struct account queued;   /* datagrams that wait to become rows */
    struct account delivery; /* opened rows and pieces that wait for others */
    size_t ring_bytes;       /* the records of sent packets, which are outside the pool */
    uint32_t *evicted;       /* marks of generations given up at the cap, once there is one */
    struct inner *inner[INNER_MAX_PARITY + 1];
    size_t inner_bytes;
    struct mask in_use; /* the inner codes that an authentic row has named */
};

void hnc_memory_init(struct memory *memory);
void hnc_memory_set_cap(struct memory *memory, size_t bytes);
void hnc_memory_free(struct memory *memory);

void hnc_account_init(struct account *account, uint64_t salt);

/* NULL, and counted, at the cap. */
void *hnc_memory_take(struct context *context, struct account *account, size_t bytes);
void hnc_memory_give(struct context *context, struct account *account, void *block, size_t bytes);

/* As the two above, for a row that has come from the account's neighbour. */
void *hnc_memory_take_row(struct context *context, struct account *account, size_t bytes);
void hnc_memory_give_row(struct context *context, struct account *account, void *block,
                         size_t bytes);

/*
 * Moves a charge between accounts. `bytes` is a sum of pool_size(). `rows` of the blocks were
 * counted as rows in `from`, and do not count as rows in `to`.
 */
void hnc_memory_move(struct account *from, struct account *to, size_t bytes, size_t rows);

/* Whether there is less room left than the handling of one packet may take. */
static inline bool memory_is_short(const struct memory *memory)
{
    return memory->pool.used + HNC_MIN(256U << 10, memory->pool.cap / 4) > memory->pool.cap;
}

/* The records of sent packets may together take a quarter of the cap. */
static inline bool memory_has_room_for_rings(const struct memory *memory)
{
    return memory->ring_bytes < memory->pool.cap / 4;
}

void hnc_memory_count_ring(struct memory *memory, size_t old_bytes, size_t new_bytes);

/* The generation with this hash was taken from this account, and must not come back. */
void hnc_memory_mark_evicted(struct memory *memory, const struct account *account, uint64_t hash);
bool hnc_memory_was_evicted(const struct memory *memory, const struct account *account,
                            uint64_t hash);

/* Removes an eviction mark, but only once for each token. Returns whether it did. */
bool hnc_memory_unmark_evicted(struct memory *memory, const struct account *account, uint64_t hash,
                               uint64_t token);

/*
 * The tables of an inner code, valid until the next call; NULL if they cannot be had. If they have
 * to be made, `payer` pays for that, unless it is NULL.
 */
const struct inner *hnc_memory_inner(struct context *context, unsigned t, struct budget *payer);

static inline void memory_use_inner(struct memory *memory, unsigned t)
{
    mask_set(&memory->in_use, t);
}

/* As hnc_memory_inner(), for a packet whose tag has not fitted yet. Nobody pays for that. */
const struct inner *hnc_memory_inner_on_trial(struct memory *memory, unsigned t);

#endif
