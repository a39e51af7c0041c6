/*
 * The work and the memory of one decoding. Both can run out anywhere in a deep computation, so the
 * first failure is kept in `status`: small steps carry on, loops stop, and the top reports it.
 */
#ifndef HNC_FIELD_EFFORT_H
#define HNC_FIELD_EFFORT_H

#include <hnc/common.h>

/* What a call of the row kernel and each factor of it cost beside their bytes, in multiply-adds. */
#define EFFORT_CALL 2048U
#define EFFORT_FACTOR 128U

struct effort {
    uint64_t budget;
    int status;
    struct effort_block *newest;
};

/* Pays for one step of `factors` multiply-adds of `length` bytes. False once anything ran out. */
static inline bool effort_spend(struct effort *effort, size_t factors, size_t length)
{
    uint64_t cost = EFFORT_CALL + (uint64_t)factors * (length + EFFORT_FACTOR);
    if (effort->status)
        return false;
    if (cost > effort->budget) {
        effort->budget = 0;
        effort->status = HNC_OVER_BUDGET;
        return false;
    }
    effort->budget -= cost;
    return true;
}

/* `count` zeroed items, aligned for the kernel. NULL if memory or the budget ran out. */
void *hnc_effort_take(struct effort *effort, size_t count, size_t size);

/* Frees what was taken since `newest` had this value. NULL frees everything. */
void hnc_effort_release(struct effort *effort, const struct effort_block *mark);

#endif
