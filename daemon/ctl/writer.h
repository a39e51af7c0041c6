/* Writes files in a folder for each host, and takes them all back after an error. */
#ifndef HNCCTL_WRITER_H
#define HNCCTL_WRITER_H

#include "daemon/config/config.h"

#include <limits.h>
#include <stdio.h>

#define WRITER_CONFIG "hncd.conf"

/* Start with `command` and `folder`. Each function reports its own errors. */
struct writer {
    const char *command, *folder;
    char path[PATH_MAX]; /* of the current file */
    struct made *made;   /* the latest first */
};

/* Reports errno for the current file, and returns false. */
bool writer_failed(const struct writer *writer);

/* Sets the current file, or with "" the host's folder. */
bool writer_name(struct writer *writer, const char *host, const char *file);

/* The top folder may exist already. A host's may not. */
bool writer_make_top(struct writer *writer);
bool writer_make_folder(struct writer *writer, const char *host);

FILE *writer_create(struct writer *writer, const char *host, const char *file);
bool writer_close(const struct writer *writer, FILE *out);
bool writer_put_key(struct writer *writer, const char *host, const char *file, const char *key);

typedef struct conf *conf_loader(const char *path, struct conf_report *report);

/* Loads the current file as a config, or returns NULL. The second only tells whether it loads. */
struct conf *writer_load(const struct writer *writer, conf_loader *load);
bool writer_check(const struct writer *writer, conf_loader *load);

/* Removes all that was made, unless `fine`. Returns the exit status. */
int writer_end(struct writer *writer, bool fine);

#endif
