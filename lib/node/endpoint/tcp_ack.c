#include "node/endpoint/tcp_ack.h"

#include <string.h>

#define TCP_BYTES 20U
#define MOST_BLOCKS 4U /* that fit TCP's 40 bytes of options */

enum {
    FLAG_PSH = 0x008,
    FLAG_ACK = 0x010,
    FLAGS_ECN = 0x1c0, /* ECE, CWR, and Accurate ECN's AE */
};

enum {
    OPTION_END = 0,
    OPTION_NOP = 1,
    OPTION_SACK = 5,
    OPTION_TIMESTAMPS = 8,
};

struct block {
    uint32_t start, end;
};

struct segment {
    uint32_t sequence, ack;
    bool has_timestamps;
    uint32_t timestamp, echo;
    struct block blocks[MOST_BLOCKS];
    size_t block_count;
};

static uint32_t word_at(const uint8_t *bytes)
{
    return (uint32_t)get_be(bytes, 4);
}

/* Sequence numbers and timestamps wrap (RFC 1982). */
static bool is_before(uint32_t a, uint32_t b)
{
    return (a - b) >> 31;
}

/* Returns false for an option that is unknown, repeated or of the wrong size. */
static bool read_option(struct segment *segment, const uint8_t *option, size_t size)
{
    if (option[0] == OPTION_TIMESTAMPS && size == 10 && !segment->has_timestamps) {
        segment->has_timestamps = true;
        segment->timestamp = word_at(option + 2);
        segment->echo = word_at(option + 6);
        return true;
    }
    if (option[0] != OPTION_SACK || size % 8 != 2 || segment->block_count)
        return false;
    for (size_t at = 2; at < size; at += 8)
        segment->blocks[segment->block_count++] =
            (struct block){word_at(option + at), word_at(option + at + 4)};
    return true;
}

/* The length of the TCP header with its options, or 0 if the packet is no whole segment. */
static size_t header_of(const struct ip_packet *ip)
{
    if (ip->protocol != IP_TCP || ip->fragment || ip->payload_length < TCP_BYTES)
        return 0;
    size_t header = (size_t)4 * (ip->payload[12] >> 4);
    return header >= TCP_BYTES && header <= ip->payload_length ? header : 0;
}

static unsigned flags_of(const struct ip_packet *ip)
{
    return (unsigned)get_be(ip->payload + 12, 2) & 0xfff;
}

bool hnc_tcp_ack_is_pure(const struct ip_packet *ip)
{
    size_t header = header_of(ip);
    return header && header == ip->payload_length &&
           (flags_of(ip) & ~(unsigned)FLAGS_ECN) == FLAG_ACK;
}

/* Returns whether the packet is a whole TCP segment, all of whose options are understood. */
static bool read_segment(struct segment *segment, const struct ip_packet *ip)
{
    const uint8_t *tcp = ip->payload;
    size_t header = header_of(ip);
    if (!header)
        return false;
    *segment = (struct segment){.sequence = word_at(tcp + 4), .ack = word_at(tcp + 8)};
    for (size_t at = TCP_BYTES; at < header && tcp[at] != OPTION_END;) {
        if (tcp[at] == OPTION_NOP) {
            at++;
            continue;
        }
        size_t size = at + 1 < header ? tcp[at + 1] : 0;
        if (size < 2 || size > header - at || !read_option(segment, tcp + at, size))
            return false;
        at += size;
    }
    return true;
}

static bool contains(struct block outer, struct block inner)
{
    return !is_before(inner.start, outer.start) && !is_before(outer.end, inner.end);
}

/* Whether the segment acknowledges all of the block, cumulatively or selectively. */
static bool covers(const struct segment *segment, struct block block)
{
    for (size_t i = 0; i < segment->block_count; i++)
        if (contains(segment->blocks[i], block))
            return true;
    return !is_before(segment->ack, block.end);
}

static bool covers_blocks(const struct segment *segment, const struct segment *other)
{
    for (size_t i = 0; i < other->block_count; i++)
        if (!covers(segment, other->blocks[i]))
            return false;
    return true;
}

/* A D-SACK reports data that came twice, and no later segment repeats it (RFC 2883, section 4). */
static bool has_dsack(const struct segment *segment)
{
    return (segment->block_count > 0 && is_before(segment->blocks[0].start, segment->ack)) ||
           (segment->block_count > 1 && contains(segment->blocks[1], segment->blocks[0]));
}

static bool is_same_connection(const struct ip_packet *a, const struct ip_packet *b)
{
    return a->address_bytes == b->address_bytes &&
           !memcmp(a->addresses, b->addresses, (size_t)2 * a->address_bytes) &&
           word_at(a->payload) == word_at(b->payload);
}

static bool was_sent_before(const struct segment *a, const struct segment *b)
{
    return a->has_timestamps == b->has_timestamps && !is_before(b->timestamp, a->timestamp) &&
           !is_before(b->echo, a->echo) && !is_before(b->sequence, a->sequence);
}

bool hnc_tcp_ack_supersedes(const struct ip_packet *newer, const struct ip_packet *older)
{
    struct segment old;
    struct segment new;
    if (!hnc_tcp_ack_is_pure(older) || !read_segment(&old, older) || has_dsack(&old))
        return false;
    /* Equal flags and an equal traffic class keep every change of the ECN signals. */
    if (!read_segment(&new, newer) || (flags_of(newer) & ~(unsigned)FLAG_PSH) != flags_of(older) ||
        newer->traffic_class != older->traffic_class || !is_same_connection(newer, older))
        return false;
    if (!was_sent_before(&old, &new) || is_before(new.ack, old.ack) || !covers_blocks(&new, &old))
        return false;
    /* Duplicates stay, since a sender counts them to detect a loss (RFC 5681, section 3.2). */
    return new.ack != old.ack || !covers_blocks(&old, &new);
}
