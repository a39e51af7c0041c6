/* The chain of hosts that `hncctl init` is asked for. */
#ifndef HNCCTL_CHAIN_H
#define HNCCTL_CHAIN_H

#include "daemon/config/config.h"

#define CHAIN_MAX_HOSTS 64
#define CHAIN_PORT 7400
#define CHAIN_TUN_NET "10.74.0."

struct host {
    char name[HNC_MAX_NAME + 1];
    char host[CONF_MAX_HOST + 3]; /* IPv6 in brackets; empty if it only calls out */
    uint16_t port;
};

struct chain {
    const char *folder, *flow, *listen, *deliver, *tun;
    struct host hosts[CHAIN_MAX_HOSTS];
    size_t count;
};

/* Writes a folder for each host: all of them, or after an error none. Returns the exit status. */
int chain_write(const struct chain *chain);

#endif
