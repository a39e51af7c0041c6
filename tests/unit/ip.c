/* What the fair queue reads from an IP packet, and writes to it. */
#include "node/endpoint/ip.h"
#include "tests/test.h"

#define BYTES 60U

struct packet {
    uint8_t bytes[BYTES];
};

static struct packet tcp(unsigned version)
{
    return version == 4 ? (struct packet){{0x45, [9] = 6}} : (struct packet){{0x60, [6] = 6}};
}

static struct ip_fragments fragments;

static uint64_t hash_of(const struct packet *packet, size_t length, uint64_t salt)
{
    struct ip_packet ip = hnc_ip_parse(packet->bytes, length);
    return hnc_ip_sender(&fragments, &ip, 0, salt).hash;
}

/* Has a bit for each byte whose top bit the hash depends on, but for the first byte. */
static uint64_t hashed_bytes(struct packet packet)
{
    uint64_t hash = hash_of(&packet, BYTES, 1);
    uint64_t bits = 0;
    for (unsigned at = 1; at < BYTES; at++) {
        packet.bytes[at] ^= 0x80;
        bits |= (uint64_t)(hash_of(&packet, BYTES, 1) != hash) << at;
        packet.bytes[at] ^= 0x80;
    }
    return bits;
}

static uint64_t span(unsigned from, unsigned count)
{
    return ((UINT64_C(1) << count) - 1) << from;
}

static unsigned header_sum(const struct packet *packet)
{
    unsigned sum = 0;
    for (unsigned at = 0; at < 20; at += 2)
        sum += (unsigned)get_be(packet->bytes + at, 2);
    return sum % 0xffff;
}

TEST(a_connection_is_its_addresses_protocol_and_ports)
{
    struct packet packet = tcp(4);
    uint64_t offset = span(7, 1); /* which makes it a fragment */
    packet.bytes[20] = packet.bytes[28] = 1;
    assert_int_equal(hashed_bytes(packet), offset | span(9, 1) | span(12, 12));
    assert_int_equal(hashed_bytes(tcp(6)), span(6, 1) | span(8, 36));
    packet.bytes[0] = 0x47;
    assert_int_equal(hashed_bytes(packet), offset | span(9, 1) | span(12, 8) | span(28, 4));
    assert_int_not_equal(hash_of(&packet, BYTES, 1), hash_of(&packet, BYTES, 2));
}

TEST(a_ping_has_no_ports)
{
    struct packet ping = tcp(4);
    ping.bytes[9] = 1;
    assert_int_equal(hashed_bytes(ping), span(9, 1) | span(12, 8));
}

/* The first or the second fragment of a datagram from this port. Only the first holds the port. */
static struct packet fragment(unsigned version, uint8_t port, uint8_t id, bool first)
{
    if (version == 4)
        return (struct packet){
            {0x45, [5] = id, first ? 0x20 : 0, first ? 0 : 185, [9] = 6, [21] = first ? port : 77}};
    return (struct packet){{0x60, [6] = 44, [40] = 6, [42] = first ? 0 : 5,
                            first, [47] = id, [49] = first ? port : 77}};
}

TEST(fragments_belong_to_their_connection_even_when_interleaved)
{
    for (unsigned version = 4; version <= 6; version += 2)
        for (int first = 1; first >= 0; first--)
            for (uint8_t port = 1; port <= IP_OPEN_DATAGRAMS; port++) {
                struct packet whole = tcp(version);
                struct packet part = fragment(version, port, (uint8_t)(100 + port), first);
                whole.bytes[version == 4 ? 21 : 41] = port;
                assert_int_equal(hash_of(&part, BYTES, 1), hash_of(&whole, BYTES, 1));
            }
}

TEST(ipv6_extension_headers_are_skipped)
{
    struct packet plain = {{0x60, [6] = 17, [41] = 9}};
    struct packet extended = {{0x60, [6] = 0, [40] = 60, [48] = 17, [57] = 9}};
    assert_int_equal(hash_of(&extended, BYTES, 1), hash_of(&plain, BYTES, 1));
    extended.bytes[49] = 1; /* which ends past the packet */
    assert_null(hnc_ip_parse(extended.bytes, BYTES).payload);
}

TEST(marks_from_cs3_up_ask_for_priority)
{
    for (unsigned dscp = 0; dscp < 64; dscp++) {
        struct packet packets[] = {tcp(4), tcp(6)};
        packets[0].bytes[1] = (uint8_t)(dscp << 2 | 3);
        put_be(packets[1].bytes, 0x603f | dscp << 6, 2);
        for (size_t i = 0; i < HNC_COUNT(packets); i++) {
            struct ip_packet ip = hnc_ip_parse(packets[i].bytes, BYTES);
            assert_int_equal(ip_asks_priority(&ip), dscp >= 24);
        }
    }
}

TEST(a_mark_needs_the_senders_consent_and_keeps_the_checksum_right)
{
    for (unsigned id = 0; id <= 0xffff; id++)
        for (unsigned ecn = 0; ecn < 4; ecn++) {
            struct packet packet = tcp(4);
            packet.bytes[1] = (uint8_t)(0xb8 | ecn);
            put_be(packet.bytes + 4, id, 2);
            put_be(packet.bytes + 10, 0xffff - header_sum(&packet), 2);
            assert_int_equal(hnc_ip_mark(packet.bytes, BYTES), ecn != 0);
            assert_int_equal(packet.bytes[1], ecn ? 0xbb : 0xb8);
            assert_int_equal(header_sum(&packet), 0);
        }
    for (unsigned ecn = 0; ecn < 4; ecn++) {
        struct packet packet = tcp(6);
        struct packet wanted = tcp(6);
        packet.bytes[1] = (uint8_t)(0x85 | ecn << 4);
        wanted.bytes[1] = ecn ? 0xb5 : 0x85;
        assert_int_equal(hnc_ip_mark(packet.bytes, BYTES), ecn != 0);
        assert_memory_equal(packet.bytes, wanted.bytes, BYTES);
    }
}

TEST(nothing_beyond_the_length_counts_and_what_is_no_packet_is_left_alone)
{
    for (unsigned first = 0; first < 256; first++)
        for (size_t length = 0; length < BYTES; length++) {
            struct packet packet = {{(uint8_t)first, 0x11, [6] = 6, [9] = 6}};
            packet.bytes[6] = first >> 4 == 4 ? 0 : 6;
            struct packet other = packet;
            memset(other.bytes + length, 0xa5, BYTES - length);
            assert_int_equal(hash_of(&packet, length, 1), hash_of(&other, length, 1));
            bool is_ip = (first >> 4 == 4 && length >= 20) || (first >> 4 == 6 && length >= 40);
            other = packet;
            assert_int_equal(hnc_ip_mark(packet.bytes, length), is_ip);
            assert_int_equal(memcmp(&packet, &other, BYTES) != 0, is_ip);
        }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_connection_is_its_addresses_protocol_and_ports),
        cmocka_unit_test(a_ping_has_no_ports),
        cmocka_unit_test(fragments_belong_to_their_connection_even_when_interleaved),
        cmocka_unit_test(ipv6_extension_headers_are_skipped),
        cmocka_unit_test(marks_from_cs3_up_ask_for_priority),
        cmocka_unit_test(a_mark_needs_the_senders_consent_and_keeps_the_checksum_right),
        cmocka_unit_test(nothing_beyond_the_length_counts_and_what_is_no_packet_is_left_alone),
    };
    return RUN_TESTS(tests, argc, argv);
}
