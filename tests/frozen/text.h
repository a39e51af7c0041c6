/* Reads the frozen files: sections in brackets, with lines of "field = value". */
#ifndef HNC_FROZEN_TEXT_H
#define HNC_FROZEN_TEXT_H

#include "tests/test.h"

struct frozen_bytes {
    const uint8_t *at;
    size_t length;
};

/* What the functions below return lasts until the next call of this one. */
void frozen_open(const char *file, const char *section);

/* Each ends the program if the section has no such field. */
const char *frozen_word(const char *field);
uint64_t frozen_number(const char *field);
unsigned frozen_small(const char *field);
struct frozen_bytes frozen_bytes(const char *field);

/* The section's fields in order. NULL past the last. */
const char *frozen_field(size_t index);

#endif
