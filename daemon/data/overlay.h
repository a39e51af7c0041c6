/* The sockets that face other nodes, and the choice among them. */
#ifndef HNCD_OVERLAY_H
#define HNCD_OVERLAY_H

#include "daemon/io/io.h"

struct overlay_ports {
    struct port **ports; /* those of `listen`, then those of peers' `bind` */
    size_t listening, count;
    unsigned mark;
};

/* A socket that one path has to itself: a twin of a shared one, or one on a fresh port. */
struct lease {
    struct udp *udp;

    /* The rest is private. */
    struct list link;
    struct overlay *overlay;
    unsigned path; /* as given to overlay_lease_port(), or 0 */
    bool twin;
    uint64_t closes; /* HNC_NEVER while it is held */
};

/* Takes a datagram that came to a path's own port. The local port of `pair` is 0. */
typedef void own_port_take(void *owner, const struct address_pair *pair, unsigned path,
                           uint8_t *data, size_t length, uint64_t now);

struct overlay {
    struct io *io;
    unsigned version; /* counts changes, so that a choice can be kept until the next; never 0 */

    /* The rest is private. */
    datagram_take *take;
    own_port_take *take_at_own_port;
    void *owner;
    struct overlay_ports current, next;
    struct udp *caller; /* on a port of the kernel's choice, for what `listen` cannot reach */
    struct list leases;
    uint64_t kernel_drops;
    uint8_t used_ports[(UINT16_MAX + 1) / 8]; /* a bit for each */
};

void overlay_init(struct overlay *overlay, struct io *io, datagram_take *take,
                  own_port_take *take_at_own_port, void *owner);
bool overlay_prepare(struct overlay *overlay, const struct conf *conf, struct failure *failure);
void overlay_finish(struct overlay *overlay, bool commit);
void overlay_stop(struct overlay *overlay);

/* Closes the leases that have run out. Every path then chooses again, since the host changes. */
void overlay_tick(struct overlay *overlay, uint64_t now);

/*
 * The socket to send by, with `pair->local` made to suit it. That may name an address, a port,
 * both or neither. Returns NULL and sets errno if there is none.
 */
struct udp *overlay_choose(struct overlay *overlay, struct address_pair *pair, unsigned interface);

/* These return NULL if no socket can be had. `interface` may be 0. */
struct lease *overlay_lease_twin(struct overlay *overlay, struct udp *udp, unsigned interface);

/* A socket on a fresh port. What arrives there goes to take_at_own_port(), along with `path`. */
struct lease *overlay_lease_port(struct overlay *overlay, const struct udp *like, unsigned path);

/* Gives a lease up, and clears the pointer, which may be NULL. It is still read for a while. */
void overlay_release(struct lease **lease);

/*
 * Twins would be in the way of a new configuration's ports. These are not for the node's
 * callbacks.
 */
void overlay_read_twins(struct overlay *overlay);
void overlay_close_released_twins(struct overlay *overlay);

/* Whether a socket has this port, or had it within the last second. */
static inline bool overlay_uses_port(const struct overlay *overlay, uint16_t port)
{
    return overlay->used_ports[port / 8] >> port % 8 & 1;
}

/* NULL past the last. */
const struct port *overlay_port(const struct overlay *overlay, size_t index);

uint64_t overlay_kernel_drops(struct overlay *overlay);

#endif
