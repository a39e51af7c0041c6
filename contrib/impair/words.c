#include "contrib/impair/words.h"

#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *word_error(const char *format, ...)
{
    static char text[256];
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    /* It quotes the user, and must be fit for JSON and for a terminal. */
    for (char *c = text; *c; c++)
        if (*c < ' ' || *c > '~')
            *c = '?';
    return text;
}

static const char *store(const struct word_key *key, const char *text, void *field)
{
    char *end = NULL;
    double value = strtod(text, &end);
    bool in_range = value >= key->least && value <= key->most;

    if (end == text || *end || !in_range || (key->type != WORD_REAL && value != (unsigned)value))
        return word_error("%s must be a %snumber from %.10g to %.10g, not \"%s\"", key->name,
                          key->type == WORD_REAL ? "" : "whole ", key->least, key->most, text);
    if (key->type == WORD_REAL)
        *(double *)field = value;
    else if (key->type == WORD_WHOLE)
        *(unsigned *)field = (unsigned)value;
    else
        *(bool *)field = value != 0;
    return NULL;
}

const char *word_read(const struct word_key *keys, const char *word, void *values)
{
    size_t length = strcspn(word, "=");

    if (!word[length])
        return word_error("\"%s\" is not KEY=VALUE", word);
    for (const struct word_key *key = keys; key->name; key++)
        if (strlen(key->name) == length && memcmp(key->name, word, length) == 0)
            return store(key, word + length + 1, (char *)values + key->offset);
    return word_error("there is no key \"%.*s\"; see --help", (int)length, word);
}

json_t *word_counts(const struct word_count *counts)
{
    json_t *object = json_object();

    for (; counts->name; counts++)
        json_object_set_new(object, counts->name, json_integer((json_int_t)counts->value));
    return object;
}

void word_print(json_t *value)
{
    if (json_dumpf(value, stdout, JSON_REAL_PRECISION(9)) != 0 || puts("") < 0 || fflush(stdout))
        err(EXIT_FAILURE, "cannot write the answer");
    json_decref(value);
}
