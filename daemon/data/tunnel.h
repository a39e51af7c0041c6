/* `tunnel`: one TUN device for the flows of all peers with `allowed_ips`. */
#ifndef HNCD_TUNNEL_H
#define HNCD_TUNNEL_H

#include "daemon/data/flow.h"
#include "daemon/data/routes.h"

/* Starts zeroed. */
struct tunnel {
    struct tun *tun;        /* NULL if there is none */
    uint64_t unroutable;    /* packets for an address that no peer has */
    struct failure problem; /* with the kernel's routes; empty if there is none */

    /* The rest is private. */
    const struct conf *conf;
    struct daemon_flow *const *flows;
    struct routes routes, next_routes;
    struct tun *next_tun;
    size_t turn; /* the route to look after next */
};

bool tunnel_prepare(struct tunnel *tunnel, struct tuns *tuns, const struct conf *conf,
                    struct failure *failure);

/* These come after the flows' own commit, and before tuns_finish(). */
void tunnel_commit(struct tunnel *tunnel, const struct conf *conf,
                   struct daemon_flow *const *flows);
void tunnel_abandon(struct tunnel *tunnel);
void tunnel_stop(struct tunnel *tunnel);

/* After the flows' own tick. */
void tunnel_tick(struct tunnel *tunnel);

/* Hands a packet to the host, if its source routes back to the flow that it came by. */
void tunnel_deliver(struct tunnel *tunnel, struct daemon_flow *flow, const uint8_t *packet,
                    size_t length, uint64_t now);

#endif
