#include "util/handles.h"

#include "util/bytes.h"

#include <stdlib.h>

bool hnc_handles_reserve(struct handles *handles, size_t more)
{
    size_t needed = handles->count - handles->vacant_count + more;
    if (needed <= handles->capacity)
        return true;
    size_t capacity = HNC_MAX(needed, 2 * handles->capacity);
    void **at = realloc(handles->at, capacity * sizeof *at);
    if (!at)
        return false;
    handles->at = at;
    size_t *vacant = realloc(handles->vacant, capacity * sizeof *vacant);
    if (!vacant)
        return false;
    handles->vacant = vacant;
    handles->capacity = capacity;
    return true;
}

size_t hnc_handles_add(struct handles *handles, void *object)
{
    size_t handle =
        handles->vacant_count ? handles->vacant[--handles->vacant_count] : handles->count++;
    handles->at[handle] = object;
    return handle;
}

void hnc_handles_remove(struct handles *handles, size_t handle)
{
    handles->at[handle] = NULL;
    handles->vacant[handles->vacant_count++] = handle;
}

void hnc_handles_free(struct handles *handles)
{
    free(handles->at);
    free(handles->vacant);
    *handles = (struct handles){0};
}
