#include "tests/sim/support.h"

#include <stdarg.h>

void sim_die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)vfprintf(stderr, format, arguments);
    va_end(arguments);
    (void)fputc('\n', stderr);
    exit(2);
}

/* reallocarray(), because the library does not use it and so no test wraps it. */
static void *resize(void *block, size_t count, size_t size)
{
    block = reallocarray(block, count, size);
    if (!block)
        sim_die("out of memory");
    return block;
}

void *sim_alloc(size_t bytes)
{
    return memset(resize(NULL, 1, bytes), 0, bytes);
}

void *sim_grow(void *array, size_t count, size_t size)
{
    if (!array)
        return resize(NULL, 16, size);
    return count >= 16 && (count & (count - 1)) == 0 ? resize(array, 2 * count, size) : array;
}

void sim_fill(uint64_t *random, uint8_t *to, size_t length)
{
    for (size_t at = 0; at < length; at += 8)
        put_be(to + at, random_next(random), (unsigned)HNC_MIN(length - at, 8));
}
