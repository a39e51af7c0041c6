/*
 * TUN devices, each with the flows that carry its packets. `tunnel` routes among the flows of all
 * peers with `allowed_ips`. A flow with `tun` is a tunnel with one default route and no source
 * check.
 */
#ifndef HNCD_TUNNEL_H
#define HNCD_TUNNEL_H

#include "daemon/data/flow.h"
#include "daemon/data/loop_guard.h"
#include "daemon/data/routes.h"

/* It is made anew for each configuration. The device outlasts it. */
struct tunnel {
    const struct conf_tunnel *conf;
    struct tun *tun;
    struct failure problem; /* with the kernel's routes; empty if there is none */

    /* The rest is private. */
    struct tunnels *all;
    struct daemon_flow *const *flows; /* conf->flow_count of them */
    struct daemon_flow *default_flow; /* takes every packet, or is NULL */
    struct routes routes;
    size_t turn; /* the kernel route to check next */
};

/* Starts zeroed, but for `guard`. */
struct tunnels {
    struct tunnel *at;
    size_t count;
    struct loop_guard guard;
    uint64_t unroutable; /* packets for an address that no peer has */

    /* The rest is private. */
    struct tunnel *next;
    size_t next_count;
};

/* Claims the devices. `flows` are in the order of `conf`, and must last as long as it is in force.
 */
bool tunnels_prepare(struct tunnels *tunnels, struct tuns *tuns, const struct conf *conf,
                     struct daemon_flow *const *flows, struct failure *failure);

/* After flow_commit(), and before tuns_finish(). Committing with nothing prepared stops all. */
void tunnels_finish(struct tunnels *tunnels, bool commit);

/* Once a second, after flow_tick(). */
void tunnels_tick(struct tunnels *tunnels);

/* Writes a packet to the flow's device, if its source address is one that the flow may use. */
void tunnel_deliver(struct daemon_flow *flow, const uint8_t *packet, size_t length, uint64_t now);

#endif
