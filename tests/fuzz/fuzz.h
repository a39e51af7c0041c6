/* What every fuzz target shares: libFuzzer's entry points, checks, seeds and a reader of input. */
#ifndef HNC_TESTS_FUZZ_H
#define HNC_TESTS_FUZZ_H

#include <limits.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
int LLVMFuzzerInitialize(int *argc, char ***argv); /* optional */

/* Unlike assert(), it stays in under NDEBUG. */
#define FUZZ_CHECK(condition)                                                                      \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            (void)fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition);          \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

/* Adds an input to the corpus that tests/fuzz/run starts from. For LLVMFuzzerInitialize(). */
static inline void fuzz_seed(const void *data, size_t size)
{
    static unsigned count;
    const char *folder = getenv("FUZZ_SEEDS");
    char path[PATH_MAX];

    if (!folder)
        return;
    (void)snprintf(path, sizeof path, "%s/seed-%u", folder, count++);
    FILE *file = fopen(path, "wb");
    FUZZ_CHECK(file && fwrite(data, 1, size, file) == size && fclose(file) == 0);
}

struct fuzz_input {
    const uint8_t *data;
    size_t left;
};

/* The next bytes as a big-endian number. Zeros follow the end of the input. */
static inline unsigned fuzz_number(struct fuzz_input *input, unsigned bytes)
{
    unsigned value = 0;
    while (bytes--) {
        value <<= 8;
        if (input->left) {
            value |= *input->data++;
            input->left--;
        }
    }
    return value;
}

/* The next `*size` bytes, or as many as are left. */
static inline const uint8_t *fuzz_bytes(struct fuzz_input *input, size_t *size)
{
    const uint8_t *bytes = input->data;
    if (*size > input->left)
        *size = input->left;
    input->data += *size;
    input->left -= *size;
    return bytes;
}

#endif
