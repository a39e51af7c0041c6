#include "node/endpoint/ip.h"

#include "util/random.h"

#define IPV4_BYTES 20U
#define IPV6_BYTES 40U

static unsigned version_of(const uint8_t *packet, size_t length)
{
    unsigned version = length ? packet[0] >> 4 : 0;
    return (version == 4 && length >= IPV4_BYTES) || (version == 6 && length >= IPV6_BYTES)
               ? version
               : 0;
}

/* TCP, UDP, DCCP, SCTP and UDP-Lite start with their ports, and ESP with its association. */
static bool has_ports(unsigned protocol)
{
    return protocol == 6 || protocol == 17 || protocol == 33 || protocol == 50 || protocol == 132 ||
           protocol == 136;
}

uint64_t hnc_ip_sender(uint32_t channel, const uint8_t *packet, size_t length, uint64_t salt)
{
    unsigned version = packet ? version_of(packet, length) : 0;
    uint64_t hash = random_mix(salt ^ channel);
    if (!version)
        return hash;
    unsigned protocol = packet[version == 4 ? 9 : 6];
    size_t header = version == 4 ? 4U * (packet[0] & 15U) : IPV6_BYTES;
    /* Ignore the ports of fragments. Only the first has them, and all must share a queue. */
    bool fragment = version == 4 && get_be(packet + 6, 2) & 0x3fff;
    for (size_t at = version == 4 ? 12 : 8; at < (version == 4 ? IPV4_BYTES : IPV6_BYTES); at += 8)
        hash = random_mix(hash ^ get_be(packet + at, 8));
    uint64_t ports =
        has_ports(protocol) && !fragment && length >= header + 4 ? get_be(packet + header, 4) : 0;
    return random_mix(hash ^ (ports << 8 | protocol));
}

bool hnc_ip_mark(uint8_t *packet, size_t length)
{
    unsigned version = version_of(packet, length);
    unsigned bits = version == 4 ? 0x03 : 0x30;
    if (!version || !(packet[1] & bits))
        return false;
    uint32_t before = (uint32_t)get_be(packet, 2);
    packet[1] |= (uint8_t)bits;
    if (version == 6)
        return true;
    /* RFC 1624, equation 3. */
    uint32_t sum =
        (uint32_t)((~get_be(packet + 10, 2) & 0xffff) + (~before & 0xffff) + get_be(packet, 2));
    sum = (sum & 0xffff) + (sum >> 16);
    put_be(packet + 10, ~(sum + (sum >> 16)), 2);
    return true;
}
