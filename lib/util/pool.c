#include "util/pool.h"

#include <stdlib.h>

#ifndef __has_feature
#define __has_feature(name) 0 /* NOLINT: the compiler's own name */
#endif

/* AddressSanitizer sees a stale pointer only if its block is really freed. */
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#define MOST_KEPT 0U
#else
#define MOST_KEPT (2U << 20)
#endif

static void **list_for(struct pool *pool, size_t size)
{
    return size / POOL_STEP < POOL_CLASSES ? &pool->free[size / POOL_STEP] : NULL;
}

void *hnc_pool_take(struct pool *pool, size_t bytes)
{
    size_t size = pool_size(bytes);
    if (pool->used + size > pool->cap)
        return NULL;
    void **list = list_for(pool, size);
    void *block = list ? *list : NULL;
    if (block) {
        *list = *(void **)block;
        pool->kept -= size;
        /* Blocks of one size are taken in runs, and one that was kept has left the cache. */
        for (size_t at = 0; *list && at < size; at += POOL_STEP)
            __builtin_prefetch((char *)*list + at, 1);
    } else {
        /* What is kept may all be of sizes that the traffic no longer has. */
        if (pool->used + pool->kept + size > pool->cap || (list && pool->kept + size > MOST_KEPT))
            hnc_pool_drain(pool);
        block = malloc(size);
    }
    pool->used += block ? size : 0;
    return block;
}

void hnc_pool_give(struct pool *pool, void *block, size_t bytes)
{
    size_t size = pool_size(bytes);
    void **list = list_for(pool, size);
    pool->used -= size;
    if (!list || pool->kept + size > MOST_KEPT) {
        free(block);
        return;
    }
    *(void **)block = *list;
    *list = block;
    pool->kept += size;
}

void hnc_pool_drain(struct pool *pool)
{
    for (size_t i = 0; pool->kept && i < POOL_CLASSES; i++) {
        while (pool->free[i]) {
            void *block = pool->free[i];
            pool->free[i] = *(void **)block;
            free(block);
        }
    }
    pool->kept = 0;
}
