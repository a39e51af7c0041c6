/* What the test tools read and write: KEY=VALUE words in, lines of JSON out. */
#ifndef HNC_IMPAIR_WORDS_H
#define HNC_IMPAIR_WORDS_H

#include <jansson.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum word_type {
    WORD_REAL,  /* double */
    WORD_WHOLE, /* unsigned */
    WORD_FLAG,  /* bool, written 0 or 1 */
};

/* A table of these ends with one that has no name. */
struct word_key {
    const char *name;
    size_t offset;
    enum word_type type;
    double least, most;
};

#define WORD_FIELD(structure, field) #field, offsetof(struct structure, field)

struct word_count {
    const char *name;
    uint64_t value;
};

/* Stores one KEY=VALUE in `values`. Returns NULL, or what is wrong with it. */
const char *word_read(const struct word_key *keys, const char *word, void *values);

/* Formats a complaint, which lasts until the next one. */
__attribute__((format(printf, 1, 2))) const char *word_error(const char *format, ...);

/* A JSON object of counts. The table ends with one that has no name. */
json_t *word_counts(const struct word_count *counts);

/* Prints a line on standard output at once, and releases `value`. */
void word_print(json_t *value);

#endif
