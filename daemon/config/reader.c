/* A load's messages and memory. */
#include "daemon/config/reader.h"

#include "daemon/config/key.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define BLOCK_BYTES 16384U

struct conf_block {
    struct conf_block *next;
    size_t size, used;
    max_align_t bytes[];
};

/*
 * Replaces whatever looks like a key. People paste keys where a name or a path belongs, and
 * messages end up in logs.
 */
static void hide_keys(char *text)
{
    static const char hidden[] = "(a key)";
    for (; *text; text++) {
        if (conf_key_starts(text)) {
            const char *rest = text + CONF_KEY_CHARACTERS;
            memmove(stpcpy(text, hidden), rest, strlen(rest) + 1);
        }
    }
}

__attribute__((format(printf, 3, 0))) static void
add(struct conf_messages *messages, struct conf_place place, const char *format, va_list arguments)
{
    if (++messages->total > CONF_MAX_MESSAGES) {
        (void)snprintf(messages->text[CONF_MAX_MESSAGES - 1], CONF_MESSAGE_BYTES, "and %zu more",
                       messages->total - CONF_MAX_MESSAGES + 1);
        return;
    }

    char raw[2 * CONF_MESSAGE_BYTES];
    int used = 0;
    if (place.file && place.line)
        used = snprintf(raw, sizeof raw, "%.512s:%u: ", place.file, place.line);
    else if (place.file)
        used = snprintf(raw, sizeof raw, "%.512s: ", place.file);
    (void)vsnprintf(raw + used, sizeof raw - (size_t)used, format, arguments);
    hide_keys(raw);
    conf_text_escape(messages->text[messages->count++], CONF_MESSAGE_BYTES, raw);
    explicit_bzero(raw, sizeof raw);
}

void conf_error(struct conf_reader *reader, struct conf_place place, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add(&reader->report->errors, place, format, arguments);
    va_end(arguments);
}

void conf_warn(struct conf_reader *reader, struct conf_place place, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    add(&reader->report->warnings, place, format, arguments);
    va_end(arguments);
}

void conf_starved(struct conf_reader *reader)
{
    if (!reader->starved)
        conf_error(reader, (struct conf_place){0}, "out of memory while reading the config");
    reader->starved = true;
}

bool conf_has_room(const struct conf_reader *reader)
{
    return reader->report->errors.total < CONF_MAX_MESSAGES;
}

struct conf_place conf_place_of_line(const struct conf_reader *reader, size_t line)
{
    if (!reader->line_count)
        return (struct conf_place){0};
    size_t index = line ? line - 1 : 0;
    return reader->lines[index < reader->line_count ? index : reader->line_count - 1];
}

struct conf_place conf_place_of(const struct conf_reader *reader, const config_setting_t *setting)
{
    return conf_place_of_line(reader, config_setting_source_line(setting));
}

void *conf_allocate(struct conf_reader *reader, size_t count, size_t size)
{
    struct conf_store *store = reader->conf->store;
    struct conf_block *block = store->blocks;
    size_t unit = _Alignof(max_align_t), bytes = (count * size + unit - 1) / unit * unit;

    if (!block || block->size - block->used < bytes) {
        size_t room = bytes > BLOCK_BYTES ? bytes : BLOCK_BYTES;
        block = calloc(1, sizeof *block + room);
        if (!block) {
            conf_starved(reader);
            return NULL;
        }
        block->size = room;
        block->next = store->blocks;
        store->blocks = block;
    }
    block->used += bytes;
    return (char *)block->bytes + block->used - bytes;
}

char *conf_print(struct conf_reader *reader, const char *format, ...)
{
    char *printed;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&printed, format, arguments);
    va_end(arguments);
    if (length < 0) {
        conf_starved(reader);
        return NULL;
    }

    char *text = conf_allocate(reader, (size_t)length + 1, 1);
    if (text)
        memcpy(text, printed, (size_t)length);
    free(printed);
    return text;
}

char *conf_path(struct conf_reader *reader, const char *written)
{
    const char *config = reader->conf->path, *slash = strrchr(config, '/');
    int folder = slash && *written != '/' ? (int)(slash + 1 - config) : 0;
    return conf_print(reader, "%.*s%s", folder, config, written);
}

void conf_store_release(struct conf_store *store)
{
    if (!store || --store->users)
        return;
    while (store->blocks) {
        struct conf_block *block = store->blocks;
        store->blocks = block->next;
        explicit_bzero(block->bytes, block->used);
        free(block);
    }
    free(store);
}

void conf_file_error(struct conf_reader *reader, struct conf_place place, const char *path,
                     int error)
{
    const char *remedy = "check the path; a relative one starts at the config's folder";
    if (error == EACCES)
        remedy = "let the daemon's user read it, as with `chgrp hncd` and `chmod 640`";
    else if (error == EISDIR || error == ESPIPE)
        remedy = "name a regular file";
    else if (!place.file || (error != ENOENT && error != ENOTDIR))
        remedy = "check the path";
    conf_error(reader, place, "cannot read %s: %s; %s", path,
               error == ESPIPE ? "it is a pipe or a device" : strerror(error), remedy);
}
