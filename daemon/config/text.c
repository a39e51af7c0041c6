#include "daemon/config/text.h"

#include <ctype.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define GUESS_BYTES 64

void conf_text_free(struct conf_text *text)
{
    if (text->bytes)
        explicit_bzero(text->bytes, text->length);
    free(text->bytes);
    *text = (struct conf_text){0};
}

/*
 * Detects UTF-16 and UTF-32. Without a byte-order mark the zero bytes show it, since a valid file
 * starts with an ASCII character.
 */
static const char *wide_encoding(const struct conf_text *text)
{
    const uint8_t *b = (const uint8_t *)text->bytes;
    if (text->length < 4)
        return NULL;
    bool little = (b[0] == 0xff && b[1] == 0xfe) || (b[0] && !b[1]);
    if (little)
        return b[2] || b[3] ? "UTF-16LE" : "UTF-32LE";
    if (!b[0] && !b[1])
        return b[3] ? "UTF-32BE" : NULL;
    return (b[0] == 0xfe && b[1] == 0xff) || !b[0] ? "UTF-16BE" : NULL;
}

const char *conf_text_decode(struct conf_text *text)
{
    const char *encoding = wide_encoding(text);
    if (!encoding)
        return NULL;

    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return "it is UTF-16 or UTF-32, which this system cannot convert";
    size_t room = text->length / 2 * 3, left = text->length;
    struct conf_text result = {calloc(room + 1, 1), 0};
    const char *problem = "out of memory";
    if (result.bytes) {
        char *in = text->bytes, *out = result.bytes;
        bool broken = iconv(converter, &in, &left, &out, &room) == (size_t)-1;
        problem = broken ? "it is binary, or damaged UTF-16" : NULL;
        result.length = (size_t)(out - result.bytes);
        conf_text_free(text);
        *text = result;
    }
    iconv_close(converter);
    return problem;
}

size_t conf_text_character(const char *text, uint32_t *code)
{
    static const uint32_t least[] = {0, 0, 0x80, 0x800, 0x10000};
    const uint8_t *b = (const uint8_t *)text;

    *code = b[0];
    if (b[0] < 0x80)
        return b[0] != 0;
    if (b[0] < 0xc0 || b[0] > 0xf4)
        return 0;
    size_t length = 2U + (b[0] >= 0xe0) + (b[0] >= 0xf0);
    *code &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++) {
        if ((b[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (b[i] & 0x3fU);
    }
    bool surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code < least[length] || *code > 0x10ffff || surrogate ? 0 : length;
}

bool conf_text_is_utf8(const char *text)
{
    uint32_t code;
    for (size_t length; (length = conf_text_character(text, &code)) != 0;)
        text += length;
    return !*text;
}

size_t conf_text_blank(const char *text)
{
    uint32_t c;
    size_t length = conf_text_character(text, &c);
    bool blank = c == ' ' || (c >= '\t' && c <= '\r') || c == 0xa0 ||
                 (c >= 0x2000 && c <= 0x200b) || c == 0x202f || c == 0x3000 || c == 0xfeff;
    return blank ? length : 0;
}

/* Controls, line separators, and what is invisible or reorders the text around it. */
static bool is_active(uint32_t c)
{
    return c < 0x20 || (c >= 0x7f && c <= 0xa0) || c == 0x61c || (c >= 0x200b && c <= 0x200f) ||
           (c >= 0x2028 && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069) || c == 0xfeff;
}

void conf_text_escape(char *to, size_t size, const char *from)
{
    size_t used = 0;
    while (*from) {
        char piece[16] = "";
        uint32_t code;
        size_t length = conf_text_character(from, &code);
        if (length && !is_active(code))
            memcpy(piece, from, length);
        else if (length > 1)
            (void)snprintf(piece, sizeof piece, "\\u%04x", code);
        else if (*from == '\n')
            (void)snprintf(piece, sizeof piece, "\\n");
        else
            (void)snprintf(piece, sizeof piece, "\\x%02x", (uint8_t)*from);
        if (used + strlen(piece) >= size)
            break;
        used = (size_t)(stpcpy(to + used, piece) - to);
        from += length ? length : 1;
    }
    to[used] = '\0';
}

static bool alike(char a, char b)
{
    return tolower((uint8_t)a) == tolower((uint8_t)b);
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Counts insertions, deletions, substitutions and swaps of neighbours, ignoring case. */
static size_t edit_distance(const char *a, size_t m, const char *b, size_t n)
{
    uint8_t d[GUESS_BYTES + 1][GUESS_BYTES + 1];
    for (size_t i = 0; i <= m; i++) {
        for (size_t j = 0; j <= n; j++) {
            size_t cost = i + j;
            if (i && j) {
                cost = smaller(d[i - 1][j], d[i][j - 1]) + 1;
                cost = smaller(cost, d[i - 1][j - 1] + (alike(a[i - 1], b[j - 1]) ? 0U : 1U));
            }
            if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) && alike(a[i - 2], b[j - 1]))
                cost = smaller(cost, d[i - 2][j - 2] + 1U);
            d[i][j] = (uint8_t)cost;
        }
    }
    return d[m][n];
}

void conf_guess_offer(struct conf_guess *guess, const char *candidate)
{
    size_t m = strnlen(guess->typed, GUESS_BYTES), n = strnlen(candidate, GUESS_BYTES);
    size_t distance = edit_distance(guess->typed, m, candidate, n);
    /* Also takes a substring, such as "latency" for "latency_ms", which is many edits away. */
    bool part = smaller(m, n) >= 3 &&
                (strcasestr(candidate, guess->typed) || strcasestr(guess->typed, candidate));
    if ((part || distance <= (m + 2) / 3) && (!guess->best || distance < guess->distance)) {
        guess->best = candidate;
        guess->distance = distance;
    }
}
