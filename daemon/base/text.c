#include "daemon/base/text.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/config/text.h"

static bool reserve(struct text *text, size_t more)
{
    if (text->failed)
        return false;
    if (text->length + more < text->room)
        return true;
    size_t room = 2 * (text->length + more) + 256;
    char *data = realloc(text->data, room);
    if (!data) {
        text->failed = true;
        return false;
    }
    text->data = data;
    text->room = room;
    return true;
}

void text_append(struct text *text, const char *bytes, size_t length)
{
    if (!reserve(text, length))
        return;
    if (length)
        memcpy(text->data + text->length, bytes, length);
    text->length += length;
    text->data[text->length] = '\0';
}

void text_add(struct text *text, const char *string)
{
    text_append(text, string, strlen(string));
}

/*
 * Formats by hand: printf is too slow for a large report, and traffic waits while one is written.
 */
void text_number(struct text *text, uint64_t number)
{
    char digits[20];
    size_t first = sizeof digits;
    do {
        digits[--first] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    text_append(text, digits + first, sizeof digits - first);
}

void text_real(struct text *text, double number)
{
    if (!isfinite(number))
        number = 0; /* JSON has no word for it */
    if (number >= 0 && number < 1e15 && number == floor(number))
        text_number(text, (uint64_t)number);
    else
        text_printf(text, "%.9g", number);
}

void text_printf(struct text *text, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    if (length < 0 || !reserve(text, (size_t)length))
        return;
    va_start(arguments, format);
    (void)vsnprintf(text->data + text->length, (size_t)length + 1, format, arguments);
    va_end(arguments);
    text->length += (size_t)length;
}

void text_free(struct text *text)
{
    free(text->data);
    *text = (struct text){0};
}

static bool is_plain(uint32_t code, enum escape style)
{
    if (code == '"' || code == '\\')
        return style == ESCAPE_LOG;
    if (style == ESCAPE_LABEL)
        return code != '\n'; /* the format has no other escape */
    return code >= ' ' && (code < 0x7f || code >= 0xa0);
}

void text_escape(struct text *text, const char *string, enum escape style)
{
    const char *run = string;

    while (*string) {
        uint32_t code = (unsigned char)*string;
        size_t length = code < 0x80 ? 1 : conf_text_character(string, &code);
        if (length && is_plain(code, style)) {
            string += length;
            continue;
        }
        text_append(text, run, (size_t)(string - run));
        if (!length)
            text_add(text, "\xef\xbf\xbd"); /* the replacement character */
        else if (code == '\n')
            text_add(text, "\\n");
        else if (code == '"' || code == '\\')
            text_add(text, code == '"' ? "\\\"" : "\\\\");
        else
            text_printf(text, "\\u%04x", code);
        string += length ? length : 1;
        run = string;
    }
    text_append(text, run, (size_t)(string - run));
}

void text_quote(struct text *text, const char *string)
{
    if (!string) {
        text_add(text, "null");
        return;
    }
    text_add(text, "\"");
    text_escape(text, string, ESCAPE_JSON);
    text_add(text, "\"");
}

void text_member(struct text *text, const char *name)
{
    if (text->length && !strchr("{[", text->data[text->length - 1]))
        text_add(text, ",");
    if (name) {
        text_add(text, "\"");
        text_add(text, name);
        text_add(text, "\":");
    }
}

void text_string_member(struct text *text, const char *name, const char *string)
{
    text_member(text, name);
    text_quote(text, string);
}

void text_flag_member(struct text *text, const char *name, bool flag)
{
    text_member(text, name);
    text_add(text, flag ? "true" : "false");
}
