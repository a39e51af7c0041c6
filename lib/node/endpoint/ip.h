/* What a queue needs to know of an IP packet. These functions are safe on arbitrary bytes. */
#ifndef HNC_NODE_ENDPOINT_IP_H
#define HNC_NODE_ENDPOINT_IP_H

#include "util/bytes.h"

#include <stdbool.h>

#define IP_TCP 6U
/*
 * A bulk transport fills its packets, and QUIC's hold at least 1,200 bytes (RFC 9000, section 14).
 * This is that with the headers of UDP and IPv4.
 */
#define IP_FULL_BYTES 1228U
/* A host sends a datagram's fragments back to back, so few datagrams are ever open at once. */
#define IP_OPEN_DATAGRAMS 8U

/* All zeros stands for bytes that are no IP packet. */
struct ip_packet {
    const uint8_t *addresses; /* the source, then the destination */
    const uint8_t *payload;   /* after all IP headers; NULL in a fragment other than the first */
    size_t payload_length;
    uint32_t fragment_id;
    uint8_t address_bytes; /* of each */
    uint8_t protocol, traffic_class;
    bool fragment;
};

/* A connection, or an application's socket. */
struct ip_sender {
    uint64_t hash;
    uint8_t protocol;
};

/* The senders of the latest first fragments, since no other fragment has ports. May be zeros. */
struct ip_fragments {
    struct {
        uint64_t datagram; /* a hash of its addresses and id */
        struct ip_sender sender;
    } open[IP_OPEN_DATAGRAMS];
    unsigned count;
};

/* The result points into `packet`. */
struct ip_packet hnc_ip_parse(const uint8_t *packet, size_t length);

/* Hashes the channel, addresses, protocol and ports. A fragment gets the result of its first. */
struct ip_sender hnc_ip_sender(struct ip_fragments *fragments, const struct ip_packet *ip,
                               uint32_t channel, uint64_t salt);

/* A hash of the source or the destination. One address has a different hash in each role. */
uint64_t hnc_ip_host(const struct ip_packet *ip, bool destination, uint64_t salt);

/*
 * Whether its DSCP is CS3 or higher: the classes of RFC 4594 for voice, video, signalling and
 * network control.
 */
static inline bool ip_asks_priority(const struct ip_packet *ip)
{
    return ip->traffic_class >> 2 >= 24;
}

/* Sets "congestion experienced" (RFC 3168), and returns whether its sender allows that. */
bool hnc_ip_mark(uint8_t *packet, size_t length);

#endif
