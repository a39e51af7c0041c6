#include "field/effort.h"

#include "field/basis.h"

#include <stdlib.h>
#include <string.h>

struct effort_block {
    struct effort_block *older;
    _Alignas(GF_VECTOR_BYTES) uint8_t bytes[];
};

void *hnc_effort_take(struct effort *effort, size_t count, size_t size)
{
    size_t bytes = whole_vectors(count * size);
    if (!effort_spend(effort, 1, bytes))
        return NULL;
    struct effort_block *block = aligned_alloc(GF_VECTOR_BYTES, sizeof(*block) + bytes);
    if (!block) {
        effort->status = HNC_NO_MEMORY;
        return NULL;
    }
    block->older = effort->newest;
    effort->newest = block;
    return memset(block->bytes, 0, bytes);
}

void hnc_effort_release(struct effort *effort, const struct effort_block *mark)
{
    while (effort->newest != mark) {
        struct effort_block *block = effort->newest;
        effort->newest = block->older;
        free(block);
    }
}
