/* A host, as `hncctl init` and `hncctl add` are given it. */
#ifndef HNCCTL_HOST_H
#define HNCCTL_HOST_H

#include "daemon/config/config.h"

#include <stdio.h>

#define HOST_PORT 7400

struct host {
    char name[HNC_MAX_NAME + 1];
    char host[CONF_MAX_HOST + 3]; /* IPv6 in brackets; empty if it only calls out */
    uint16_t port;
};

/* These three report what is wrong. The first takes NAME[=HOST[:PORT]] into a zeroed host. */
bool host_parse(const char *word, struct host *host);
bool host_check_name(const char *name, const char *stops);
bool host_check_address(const char *text, bool port_optional, struct host *result);

/* Its `node`, and its `listen` unless the default serves. */
void host_print_node(FILE *out, const struct host *host);

/* The command that copies some files of its folder to it. */
void host_print_copy(const char *folder, const struct host *host, const char *files);

#endif
