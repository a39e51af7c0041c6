/*
 * An application's socket and the one that it talks to, either through a flow or straight across a
 * link. A datagram stands for a number, its tag, and is checked on arrival like any other.
 */
#ifndef HNC_SIM_SOCKETS_H
#define HNC_SIM_SOCKETS_H

#include "tests/sim/packets.h"
#include "tests/sim/traffic.h"

struct sim_route {
    struct sim_flow *flow; /* from its entry to its exit, which answers with replies */
    uint32_t channel;
    unsigned wrapping;       /* the bytes that a tunnel inside the flow adds to each packet */
    unsigned mtu;            /* 0: what fits one row, or 1,500 outside a flow */
    struct sim_end *bare;    /* in place of a flow: from this end to the far one */
    struct packets *packets; /* in place of either: as real IP packets, of this connection */
    struct connection connection;
};

struct sim_socket {
    struct sim *sim;
    struct sim_route route;
    struct sim_source *source;
    struct sim_listener forward, back;
    struct tcp_header header; /* of the next TCP packet, in either direction */
};

/* The handlers take what arrives at the far socket, and what comes back. `back` may be NULL. */
void socket_open(struct sim_socket *socket, struct sim_route route, sim_handler *forward,
                 sim_handler *back, void *context);

/* `length` is that of an IP packet. A reply needs something to have arrived first. */
void socket_send(struct sim_socket *socket, size_t length, uint64_t tag);
void socket_reply(struct sim_socket *socket, size_t length, uint64_t tag);

unsigned socket_mtu(const struct sim_socket *socket);

#endif
