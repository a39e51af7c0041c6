#include "daemon/io/offload.h"

#include <netinet/in.h>
#include <string.h>

#include "util/bytes.h"

/* Offsets in the headers. */
enum {
    V4_LENGTH = 2,
    V4_ID = 4,
    V4_FRAGMENT = 6,
    V4_PROTOCOL = 9,
    V4_SUM = 10,
    V4_SOURCE = 12
};
enum {
    V6_LENGTH = 4,
    V6_NEXT = 6,
    V6_SOURCE = 8
};
enum {
    TCP_SEQUENCE = 4,
    TCP_ACK = 8,
    TCP_OFFSET = 12,
    TCP_FLAGS = 13,
    TCP_WINDOW = 14
};
enum {
    TCP_SUM = 16,
    TCP_URGENT = 18
};

enum {
    V4_BYTES = 20,
    V6_BYTES = 40,
    TCP_BYTES = 20,
    MAX_HEADERS = 256,
    MAX_JOINED = 65535
};
enum {
    FIN = 0x01,
    PSH = 0x08,
    ACK = 0x10,
    CWR = 0x80
};
enum {
    V4_IS_FRAGMENT = 0x3fff
};

static bool is_v4(const uint8_t *packet)
{
    return packet[0] >> 4 == 4;
}

/* The Internet checksum does not depend on byte order (RFC 1071), so sums stay in the host's. */
static uint64_t add_bytes(uint64_t sum, const uint8_t *bytes, size_t length)
{
    uint64_t words[4], low = 0, high = 0;

    for (; length >= sizeof words; bytes += sizeof words, length -= sizeof words) {
        memcpy(words, bytes, sizeof words);
#pragma GCC unroll 4
        for (size_t i = 0; i < HNC_COUNT(words); i++) {
            low += (uint32_t)words[i];
            high += words[i] >> 32;
        }
    }
    memset(words, 0, sizeof words);
    memcpy(words, bytes, length);
    for (size_t i = 0; i < HNC_COUNT(words); i++)
        sum += (uint32_t)words[i] + (words[i] >> 32);
    return sum + low + high;
}

static uint16_t fold(uint64_t sum)
{
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)sum;
}

static void put_sum(uint8_t *to, uint16_t sum)
{
    memcpy(to, &sum, sizeof sum);
}

static uint64_t pseudo_header(const uint8_t *packet, size_t tcp_length)
{
    uint64_t sum = (uint64_t)htons(IPPROTO_TCP) + htons((uint16_t)tcp_length);
    return is_v4(packet) ? add_bytes(sum, packet + V4_SOURCE, 8)
                         : add_bytes(sum, packet + V6_SOURCE, 32);
}

static void set_ip_length(uint8_t *packet, size_t length)
{
    if (!is_v4(packet)) {
        put_be(packet + V6_LENGTH, length - V6_BYTES, 2);
        return;
    }
    put_be(packet + V4_LENGTH, length, 2);
    put_sum(packet + V4_SUM, 0);
    put_sum(packet + V4_SUM, (uint16_t)~fold(add_bytes(0, packet, (packet[0] & 15U) * 4)));
}

static size_t tcp_header_bytes(const uint8_t *tcp)
{
    return (size_t)(tcp[TCP_OFFSET] >> 4) * 4;
}

/*
 * Completes a checksum whose field already holds the sum of the pseudo-header. It never writes 0,
 * which to UDP means no checksum.
 */
static void finish_sum(uint8_t *packet, size_t length, size_t start, size_t offset)
{
    uint16_t sum = (uint16_t)~fold(add_bytes(0, packet + start, length - start));
    put_sum(packet + start + offset, sum || offset == TCP_SUM ? sum : 0xffff);
}

/* Each packet's headers are written over the end of the one before, so no data is copied. */
static size_t split_tcp(struct tun_frame *frame, size_t length, packet_take *take, void *owner,
                        uint64_t now)
{
    size_t tcp = frame->header.csum_start, segment = frame->header.gso_size, count = 0;
    uint8_t model[MAX_HEADERS];
    uint16_t partial;

    if (!segment || tcp + TCP_BYTES > length ||
        tcp < (is_v4(frame->packet) ? HNC_MAX(V4_BYTES, (frame->packet[0] & 15U) * 4) : V6_BYTES))
        return 0;
    size_t headers = tcp + tcp_header_bytes(frame->packet + tcp);
    if (headers < tcp + TCP_BYTES || headers > HNC_MIN(length, sizeof model))
        return 0;
    memcpy(model, frame->packet, headers);

    /*
     * Starts from the kernel's sum of the pseudo-header, which allows for IPv6 routing headers, and
     * subtracts the length.
     */
    memcpy(&partial, model + tcp + TCP_SUM, sizeof partial);
    uint64_t pseudo = (uint64_t)partial + (uint16_t)~htons((uint16_t)(length - tcp));

    for (size_t at = 0; at < length - headers; at += segment, count++) {
        uint8_t *packet = frame->packet + at;
        size_t size = headers + HNC_MIN(segment, length - headers - at);

        memcpy(packet, model, headers);
        if (is_v4(model))
            put_be(packet + V4_ID, get_be(model + V4_ID, 2) + count, 2);
        set_ip_length(packet, size);
        put_be(packet + tcp + TCP_SEQUENCE, get_be(model + tcp + TCP_SEQUENCE, 4) + at, 4);
        if (at)
            packet[tcp + TCP_FLAGS] &= (uint8_t)~CWR;
        if (at + size < length)
            packet[tcp + TCP_FLAGS] &= (uint8_t) ~(FIN | PSH);
        put_sum(packet + tcp + TCP_SUM, fold(pseudo + htons((uint16_t)(size - tcp))));
        finish_sum(packet, size, tcp, TCP_SUM);
        take(owner, packet, size, now);
    }
    return count;
}

size_t offload_split(struct tun_frame *frame, size_t length, packet_take *take, void *owner,
                     uint64_t now)
{
    const struct virtio_net_hdr *header = &frame->header;
    bool needs_sum = header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;

    if (needs_sum && (header->gso_type == VIRTIO_NET_HDR_GSO_TCPV4 ||
                      header->gso_type == VIRTIO_NET_HDR_GSO_TCPV6))
        return split_tcp(frame, length, take, owner, now);
    if (header->gso_type != VIRTIO_NET_HDR_GSO_NONE ||
        (needs_sum && (size_t)header->csum_start + header->csum_offset + 2 > length))
        return 0;
    if (needs_sum)
        finish_sum(frame->packet, length, header->csum_start, header->csum_offset);
    take(owner, frame->packet, length, now);
    return 1;
}

/* Where TCP's header starts, if this is a whole TCP packet with no IP options; else 0. */
static size_t find_tcp(const uint8_t *packet, size_t length)
{
    if (length >= V4_BYTES + TCP_BYTES && packet[0] == 0x45 && packet[V4_PROTOCOL] == IPPROTO_TCP &&
        get_be(packet + V4_LENGTH, 2) == length &&
        !(get_be(packet + V4_FRAGMENT, 2) & V4_IS_FRAGMENT))
        return V4_BYTES;
    if (length >= V6_BYTES + TCP_BYTES && packet[0] >> 4 == 6 && packet[V6_NEXT] == IPPROTO_TCP &&
        get_be(packet + V6_LENGTH, 2) == length - V6_BYTES)
        return V6_BYTES;
    return 0;
}

/*
 * Verifies a packet's checksums. The kernel does not check a joined frame, so a damaged packet must
 * not become part of one.
 */
static bool sums_hold(const uint8_t *packet, size_t length, size_t tcp)
{
    return (!is_v4(packet) || fold(add_bytes(0, packet, V4_BYTES)) == 0xffff) &&
           fold(add_bytes(pseudo_header(packet, length - tcp), packet + tcp, length - tcp)) ==
               0xffff;
}

void offload_begin(struct joined *joined, const uint8_t *packet, size_t length)
{
    size_t tcp = find_tcp(packet, length);

    memcpy(joined->frame.packet, packet, length);
    joined->frame.header = (struct virtio_net_hdr){0};
    joined->length = length;
    joined->count = 1;
    joined->segment = 0;
    if (!tcp || packet[tcp + TCP_FLAGS] != ACK)
        return;
    joined->tcp = tcp;
    joined->headers = tcp + tcp_header_bytes(packet + tcp);
    if (joined->headers >= tcp + TCP_BYTES && joined->headers < length)
        joined->segment = length - joined->headers;
}

static bool same(const uint8_t *a, const uint8_t *b, size_t from, size_t to)
{
    return memcmp(a + from, b + from, to - from) == 0;
}

static bool continues(const struct joined *joined, const uint8_t *packet)
{
    const uint8_t *first = joined->frame.packet;
    size_t tcp = joined->tcp;
    uint64_t sequence = get_be(first + tcp + TCP_SEQUENCE, 4) + joined->length - joined->headers;
    bool same_ip = is_v4(first)
                       ? same(first, packet, 0, V4_LENGTH) &&
                             get_be(packet + V4_ID, 2) ==
                                 (uint16_t)(get_be(first + V4_ID, 2) + joined->count) &&
                             same(first, packet, V4_FRAGMENT, V4_SUM) &&
                             same(first, packet, V4_SOURCE, tcp)
                       : same(first, packet, 0, V6_LENGTH) && same(first, packet, V6_NEXT, tcp);

    return same_ip && same(first, packet, tcp, tcp + TCP_SEQUENCE) &&
           get_be(packet + tcp + TCP_SEQUENCE, 4) == (uint32_t)sequence &&
           same(first, packet, tcp + TCP_ACK, tcp + TCP_FLAGS) &&
           (packet[tcp + TCP_FLAGS] & ~PSH) == ACK &&
           same(first, packet, tcp + TCP_WINDOW, tcp + TCP_SUM) &&
           same(first, packet, tcp + TCP_URGENT, joined->headers);
}

bool offload_join(struct joined *joined, const uint8_t *packet, size_t length)
{
    uint8_t *first = joined->frame.packet;
    size_t tcp = joined->tcp;

    if (!joined->segment || length <= joined->headers)
        return false;
    size_t data = length - joined->headers;
    if (data > joined->segment || joined->length + data > MAX_JOINED ||
        find_tcp(packet, length) != tcp || !continues(joined, packet) ||
        !sums_hold(packet, length, tcp) ||
        (joined->count == 1 && !sums_hold(first, joined->length, tcp)))
        return false;
    memcpy(first + joined->length, packet + joined->headers, data);
    joined->length += data;
    joined->count++;
    joined->frame.header.gso_size = (uint16_t)joined->segment;
    first[tcp + TCP_FLAGS] = packet[tcp + TCP_FLAGS];
    if (data < joined->segment || (packet[tcp + TCP_FLAGS] & PSH))
        joined->segment = 0;
    return true;
}

size_t offload_seal(struct joined *joined)
{
    struct virtio_net_hdr *header = &joined->frame.header;
    uint8_t *packet = joined->frame.packet;

    if (joined->count > 1) {
        header->flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
        header->gso_type = is_v4(packet) ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6;
        header->hdr_len = (uint16_t)joined->headers;
        header->csum_start = (uint16_t)joined->tcp;
        header->csum_offset = TCP_SUM;
        set_ip_length(packet, joined->length);
        put_sum(packet + joined->tcp + TCP_SUM,
                fold(pseudo_header(packet, joined->length - joined->tcp)));
    }
    joined->count = 0;
    return sizeof *header + joined->length;
}
