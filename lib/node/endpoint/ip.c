#include "node/endpoint/ip.h"

#include "util/random.h"

#define IPV4_BYTES 20U
#define IPV6_BYTES 40U
#define IPV6_FRAGMENT 44U
#define MOST_EXTENSIONS 5U /* each comes once, and destination options twice */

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

static void parse_ipv4(struct ip_packet *ip, const uint8_t *packet, size_t length)
{
    size_t header = (size_t)4 * (packet[0] & 15U);
    uint64_t place = get_be(packet + 6, 2);
    ip->addresses = packet + 12;
    ip->address_bytes = 4;
    ip->traffic_class = packet[1];
    ip->protocol = packet[9];
    ip->fragment = place & 0x3fff;
    ip->fragment_id = (uint32_t)get_be(packet + 4, 2) << 8 | ip->protocol;
    if (place & 0x1fff || header < IPV4_BYTES || header > length)
        return;
    ip->payload = packet + header;
    ip->payload_length = length - header;
}

/* Hop-by-hop options, routing, fragment and destination options (RFC 8200, section 4). */
static bool is_extension(unsigned protocol)
{
    return protocol == 0 || protocol == 43 || protocol == IPV6_FRAGMENT || protocol == 60;
}

static void parse_ipv6(struct ip_packet *ip, const uint8_t *packet, size_t length)
{
    size_t at = IPV6_BYTES;
    ip->addresses = packet + 8;
    ip->address_bytes = 16;
    ip->traffic_class = (uint8_t)(get_be(packet, 2) >> 4);
    ip->protocol = packet[6];
    for (unsigned i = 0; i < MOST_EXTENSIONS && is_extension(ip->protocol); i++) {
        const uint8_t *header = packet + at;
        bool fragment = ip->protocol == IPV6_FRAGMENT;
        if (length - at < 8)
            return;
        at += fragment ? 8 : 8 + (size_t)8 * header[1];
        if (at > length)
            return;
        ip->protocol = header[0];
        if (!fragment)
            continue;
        ip->fragment = true;
        ip->fragment_id = (uint32_t)get_be(header + 4, 4);
        if (get_be(header + 2, 2) >> 3)
            return;
    }
    ip->payload = packet + at;
    ip->payload_length = length - at;
}

struct ip_packet hnc_ip_parse(const uint8_t *packet, size_t length)
{
    struct ip_packet ip = {0};
    unsigned version = version_of(packet, length);
    if (version == 4)
        parse_ipv4(&ip, packet, length);
    else if (version == 6)
        parse_ipv6(&ip, packet, length);
    return ip;
}

/* Remembers the sender of a first fragment, and looks up that of a later one. */
static struct ip_sender match_fragment(struct ip_fragments *fragments, uint64_t datagram,
                                       bool first, struct ip_sender sender)
{
    if (first) {
        unsigned at = fragments->count++ % IP_OPEN_DATAGRAMS;
        fragments->open[at].datagram = datagram;
        fragments->open[at].sender = sender;
        return sender;
    }
    for (unsigned back = 1; back <= IP_OPEN_DATAGRAMS; back++) {
        unsigned at = (fragments->count - back) % IP_OPEN_DATAGRAMS;
        if (fragments->open[at].datagram == datagram)
            return fragments->open[at].sender;
    }
    return sender;
}

struct ip_sender hnc_ip_sender(struct ip_fragments *fragments, const struct ip_packet *ip,
                               uint32_t channel, uint64_t salt)
{
    uint64_t hash = random_mix(salt ^ channel);
    if (!ip->addresses)
        return (struct ip_sender){.hash = hash};
    for (size_t at = 0; at < (size_t)2 * ip->address_bytes; at += 8)
        hash = random_mix(hash ^ get_be(ip->addresses + at, 8));
    uint64_t ports =
        ip->payload_length >= 4 && has_ports(ip->protocol) ? get_be(ip->payload, 4) : 0;
    struct ip_sender sender = {random_mix(hash ^ (ports << 8 | ip->protocol)), ip->protocol};
    if (!ip->fragment)
        return sender;
    return match_fragment(fragments, hash ^ ip->fragment_id, ip->payload != NULL, sender);
}

uint64_t hnc_ip_host(const struct ip_packet *ip, bool destination, uint64_t salt)
{
    const uint8_t *address = ip->addresses + (destination ? ip->address_bytes : 0);
    uint64_t hash = random_mix(salt + destination);
    for (size_t at = 0; at < ip->address_bytes; at += 4)
        hash = random_mix(hash ^ get_be(address + at, 4));
    return hash;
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
