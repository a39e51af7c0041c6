/* Small numbers that stand for objects, as file descriptors do. Each call takes constant time. */
#ifndef HNC_UTIL_HANDLES_H
#define HNC_UTIL_HANDLES_H

#include <stdbool.h>
#include <stddef.h>

/* All zeros is empty. */
struct handles {
    void **at;    /* by handle; NULL where it is vacant */
    size_t count; /* no handle is as high */
    size_t *vacant;
    size_t vacant_count, capacity;
};

/* Makes sure that so many more can be added. False without memory. */
bool hnc_handles_reserve(struct handles *handles, size_t more);

/* Room must have been reserved. While none has been removed, they are numbered from 0. */
size_t hnc_handles_add(struct handles *handles, void *object);
void hnc_handles_remove(struct handles *handles, size_t handle);

void hnc_handles_free(struct handles *handles);

/* NULL if there is no such handle. */
static inline void *handles_find(const struct handles *handles, size_t handle)
{
    return handle < handles->count ? handles->at[handle] : NULL;
}

#endif
