/* A growing string, and escaping for the log, JSON and metrics. */
#ifndef HNCD_TEXT_H
#define HNCD_TEXT_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define PRINTF(string, first) __attribute__((format(printf, string, first)))

/* Starts zeroed. After a failed allocation it takes nothing more, so check once, at the end. */
struct text {
    char *data; /* terminated, unless NULL */
    size_t length, room;
    bool failed;
};

enum escape {
    ESCAPE_JSON,
    ESCAPE_LABEL, /* of a Prometheus metric */
    ESCAPE_LOG,
};

void text_append(struct text *text, const char *bytes, size_t length);
void text_add(struct text *text, const char *string);
void text_number(struct text *text, uint64_t number);
void text_real(struct text *text, double number);
void text_printf(struct text *text, const char *format, ...) PRINTF(2, 3);
void text_free(struct text *text);

/* Adds valid UTF-8, whatever `string` holds. */
void text_escape(struct text *text, const char *string, enum escape style);

/* A JSON string, or null. */
void text_quote(struct text *text, const char *string);

/* Begins a JSON member, or with no name an element, after a comma if one is due. */
void text_member(struct text *text, const char *name);
void text_string_member(struct text *text, const char *name, const char *string);
void text_flag_member(struct text *text, const char *name, bool flag);

#endif
