/* Text from outside: its encodings, how to show it, and what was probably meant by it. */
#ifndef HNCD_CONFIG_TEXT_H
#define HNCD_CONFIG_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Bytes on the heap that may be secret. bytes[length] is 0. */
struct conf_text {
    char *bytes;
    size_t length;
};

/* Wipes it first. */
void conf_text_free(struct conf_text *text);

/* Turns UTF-16 and UTF-32 into UTF-8, and leaves the rest alone. Returns NULL, or what is wrong. */
const char *conf_text_decode(struct conf_text *text);

/* The length of the UTF-8 character that a string starts with; 0 at its end or a broken one. */
size_t conf_text_character(const char *text, uint32_t *code);

bool conf_text_is_utf8(const char *text);

/* The length of the blank that a string starts with, or 0. No-break spaces and marks count. */
size_t conf_text_blank(const char *text);

/* Copies whole characters while they fit, with escapes for any that a terminal would act on. */
void conf_text_escape(char *to, size_t size, const char *from);

/* Start with `typed` alone, offer each candidate, and read `best`: NULL if none is close. */
struct conf_guess {
    const char *typed, *best;
    size_t distance;
};

void conf_guess_offer(struct conf_guess *guess, const char *candidate);

#endif
