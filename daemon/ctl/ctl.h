/* What the parts of hncctl share. */
#ifndef HNCCTL_CTL_H
#define HNCCTL_CTL_H

#include "daemon/config/key.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum {
    CTL_OK,
    CTL_FAILED,
    CTL_USAGE,
    CTL_NO_DAEMON,
};

#define CTL_TEXT_BYTES 2048

/* print.c. Every string from outside reaches the terminal through these, or through a table. */

/* Prints one line, in which no character can act on a terminal. */
__attribute__((format(printf, 2, 3))) void ctl_line(FILE *out, const char *format, ...);

/* Prints "hncctl: ..." to standard error, and returns `status`. */
__attribute__((format(printf, 2, 3))) int ctl_fail(int status, const char *format, ...);

/* Reports what getopt_long() refused, given its result. */
int ctl_bad_option(int result, char **argv, const char *command);

/* How many bytes of UTF-8 fit in `*columns`, which becomes the columns that they take. */
size_t ctl_fit(const char *text, size_t *columns);

/* client.c */

/* Returns the daemon's answer, which has `ok`; or NULL, with the reason in `why`. */
json_t *ctl_ask(const char *socket_path, const json_t *request, int timeout_s,
                char why[CTL_TEXT_BYTES]);

/* show.c. Each takes a whole answer. */

void show_node(FILE *out, const json_t *answer);
void show_status(FILE *out, const json_t *answer);
void show_peers(FILE *out, const json_t *answer);
void show_flows(FILE *out, const json_t *answer);
void show_trace(FILE *out, const json_t *answer);
void show_troubles(FILE *out, const json_t *items);
void show_path_troubles(FILE *out, const json_t *paths);
void show_warnings(FILE *out, const json_t *warnings);

/* A new array with a copy of each peer, without the figures that are not measured for it. */
json_t *show_list_peers(const json_t *peers);

/* A new array with a copy of each peer's paths, named PEER/PATH, with the worse way's `loss`. */
json_t *show_list_paths(const json_t *peers);

/* diagnose.c */

/*
 * Takes over an answer. If that is of a diagnosis which still runs, it shows the progress, and
 * returns the last answer as ctl_ask() does. A signal stops the diagnosis, and then the program.
 */
json_t *diagnose_follow(const char *socket_path, json_t *answer, char why[CTL_TEXT_BYTES]);

void show_route(FILE *out, const json_t *answer);
void show_speed(FILE *out, const json_t *answer);
bool route_is_broken(const json_t *answer);

/* keys.c. These report their own errors. The second takes the bytes of a private key's file. */

bool ctl_generate_key(char key[CONF_KEY_CHARACTERS + 1]);
bool ctl_derive_key(struct conf_text *text, uint8_t public_key[HNC_KEY_BYTES]);

/* The commands of top.c, init.c, add.c and keys.c. They return the exit status. */

int top_main(const char *socket_path, double interval_s);
int init_main(int argc, char **argv);
int add_main(int argc, char **argv);
int keygen_main(void);
int pubkey_main(void);

#endif
