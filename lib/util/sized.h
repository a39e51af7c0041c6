/*
 * Public structures grow at their end, and the caller says how large its own are. These copy
 * between the caller's size and the library's, and touch nothing past either.
 */
#ifndef HNC_UTIL_SIZED_H
#define HNC_UTIL_SIZED_H

#include "util/bytes.h"

#include <string.h>

/* The least size of a structure that has `member`. */
#define SIZE_WITH(type, member) (offsetof(type, member) + sizeof(((type *)0)->member))

/* Fields that `from` lacks are 0 in `to`, so 0 has to mean "as before" in every new field. */
static inline void sized_copy(void *to, size_t to_size, const void *from, size_t from_size)
{
    memset(to, 0, to_size);
    memcpy(to, from, HNC_MIN(to_size, from_size));
}

/* Reads a caller's structure, which begins with its size. NULL reads as one of size 0. */
static inline void sized_read(void *to, size_t to_size, const void *given)
{
    if (given)
        sized_copy(to, to_size, given, *(const size_t *)given);
    else
        memset(to, 0, to_size);
}

#endif
