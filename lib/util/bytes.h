/* Big-endian integers of any width, and the small helpers that every module wants. */
#ifndef HNC_UTIL_BYTES_H
#define HNC_UTIL_BYTES_H

#include <stddef.h>
#include <stdint.h>

#define HNC_MIN(a, b) ((a) < (b) ? (a) : (b))
#define HNC_MAX(a, b) ((a) > (b) ? (a) : (b))
#define HNC_COUNT(array) (sizeof(array) / sizeof((array)[0]))

static inline void put_be(uint8_t *to, uint64_t value, unsigned bytes)
{
#pragma GCC unroll 8
    for (unsigned i = 0; i < bytes; i++)
        to[i] = (uint8_t)(value >> (8 * (bytes - 1 - i)));
}

static inline uint64_t get_be(const uint8_t *from, unsigned bytes)
{
    uint64_t value = 0;
#pragma GCC unroll 8
    for (unsigned i = 0; i < bytes; i++)
        value = value << 8 | from[i];
    return value;
}

static inline size_t divide_up(size_t value, size_t by)
{
    return (value + by - 1) / by;
}

static inline unsigned less_or_zero(unsigned from, unsigned amount)
{
    return from - HNC_MIN(from, amount);
}

#endif
