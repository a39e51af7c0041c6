/* Memory under a cap, with freed blocks kept by size so that a packet costs no malloc(). */
#ifndef HNC_UTIL_POOL_H
#define HNC_UTIL_POOL_H

#include <stddef.h>

#define POOL_STEP 64U
#define POOL_CLASSES 64U

struct pool {
    size_t cap, used, kept;
    void *free[POOL_CLASSES];
};

/* What a block of this size counts for. */
static inline size_t pool_size(size_t bytes)
{
    return (bytes + POOL_STEP - 1) / POOL_STEP * POOL_STEP;
}

/* NULL past the cap, or if the system has no memory. The block is not zeroed. */
void *hnc_pool_take(struct pool *pool, size_t bytes);
void hnc_pool_give(struct pool *pool, void *block, size_t bytes);

/* Returns the kept blocks to the system. */
void hnc_pool_drain(struct pool *pool);

#endif
