/*
 * From files to libconfig's tree, by way of one clean text.
 *
 * libconfig 1.5 wraps large integers, drops an unclosed comment or string without a word, joins
 * strings that lack a comma, reads includes without bound, takes quadratic time in a group's size,
 * and says "syntax error" for the rest. So it is given no comments and no includes, every number as
 * a float and every array as a list. What people often get wrong is named here on the way.
 */
#include "daemon/config/file.h"
#include "daemon/config/key.h"
#include "daemon/config/reader.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define MAX_NESTING 16
#define MAX_GROUP_KEYS 64
#define MAX_TOKENS (1U << 23)
#define MAX_INCLUDES 100000

#define WORD "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

/* The kinds of token. Punctuation is its own character. */
enum {
    NAME = 'n',
    STRING = 's',
    SCALAR = 'v',
};

struct open_file {
    struct conf_text text;
    const char *at;
    struct conf_place place;
};

struct bracket {
    char opener;
    unsigned keys;
    struct conf_place place;
};

struct conf_source {
    struct conf_reader *reader;
    FILE *clean;
    size_t line_room, bytes, tokens, includes;
    struct open_file files[CONF_MAX_INCLUDE_DEPTH + 1];
    size_t file_count;
    struct bracket brackets[MAX_NESTING + 1]; /* [0] is the top level */
    size_t depth;
    char last;
    bool comma_owed; /* held back, in case the list ends here */
};

static struct open_file *current(struct conf_source *source)
{
    return &source->files[source->file_count - 1];
}

static bool refuse(struct conf_source *source, const char *why)
{
    conf_error(source->reader, current(source)->place, "%s", why);
    return false;
}

static bool in_list(const struct conf_source *source)
{
    return source->brackets[source->depth].opener != '{';
}

static bool wants_value(const struct conf_source *source)
{
    return source->last == '=' || (in_list(source) && strchr("(,", source->last));
}

static bool start_line(struct conf_source *source, struct conf_place place)
{
    struct conf_reader *reader = source->reader;
    if (reader->line_count == source->line_room) {
        source->line_room = 2 * source->line_room + 256;
        struct conf_place *lines = reallocarray(reader->lines, source->line_room, sizeof *lines);
        if (!lines) {
            conf_starved(reader);
            return false;
        }
        reader->lines = lines;
    }
    if (reader->line_count)
        (void)fputc('\n', source->clean);
    reader->lines[reader->line_count++] = place;
    return true;
}

/*
 * Writes one token to the clean text. Each key starts a new line, so that the line of an error
 * identifies it. The token after a string stays on the string's line, since libconfig takes the
 * string's line number from that token.
 */
static bool emit(struct conf_source *source, char kind, const char *text, size_t length)
{
    struct conf_place place = current(source)->place;
    struct conf_place line = conf_place_of_line(source->reader, SIZE_MAX);
    bool moved = line.file != place.file || line.line != place.line;

    if (++source->tokens > MAX_TOKENS)
        return refuse(source, "the config has more than 8 million words and signs; shorten it");
    if (source->comma_owed && kind != ')')
        (void)fputc(',', source->clean);
    source->comma_owed = kind == ',' && in_list(source) && !wants_value(source);
    if ((kind == NAME || (moved && source->last != STRING)) && !start_line(source, place))
        return false;
    if (!source->comma_owed)
        (void)fprintf(source->clean, "%.*s ", (int)length, text);
    source->last = kind;
    return true;
}

static bool check_value_fits(struct conf_source *source)
{
    if (wants_value(source))
        return true;
    if (in_list(source))
        return refuse(source, "syntax error: a comma is missing before this item; add it");
    if (source->last == NAME)
        return refuse(source, "syntax error: the = is missing; write key = value;");
    return refuse(source, "syntax error: this value has no key; write key = value; and put "
                          "several values in ( ), with commas between");
}

/* Steps over one byte, and counts LF, CRLF and a lone CR as a line each. */
static void step(struct open_file *file)
{
    if (*file->at == '\n' || (*file->at == '\r' && file->at[1] != '\n'))
        file->place.line++;
    file->at++;
}

static bool skip_block_comment(struct conf_source *source)
{
    struct open_file *file = current(source);
    const char *end = strstr(file->at + 2, "*/");
    if (!end)
        return refuse(source, "this comment never ends; close it with */");
    while (file->at < end + 2)
        step(file);
    return true;
}

/* The length of the string that starts here, with its quotes; 0 after an error. */
static size_t measure_string(struct conf_source *source)
{
    const char *start = current(source)->at, *at = start + 1;
    for (; *at != '"'; at++) {
        if (!*at || *at == '\n' || *at == '\r')
            return refuse(source, "a closing \" is missing on this line; add it");
        if (strncasecmp(at, "\\x00", 4) == 0)
            return refuse(source, "text cannot hold \\x00; remove it");
        if (*at == '\\' && (at[1] == '"' || at[1] == '\\'))
            at++;
    }
    if (at - start > PATH_MAX)
        return refuse(source, "this text is longer than 4095 bytes; shorten it");
    return (size_t)(at + 1 - start);
}

static bool take_string(struct conf_source *source)
{
    struct open_file *file = current(source);
    size_t length = measure_string(source);
    if (!length || !check_value_fits(source) || !emit(source, STRING, file->at, length))
        return false;
    file->at += length;
    return true;
}

static bool take_number(struct conf_source *source)
{
    struct open_file *file = current(source);
    char *end, text[32];
    double value = strtod(file->at, &end);

    if (end != file->at && *end == 'L')
        end += end[1] == 'L' ? 2 : 1;
    if (end == file->at || isnan(value) || strspn(end, WORD ".:%+"))
        return refuse(source, "this is not a number; write a number without a unit, or text in "
                              "double quotes");
    if (*end == ',' && isdigit((uint8_t)end[1]))
        return refuse(source, "a number cannot hold a comma; write 0.5 or 1000");
    if (!check_value_fits(source))
        return false;
    file->at = end;
    int length = snprintf(text, sizeof text, "%.17e", fmax(-1e300, fmin(value, 1e300)));
    return emit(source, SCALAR, text, (size_t)length);
}

static bool take_word(struct conf_source *source)
{
    struct open_file *file = current(source);
    const char *word = file->at;
    size_t length = strspn(word, WORD);

    file->at += length;
    if ((length == 4 && strncasecmp(word, "true", 4) == 0) ||
        (length == 5 && strncasecmp(word, "false", 5) == 0))
        return check_value_fits(source) && emit(source, SCALAR, word, length);

    char next = file->at[strspn(file->at, " \t")];
    if (in_list(source) && next == '=')
        return refuse(source, "syntax error: a key cannot stand in a list; put { } around each "
                              "item, and end the list before the next key");
    if (wants_value(source))
        return refuse(source, "syntax error: a value is a number, true, false or text; put text "
                              "in double quotes");
    if (source->last == SCALAR && next == ';')
        return refuse(source, "syntax error: a word follows the value; write it without a unit");
    if (++source->brackets[source->depth].keys > MAX_GROUP_KEYS)
        return refuse(source, "this group has more than 64 keys; remove those that are unknown");
    return emit(source, NAME, word, length);
}

static bool take_opener(struct conf_source *source)
{
    struct open_file *file = current(source);
    const char *sign = *file->at == '{' ? "{" : "(";
    if (source->depth == MAX_NESTING)
        return refuse(source, "brackets are nested more than 16 deep; close some");
    if (!check_value_fits(source) || !emit(source, *sign, sign, 1))
        return false;
    source->brackets[++source->depth] = (struct bracket){*file->at++, 0, file->place};
    return true;
}

static char closer_of(char opener)
{
    return strchr("{}()[]", opener)[1];
}

static bool take_closer(struct conf_source *source)
{
    struct open_file *file = current(source);
    const struct bracket *open = &source->brackets[source->depth];
    const char *sign = *file->at == '}' ? "}" : ")";

    if (!source->depth)
        return refuse(source, "syntax error: this bracket closes nothing; remove it");
    if (*file->at != closer_of(open->opener)) {
        conf_error(source->reader, file->place,
                   "syntax error: the %c of line %u is still open at this %c; close it with %c",
                   open->opener, open->place.line, *file->at, closer_of(open->opener));
        return false;
    }
    file->at++;
    source->depth--;
    return emit(source, *sign, sign, 1);
}

static bool open_file(struct conf_source *source, const char *path, struct conf_place from)
{
    struct conf_reader *reader = source->reader;
    struct open_file *file = &source->files[source->file_count];
    mode_t mode;

    int error = conf_file_read(path, CONF_MAX_BYTES - source->bytes, &file->text, &mode);
    if (error == EFBIG)
        conf_error(reader, from, "%s takes the config past %d MiB; shorten it", path,
                   CONF_MAX_BYTES >> 20);
    else if (error)
        conf_file_error(reader, from, path, error);
    if (error)
        return false;
    source->file_count++;
    source->bytes += file->text.length;
    file->place = (struct conf_place){path, 1};

    const char *problem = conf_text_decode(&file->text);
    file->at = file->text.bytes;
    if (!problem && strlen(file->at) != file->text.length) {
        problem = "it has a zero byte";
        while (*file->at)
            step(file);
    }
    if (problem) {
        conf_error(reader, file->place, "this file is not text: %s; save it as UTF-8", problem);
        return false;
    }
    return true;
}

static bool take_include(struct conf_source *source)
{
    static const char directive[] = "@include";
    struct open_file *file = current(source);

    if (strncmp(file->at, directive, strlen(directive)) != 0)
        return refuse(source, "syntax error: unknown directive; write @include \"FILE\"");
    file->at += strlen(directive);
    file->at += strspn(file->at, " \t");
    if (*file->at != '"')
        return refuse(source, "syntax error: no file is named; write @include \"FILE\"");
    size_t length = measure_string(source), used = 0;
    if (!length)
        return false;
    if (source->file_count > CONF_MAX_INCLUDE_DEPTH)
        return refuse(source, "includes are nested more than 8 deep; look for a file that "
                              "includes itself");
    if (++source->includes > MAX_INCLUDES)
        return refuse(source, "there are more than 100000 includes; join some of the files");

    char written[PATH_MAX];
    for (size_t i = 1; i + 1 < length; i++) {
        i += file->at[i] == '\\' && strchr("\\\"", file->at[i + 1]);
        written[used++] = file->at[i];
    }
    written[used] = '\0';
    file->at += length + (file->at[length] == ';');
    const char *path = conf_path(source->reader, written);
    return path && open_file(source, path, file->place);
}

static bool refuse_character(struct conf_source *source)
{
    const char *at = current(source)->at;
    uint32_t code;
    size_t length = conf_text_character(at, &code);
    bool quote = code == '\'' || code == '`' || (code >= 0x2018 && code <= 0x201f);

    conf_error(source->reader, current(source)->place, "syntax error: %.*s cannot stand here; %s",
               length ? (int)length : 1, at,
               quote ? "put text in plain double quotes, \"like this\""
                     : "remove it, or start a comment with #");
    return false;
}

static bool take_next(struct conf_source *source)
{
    struct open_file *file = current(source);
    char c = *file->at;
    size_t blank = conf_text_blank(file->at);

    if (blank) {
        while (blank--)
            step(file);
        return true;
    }
    if (c == '#' || (c == '/' && file->at[1] == '/')) {
        file->at += strcspn(file->at, "\r\n");
        return true;
    }
    if (conf_key_starts(file->at))
        return refuse(source, source->tokens ? "a key cannot stand in the config; put it in a "
                                               "file, and name that with `key_file`, or put a "
                                               "`public_key` in double quotes"
                                             : "this is a key file; name the config file instead");
    if (c == '/' && file->at[1] == '*')
        return skip_block_comment(source);
    if (c == '@')
        return take_include(source);
    if (c == '"')
        return take_string(source);
    if (strchr("{([", c))
        return take_opener(source);
    if (strchr("})]", c))
        return take_closer(source);
    if (c == ';' && in_list(source))
        return refuse(source, "syntax error: a ; cannot stand in a list; put commas between "
                              "items, and close the list before the ;");
    if (strchr("=:,;", c))
        return emit(source, (char)(c == ':' ? '=' : c), file->at++, 1);
    if (strchr("0123456789+-.", c))
        return take_number(source);
    return strchr(WORD, c) && c != '_' ? take_word(source) : refuse_character(source);
}

static bool clean_all(struct conf_source *source)
{
    const char *path = source->reader->conf->path;
    bool fine = start_line(source, (struct conf_place){path, 1}) &&
                open_file(source, path, (struct conf_place){0});

    while (source->file_count) {
        if (fine && *current(source)->at)
            fine = take_next(source);
        else
            conf_text_free(&source->files[--source->file_count].text);
    }
    const struct bracket *open = &source->brackets[source->depth];
    if (fine && source->depth)
        conf_error(source->reader, open->place, "syntax error: this %c is never closed; add its %c",
                   open->opener, closer_of(open->opener));
    return fine && !source->depth;
}

static void report_parse_error(struct conf_reader *reader, const config_t *tree, const char *clean)
{
    size_t line = (size_t)config_error_line(tree);
    struct conf_place place = conf_place_of_line(reader, line);

    if (!strstr(config_error_text(tree), "duplicate")) {
        conf_error(reader, place, "%s; write each setting as key = value;",
                   config_error_text(tree));
        return;
    }
    for (; line > 1 && *clean; clean++)
        line -= *clean == '\n';
    conf_error(reader, place, "`%.*s` is set twice here; keep one, or join the two",
               (int)strspn(clean, WORD), clean);
}

bool conf_parse(struct conf_reader *reader, config_t *tree)
{
    struct conf_text clean = {0};
    struct conf_source source = {.reader = reader, .last = ';', .brackets = {{.opener = '{'}}};

    source.clean = open_memstream(&clean.bytes, &clean.length);
    if (!source.clean) {
        conf_starved(reader);
        return false;
    }
    bool fine = clean_all(&source), whole = !ferror(source.clean);
    if (fclose(source.clean) != 0 || !whole || !clean.bytes) {
        conf_starved(reader);
        fine = false;
    }
    if (fine && !config_read_string(tree, clean.bytes)) {
        report_parse_error(reader, tree, clean.bytes);
        fine = false;
    }
    conf_text_free(&clean);
    return fine;
}
