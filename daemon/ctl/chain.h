/* The hosts that `hncctl init` is asked for. */
#ifndef HNCCTL_CHAIN_H
#define HNCCTL_CHAIN_H

#include "daemon/ctl/host.h"

#define CHAIN_MAX_HOSTS 64
#define CHAIN_TUN_NET "10.74.0."

struct chain {
    const char *folder, *flow, *listen, *deliver, *tun;
    struct host hosts[CHAIN_MAX_HOSTS];
    size_t count;
};

/* Writes a folder for each host: all of them, or after an error none. Returns the exit status. */
int chain_write(const struct chain *chain);

#endif
