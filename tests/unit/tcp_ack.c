/* Which of TCP's acknowledgements a newer one makes redundant. */
#include "node/endpoint/tcp_ack.h"
#include "tests/test.h"

#define BASE 0xffffff00U /* so that the numbers wrap */

enum {
    FIN = 1,
    SYN = 2,
    RST = 4,
    PSH = 8,
    URG = 0x20,
    ECE = 0x40,
    CWR = 0x80,
    AE = 0x100
};

struct segment {
    uint32_t ack, timestamp;
    uint32_t blocks[2][2];
    unsigned flags, data;
    uint8_t port, ecn;
    uint8_t option[4]; /* a further one */
};

static struct ip_packet write_segment(uint8_t packet[128], unsigned version, struct segment segment)
{
    size_t start = version == 4 ? 20 : 40;
    uint8_t *tcp = packet + start;
    size_t at = 32;
    memset(packet, 0, 128);
    put_be(packet, version == 4 ? 0x4500U | segment.ecn : 0x6000U | segment.ecn * 16U, 2);
    packet[version == 4 ? 9 : 6] = IP_TCP;
    tcp[1] = segment.port;
    put_be(tcp + 8, BASE + segment.ack, 4);
    put_be(tcp + 20, 0x0101080a, 4);
    put_be(tcp + 24, BASE + segment.timestamp, 4);
    size_t blocks = segment.blocks[1][1] ? 2 : segment.blocks[0][1] ? 1 : 0;
    if (blocks) {
        put_be(tcp + at, 0x01010502 + 8 * blocks, 4);
        at += 4;
    }
    for (size_t i = 0; i < 2 * blocks; i++, at += 4)
        put_be(tcp + at, BASE + segment.blocks[i / 2][i % 2], 4);
    memcpy(tcp + at, segment.option, 4);
    at += 4;
    put_be(tcp + 12, at / 4 << 12 | 0x10 | segment.flags, 2);
    return hnc_ip_parse(packet, start + at + segment.data);
}

static bool gives_way(struct segment older, struct segment newer)
{
    bool results[2];
    for (unsigned i = 0; i < 2; i++) {
        uint8_t packets[2][128];
        struct ip_packet old = write_segment(packets[0], 4 + 2 * i, older);
        struct ip_packet new = write_segment(packets[1], 4 + 2 * i, newer);
        results[i] = hnc_tcp_ack_supersedes(&new, &old);
    }
    assert_int_equal(results[0], results[1]);
    return results[0];
}

#define ACK(number, ...) ((struct segment){.ack = number, __VA_ARGS__})

TEST(only_a_later_ack_of_the_same_connection_supersedes)
{
    assert_true(gives_way(ACK(100, ), ACK(1000, )));
    assert_true(gives_way(ACK(100, ), ACK(1000, .data = 10, .flags = PSH, .timestamp = 1000)));
    assert_false(gives_way(ACK(1000, ), ACK(100, )));
    assert_false(gives_way(ACK(100, .timestamp = 1000), ACK(1000, )));
    assert_false(gives_way(ACK(100, ), ACK(1000, .port = 1)));
}

TEST(duplicates_data_and_flags_stay)
{
    const unsigned flags[] = {FIN, SYN, RST, PSH, URG, 0x200};
    assert_false(gives_way(ACK(100, ), ACK(100, .timestamp = 1)));
    assert_false(gives_way(ACK(100, .data = 1), ACK(1000, )));
    assert_false(gives_way(ACK(100, ), ACK(1000, .flags = RST)));
    for (size_t i = 0; i < HNC_COUNT(flags); i++)
        assert_false(gives_way(ACK(100, .flags = flags[i]), ACK(1000, .flags = flags[i])));
}

TEST(every_change_of_an_ecn_signal_stays)
{
    const unsigned flags[] = {ECE, CWR, AE};
    for (size_t i = 0; i < HNC_COUNT(flags); i++) {
        assert_false(gives_way(ACK(100, .flags = flags[i]), ACK(1000, )));
        assert_false(gives_way(ACK(100, ), ACK(1000, .flags = flags[i])));
        assert_true(gives_way(ACK(100, .flags = flags[i]), ACK(1000, .flags = flags[i])));
    }
    assert_false(gives_way(ACK(100, .ecn = 3), ACK(1000, .ecn = 2)));
}

TEST(a_sack_block_stays_unless_it_is_repeated)
{
    struct segment older = ACK(100, .blocks = {{200, 300}});
    assert_true(gives_way(older, ACK(100, .blocks = {{200, 400}})));
    assert_true(gives_way(older, ACK(100, .blocks = {{500, 600}, {200, 300}})));
    assert_true(gives_way(older, ACK(300, )));
    assert_false(gives_way(older, older));
    assert_false(gives_way(older, ACK(150, )));
    assert_false(gives_way(older, ACK(150, .blocks = {{201, 400}})));
}

TEST(a_dsack_stays)
{
    assert_false(gives_way(ACK(100, .blocks = {{10, 20}}), ACK(1000, )));
    assert_false(gives_way(ACK(100, .blocks = {{200, 300}, {200, 400}}), ACK(1000, )));
}

TEST(an_unknown_or_broken_option_stays)
{
    assert_false(gives_way(ACK(100, .option = {30, 4}), ACK(1000, )));
    assert_false(gives_way(ACK(100, .option = {5, 0}), ACK(1000, )));
    assert_false(gives_way(ACK(100, .option = {5, 10}), ACK(1000, )));
    assert_false(gives_way(ACK(100, .option = {1, 1, 1, 5}), ACK(1000, )));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_a_later_ack_of_the_same_connection_supersedes),
        cmocka_unit_test(duplicates_data_and_flags_stay),
        cmocka_unit_test(every_change_of_an_ecn_signal_stays),
        cmocka_unit_test(a_sack_block_stays_unless_it_is_repeated),
        cmocka_unit_test(a_dsack_stays),
        cmocka_unit_test(an_unknown_or_broken_option_stays),
    };
    return RUN_TESTS(tests, argc, argv);
}
