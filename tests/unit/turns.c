/* How the fair queue shares a full link among calls, hosts and connections. */
#include "node/endpoint/fq.h"
#include "tests/test.h"

#define LINK 1.0 /* bytes a microsecond */
#define STEP 100U
#define FULL 1400U
#define UDP 17U
#define EF 46U
#define MOST_SENDERS 128U

struct source {
    uint8_t protocol, dscp, from, to;
    unsigned length;
    double share;    /* of the link, that it sends whatever happens; or else */
    unsigned window; /* the packets that it keeps waiting */
    uint64_t sent, arrived, bytes, newest, longest_wait;
    double owed;
};

static struct memory memory;
static struct context context;
static struct fq fq;
static struct fq_limits limits;
static struct source sources[MOST_SENDERS];
static unsigned source_count, version;

static int set_up(void **state)
{
    (void)state;
    memory = (struct memory){0};
    hnc_memory_init(&memory);
    hnc_memory_set_cap(&memory, 256U << 20);
    context = (struct context){.now = CLOCK_OFFSET, .memory = &memory};
    fq = (struct fq){0};
    hnc_fq_init(&fq, &context);
    limits = (struct fq_limits){.target = 100 * SECOND,
                                .span = 100 * SECOND,
                                .age = 100 * SECOND,
                                .call_age = 100 * MS,
                                .call_burst = (size_t)(100 * MS * LINK),
                                .ip = true};
    source_count = 0;
    version = 4;
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    hnc_fq_clear(&fq);
    bool all_given_back = !memory.queued.bytes;
    hnc_memory_free(&memory);
    return all_given_back ? 0 : -1;
}

static struct source *start(unsigned count, struct source source)
{
    for (unsigned i = 0; i < count; i++)
        sources[source_count++] = source;
    return &sources[source_count - count];
}

#define START(count, ...) start(count, (struct source){__VA_ARGS__})
#define BULK(kind) .protocol = (kind), .length = FULL, .window = 10

/* A packet's channel is the index of its source, and its last bytes count its source's packets. */
static void send_packet(struct source *source)
{
    uint8_t packet[FULL] = {0};
    put_be(packet, version == 4 ? 0x4500U | source->dscp * 4U : 0x6000U | source->dscp * 64U, 2);
    packet[version == 4 ? 9 : 6] = source->protocol;
    packet[version == 4 ? 15 : 23] = source->from;
    packet[version == 4 ? 19 : 39] = source->to;
    put_be(packet + source->length - 4, ++source->sent, 4);
    assert_true(hnc_fq_add(&fq, (uint32_t)(source - sources), packet, source->length, &limits));
}

/* Returns the bytes that left. */
static size_t serve(void)
{
    const struct datagram *datagram = hnc_fq_peek(&fq, &limits);
    if (!datagram)
        return 0;
    struct source *source = &sources[datagram->channel];
    size_t length = datagram->length;
    uint64_t number = get_be(datagram->data + length - 4, 4);
    assert_true(number > source->newest);
    source->newest = number;
    source->arrived++;
    source->bytes += length;
    source->longest_wait = HNC_MAX(source->longest_wait, context.now - datagram->came);
    fq_pop(&fq, &limits);
    return length;
}

/* Bytes and waits are counted afresh in each run. */
static void run(double seconds, double rate)
{
    double room = 0;
    for (unsigned i = 0; i < source_count; i++)
        sources[i].bytes = sources[i].longest_wait = 0;
    for (unsigned step = 0; step < seconds * SECOND / STEP; step++, context.now += STEP) {
        for (struct source *source = sources; source < sources + source_count; source++) {
            source->owed += source->share * LINK * STEP / source->length;
            while (source->owed >= 1) {
                send_packet(source);
                source->owed--;
            }
            while (source->sent - source->newest < source->window)
                send_packet(source);
        }
        room = fmin(room, 0) + rate * STEP;
        room -= room > 0 ? (double)serve() : 0;
    }
}

static unsigned percent(const struct source *first, unsigned count)
{
    uint64_t all = 0;
    uint64_t part = 0;
    for (unsigned i = 0; i < source_count; i++)
        all += sources[i].bytes;
    for (unsigned i = 0; i < count; i++)
        part += first[i].bytes;
    return (unsigned)((100 * part + all / 2) / all);
}

static void expect_to_pass(const struct source *call)
{
    run(1, LINK);
    run(4, LINK);
    assert_int_equal(call->arrived, call->newest);
    assert_in_range(call->longest_wait, 0, 5 * MS);
}

TEST(a_call_passes_tcp_and_quic)
{
    START(30, BULK(IP_TCP));
    START(30, BULK(UDP));
    expect_to_pass(START(1, .protocol = UDP, .length = 1000, .share = 0.4));
}

TEST(a_stream_of_full_packets_passes_once_it_has_shown_its_pace)
{
    version = 6;
    START(30, BULK(IP_TCP));
    START(30, BULK(UDP));
    expect_to_pass(START(1, .protocol = UDP, .length = FULL, .share = 0.4));
}

TEST(marked_tcp_passes)
{
    START(30, BULK(IP_TCP));
    expect_to_pass(START(1, .protocol = IP_TCP, .dscp = EF, .length = FULL, .share = 0.4));
}

TEST(a_call_passes_a_flood)
{
    START(8, BULK(IP_TCP));
    START(1, .protocol = UDP, .length = 500, .share = 2);
    expect_to_pass(START(1, .protocol = UDP, .length = 1000, .share = 0.3));
}

TEST(bulk_udp_is_no_call_whatever_its_packets_size)
{
    START(8, BULK(IP_TCP));
    struct source *full = START(1, BULK(UDP));
    struct source *small = START(1, .protocol = UDP, .length = 700, .window = 20);
    run(1, LINK);
    run(4, LINK);
    assert_in_range(percent(full, 1), 9, 11);
    assert_in_range(percent(small, 1), 9, 11);
}

TEST(a_stream_that_takes_more_on_trial_is_bulk_again)
{
    START(9, BULK(IP_TCP));
    struct source *stream = START(1, .protocol = UDP, .length = FULL, .share = 0.2);
    expect_to_pass(stream);
    stream->share = 0.45;
    run(0.7, LINK);
    assert_true(stream->longest_wait > 50 * MS);
}

TEST(no_number_of_senders_or_marks_takes_three_fifths_from_tcp)
{
    struct source *tcp = START(1, BULK(IP_TCP));
    for (uint8_t host = 1; host <= 30; host++) {
        START(1, .protocol = UDP, .from = host, .to = host, .length = 200, .share = 0.03);
        START(1, BULK(IP_TCP), .from = host, .to = host, .dscp = EF);
        START(1, BULK(UDP), .from = host, .to = host);
    }
    run(1, LINK);
    run(4, LINK);
    assert_in_range(percent(tcp, 1), 41, 50);
}

static void expect_hosts_to_share(bool download, bool one_server)
{
    struct source *lone = START(1, BULK(UDP), .from = download ? 9 : 1, .to = download ? 1 : 9);
    for (uint8_t i = 0; i < 8; i++) {
        uint8_t server = one_server ? 9 : 10 + i;
        START(1, BULK(IP_TCP), .from = download ? server : 2, .to = download ? 2 : server);
    }
    run(1, LINK);
    run(2, LINK);
    assert_in_range(percent(lone, 1), 49, 51);
    assert_in_range(percent(lone + 1, 1), 5, 7);
}

TEST(hosts_share_an_upload)
{
    expect_hosts_to_share(false, false);
}

TEST(hosts_share_a_download)
{
    version = 6;
    expect_hosts_to_share(true, false);
}

TEST(hosts_share_one_server)
{
    expect_hosts_to_share(true, true);
}

TEST(a_stall_costs_a_call_what_is_late_and_spares_a_lone_query)
{
    START(8, BULK(IP_TCP));
    struct source *call = START(1, .protocol = UDP, .length = 200, .share = 0.1);
    struct source *query = START(1, .protocol = UDP, .length = 80);
    run(1, LINK);
    send_packet(query);
    run(2, 0);
    run(1, LINK);
    assert_in_range(call->longest_wait, limits.call_age - 5 * MS, limits.call_age);
    assert_int_equal(query->arrived, 1);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_call_passes_tcp_and_quic, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_stream_of_full_packets_passes_once_it_has_shown_its_pace,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(marked_tcp_passes, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_call_passes_a_flood, set_up, tear_down),
        cmocka_unit_test_setup_teardown(bulk_udp_is_no_call_whatever_its_packets_size, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_stream_that_takes_more_on_trial_is_bulk_again, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(no_number_of_senders_or_marks_takes_three_fifths_from_tcp,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(hosts_share_an_upload, set_up, tear_down),
        cmocka_unit_test_setup_teardown(hosts_share_a_download, set_up, tear_down),
        cmocka_unit_test_setup_teardown(hosts_share_one_server, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_stall_costs_a_call_what_is_late_and_spares_a_lone_query,
                                        set_up, tear_down),
    };
    return RUN_TESTS(tests, argc, argv);
}
