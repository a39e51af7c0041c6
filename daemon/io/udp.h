/* UDP sockets. libuv's own have no control messages, so no GSO, GRO or PKTINFO. */
#ifndef HNCD_UDP_H
#define HNCD_UDP_H

#include "daemon/io/receive.h"

/* What the sockets of one loop have in common. */
struct sockets {
    struct loop *loop;
    struct inbox *inbox;
    unsigned mark; /* on the overlay's packets */
    unsigned wanted_kib;
    unsigned granted_kib; /* the smaller of the two buffers that the kernel last granted, or 0 */
};

struct udp {
    struct watch watch;
    struct sockets *sockets;
    int family;
    struct address local;
    unsigned interface; /* that it is bound to, or 0 */
    bool wildcard, v6_only, connected;
    bool no_checksum; /* as the socket is set now */
    int error;        /* on a connected socket: the last that the network reported */
    uint32_t drops_seen;
    datagram_take *take;
    void *owner;
};

enum udp_flag {
    UDP_FOR_OVERLAY = 1, /* never fragments, and takes datagrams with no checksum */
    UDP_V6_ONLY = 2,
    UDP_SHARED = 4, /* may bind the port of a socket that udp_share() was called for */
    UDP_TWIN = 8,   /* for udp_twin() */
};

/* How datagrams to a multicast group leave. */
struct multicast {
    unsigned interface; /* 0: by the route */
    unsigned ttl;
};

void sockets_init(struct sockets *sockets, struct loop *loop, struct inbox *inbox);

/* These return NULL and set errno on failure. Nothing is read until udp_start(). */
struct udp *udp_bind(struct sockets *sockets, const struct address *local, unsigned interface,
                     unsigned flags);
struct udp *udp_connect(struct sockets *sockets, const struct address *remote,
                        struct multicast multicast);

/*
 * A second overlay socket on the address and port of `udp`, with a send buffer of its own. It may
 * be bound to an interface. The kernel divides arrivals between the two, so it must be read too.
 */
struct udp *udp_twin(struct udp *udp, unsigned interface);

void udp_start(struct udp *udp, datagram_take *take, void *owner);

/* Reads what has arrived now, ahead of the loop, up to a bound. */
void udp_read_now(struct udp *udp);

/* Closes a socket that nothing in the outbox refers to. Otherwise use send_close(). */
void udp_close(struct udp *udp);

void udp_note_error(struct udp *udp, int error);

/* Returns the last error, and forgets it. */
int udp_take_error(struct udp *udp);

void udp_share(struct udp *udp, bool shared);
void udp_set_checksum(struct udp *udp, bool checksum);

/* Whether datagrams to or from `local`, whatever its port, can pass through this socket. */
bool udp_covers(const struct udp *udp, const struct address *local);

/* What the kernel has dropped on arrival since the last call. */
uint32_t udp_new_drops(struct udp *udp);

/* Sets the size for sockets that are opened from now on, or given to udp_size_buffers(). */
void sockets_want_buffers(struct sockets *sockets, unsigned kib);
void udp_size_buffers(struct udp *udp);

/* Whether all that was sent has left the host's queues. */
bool udp_is_drained(const struct udp *udp);

/* Returns 0 if this process may mark packets, or else an errno. */
int udp_try_mark(unsigned mark);

/* Sets the mark for overlay sockets that are opened from now on, or given to udp_mark(). */
void sockets_set_mark(struct sockets *sockets, unsigned mark);
void udp_mark(struct udp *udp);

/* Asks the routing table about an overlay packet, and sends nothing. `interface` may be 0. */
bool udp_look_up_route(const struct sockets *sockets, const struct address *remote,
                       unsigned interface, struct address *source, unsigned *mtu);

#endif
