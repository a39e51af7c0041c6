/* A scratch folder for config tests. It is the working directory, and has two keys in it. */
#ifndef HNC_TESTS_CONFIG_FOLDER_H
#define HNC_TESTS_CONFIG_FOLDER_H

#include "daemon/config/config.h"

#include <ftw.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#define LINK_KEY "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=" /* the bytes 0 to 31 */
#define FLOW_KEY "4OHi4+Tl5ufo6err7O3u7/Dx8vP09fb3+Pn6+/z9/v8=" /* 224 to 255 */

static char folder[] = "/tmp/hncd-config-XXXXXX";
static struct conf_report report;

static inline void put_bytes(const char *path, const void *bytes, size_t length)
{
    FILE *file = fopen(path, "wb");
    assert_non_null(file);
    assert_int_equal(fwrite(bytes, 1, length, file), length);
    assert_int_equal(fchmod(fileno(file), 0600), 0);
    assert_int_equal(fclose(file), 0);
}

static inline void put(const char *path, const char *text)
{
    put_bytes(path, text, strlen(text));
}

static inline struct conf *accepted(struct conf *conf)
{
    if (!conf)
        fail_msg("%s", report.errors.text[0]);
    assert_int_equal(report.errors.count, 0);
    return conf;
}

static inline struct conf *load(const char *text)
{
    put("c", text);
    return conf_load("c", &report);
}

/* The only message starts with `place` and holds `words`. */
static inline void assert_message(const struct conf_messages *messages, const char *place,
                                  const char *words)
{
    const char *text = messages->count ? messages->text[0] : "nothing";
    if (messages->count != 1 || strncmp(text, place, strlen(place)) != 0 || !strstr(text, words))
        fail_msg("wanted %s ... %s\ngot %zu, first: %s", place, words, messages->count, text);
}

static inline void assert_refused(struct conf *conf, const char *place, const char *words)
{
    assert_message(&report.errors, place, words);
    assert_null(conf);
}

static inline void assert_key(const uint8_t *key, unsigned first)
{
    for (unsigned i = 0; i < HNC_KEY_BYTES; i++)
        assert_int_equal(key[i], first + i);
}

static inline int enter_folder(void **state)
{
    (void)state;
    if (unsetenv("CREDENTIALS_DIRECTORY") || unsetenv("RUNTIME_DIRECTORY") || !mkdtemp(folder) ||
        chdir(folder))
        return -1;
    put("k", LINK_KEY "\n");
    put("f", FLOW_KEY "\n");
    return 0;
}

static inline int remove_entry(const char *path, const struct stat *status, int kind,
                               struct FTW *where)
{
    (void)status, (void)kind, (void)where;
    return remove(path);
}

static inline int leave_folder(void **state)
{
    (void)state;
    return nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

struct mistake {
    const char *text, *words;
};

/* Backquotes stand for double quotes. */
static inline struct conf *load_quoted(const char *text)
{
    char copy[1024];
    (void)snprintf(copy, sizeof copy, "%s", text);
    for (char *at = copy; (at = strchr(at, '`')) != NULL;)
        *at = '"';
    return load(copy);
}

/* Up to one with no text. Each must be on line 3. */
static inline void assert_all_refused(const struct mistake *mistake)
{
    for (; mistake->text; mistake++)
        assert_refused(load_quoted(mistake->text), "c:3: ", mistake->words);
}

#endif
