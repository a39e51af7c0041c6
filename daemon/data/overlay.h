/* The UDP sockets that carry packets to and from other nodes, and the choice among them. */
#ifndef HNCD_OVERLAY_H
#define HNCD_OVERLAY_H

#include "daemon/io/io.h"

struct overlay_ports {
    struct port **ports; /* those of `listen`, then those of peers' `bind` */
    size_t listening, count;
    unsigned mark;
};

/*
 * A socket that one path has to itself. It is either on a fresh port, or a twin: a second socket on
 * a shared port, by SO_REUSEPORT, with its own send buffer and device.
 */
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
    unsigned version; /* rises when paths must choose their sockets again; never 0 */

    /* The rest is private. */
    datagram_take *take;
    own_port_take *take_at_own_port;
    void *owner;
    struct overlay_ports current, next;
    struct udp *caller; /* on an ephemeral port, for peers that no `listen` socket can reach */
    struct list leases;
    uint64_t kernel_drops;
    uint8_t used_ports[(UINT16_MAX + 1) / 8]; /* a bit for each */
};

void overlay_init(struct overlay *overlay, struct io *io, datagram_take *take,
                  own_port_take *take_at_own_port, void *owner);
bool overlay_prepare(struct overlay *overlay, const struct conf *conf, struct failure *failure);
void overlay_finish(struct overlay *overlay, bool commit);
void overlay_stop(struct overlay *overlay);

/* Closes the expired leases, and raises `version`, since the host's routes may have changed. */
void overlay_tick(struct overlay *overlay, uint64_t now);

/*
 * Returns the socket to send by, and fills in `pair->local` to match it. On entry that may name an
 * address, a port, both or neither. Returns NULL and sets errno if no socket fits.
 */
struct udp *overlay_choose(struct overlay *overlay, struct address_pair *pair, unsigned interface);

/* These return NULL if no socket can be had. `interface` may be 0. */
struct lease *overlay_lease_twin(struct overlay *overlay, struct udp *udp, unsigned interface);

/* A socket on a fresh port. What arrives there goes to take_at_own_port(), along with `path`. */
struct lease *overlay_lease_port(struct overlay *overlay, const struct udp *like, unsigned path);

/* Releases a lease, if there is one, and clears the pointer. The socket closes later. */
void overlay_release(struct lease **lease);

/*
 * Before a reload, these drain the twins and then close them, since an open twin would keep the new
 * configuration from binding its port. Do not call them from the node's callbacks.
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
