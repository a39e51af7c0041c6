/*
 * Real IPv4 packets through a flow, as a TUN device would hand them over: all on one channel, and
 * told apart only by their headers. Each is checked on arrival. TCP and UDP checksums are left 0.
 */
#ifndef HNC_SIM_PACKETS_H
#define HNC_SIM_PACKETS_H

#include "tests/sim/sim.h"

#define PROTOCOL_ICMP 1
#define PROTOCOL_TCP 6
#define PROTOCOL_UDP 17
#define DSCP_EF 46

#define TCP_SYN 0x02
#define TCP_ACK 0x10
#define TCP_SACK_BLOCKS 3 /* that fit beside timestamps */

struct connection {
    uint8_t protocol, dscp;
    uint8_t host;     /* the number of the hosts behind both ends that it joins */
    uint16_t port;    /* at the entry's side */
    uint16_t service; /* the port at the exit's side */
    bool from_exit;   /* its data goes as replies, as that of a download does */
};

struct tcp_header {
    uint32_t sequence, ack;
    uint32_t blocks[TCP_SACK_BLOCKS][2];
    unsigned block_count;
    uint8_t flags;
};

static inline unsigned tcp_sack_bytes(const struct tcp_header *header)
{
    return header->block_count ? 4 + 8 * header->block_count : 0;
}

/* Takes over what these two ends of a flow deliver. Free it when the simulation runs no more. */
struct packets *packets_new(struct sim_member *entry, struct sim_member *exit);
void packets_free(struct packets *packets);

struct sim_member *packets_sender(const struct packets *packets, bool from_exit);

/* `back` is against the connection's data. The listener gets the tag if the packet arrives. */
void packets_send(struct packets *packets, const struct connection *connection, bool back,
                  const struct tcp_header *tcp, size_t length, struct sim_listener listener,
                  uint64_t tag);

/* For a listener: from when its node took the packet to when it sent what completed it. */
double packets_wait_ms(const struct packets *packets);

#endif
