/* The fair queue at a flow's entry. */
#include "node/endpoint/fq.h"
#include "tests/test.h"

#define BULK 1U
#define OTHER 2U
#define FULL 1400U

static struct memory memory;
static struct context context;
static struct fq fq;
static struct fq_limits limits;
static uint8_t packet[FULL];

static int set_up(void **state)
{
    (void)state;
    memory = (struct memory){0};
    hnc_memory_init(&memory);
    hnc_memory_set_cap(&memory, 4U << 20);
    context = (struct context){.now = CLOCK_OFFSET, .memory = &memory};
    fq = (struct fq){0};
    hnc_fq_init(&fq, &context);
    limits = (struct fq_limits){
        .target = 5 * MS, .interval = 100 * MS, .span = 10 * SECOND, .age = 10 * SECOND};
    memset(packet, 0, sizeof packet);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    hnc_fq_clear(&fq);
    bool all_given_back = !memory.queued.bytes && !fq.bytes && !fq.count;
    hnc_memory_free(&memory);
    return all_given_back ? 0 : -1;
}

/* A sender is its channel. */
static void add(uint32_t sender, size_t length, unsigned count)
{
    while (count--)
        assert_true(hnc_fq_add(&fq, sender, packet, length, &limits));
}

/* Returns the sender, or 0 if nothing waits. */
static uint32_t take(void)
{
    const struct datagram *datagram = hnc_fq_peek(&fq, &limits);
    if (!datagram)
        return 0;
    uint32_t sender = datagram->channel;
    fq_pop(&fq, &limits);
    return sender;
}

/* Takes one a millisecond, and keeps so many waiting. */
static void keep_backlog(unsigned count, unsigned ms)
{
    while (ms--) {
        add(BULK, FULL, count - (unsigned)fq.count);
        context.now += MS;
        assert_int_equal(take(), BULK);
    }
}

TEST(one_senders_datagrams_leave_whole_and_in_order)
{
    for (size_t length = 0; length < 200; length++) {
        memset(packet, (int)length, length);
        add(BULK, length, 1);
    }
    for (size_t length = 0; length < 200; length++) {
        const struct datagram *datagram = hnc_fq_peek(&fq, &limits);
        assert_ptr_equal(hnc_fq_peek(&fq, &limits), datagram);
        assert_int_equal(datagram->length, length);
        memset(packet, (int)length, length);
        assert_memory_equal(datagram->data, packet, length);
        fq_pop(&fq, &limits);
    }
    assert_int_equal(take(), 0);
    assert_int_equal(fq.drops, 0);
}

TEST(a_sender_of_little_goes_first)
{
    add(BULK, FULL, 100);
    for (int round = 0; round < 5; round++) {
        for (int i = 0; i < 10; i++)
            assert_int_equal(take(), BULK);
        add(OTHER, 100, 1);
        assert_true(hnc_fq_next_is_urgent(&fq));
        assert_int_equal(take(), OTHER);
    }
}

TEST(senders_share_by_bytes)
{
    size_t bytes[3] = {0};
    add(BULK, FULL, 100);
    add(OTHER, FULL / 4, 400);
    for (int i = 0; i < 300; i++) {
        uint32_t sender = take();
        bytes[sender] += sender == BULK ? FULL : FULL / 4;
    }
    assert_in_range(100 * bytes[BULK] / bytes[OTHER], 90, 115);
}

TEST(codel_leaves_a_short_queue_and_drops_ever_faster_from_a_standing_one)
{
    keep_backlog(4, 1000);
    assert_int_equal(fq.drops, 0);
    keep_backlog(30, 95);
    assert_int_equal(fq.drops, 0);
    keep_backlog(30, 55);
    assert_int_equal(fq.drops, 1);
    keep_backlog(30, 950);
    assert_in_range(fq.drops, 13, 19);
}

TEST(codel_marks_only_packets_that_allow_it)
{
    limits.ip = true;
    packet[0] = 0x45;
    packet[1] = 0x02;
    packet[9] = IP_TCP;
    keep_backlog(30, 500);
    assert_int_equal(fq.drops, 0);
    assert_in_range(fq.marks, 3, 5);
    packet[1] = 0;
    keep_backlog(30, 500);
    assert_true(fq.drops > 0);
}

TEST(a_stall_costs_only_the_sender_that_keeps_sending)
{
    limits.span = 100 * MS;
    add(OTHER, FULL, 10);
    for (int ms = 0; ms < 500; ms++, context.now += MS)
        add(BULK, 100, 1);
    hnc_fq_expire(&fq, &limits);
    assert_int_equal(fq.count, 10 + 101);
    context.now += limits.age;
    hnc_fq_expire(&fq, &limits);
    assert_int_equal(fq.count, 0);
    assert_int_equal(fq.drops, 510);
}

TEST(at_the_memory_limit_the_longest_queue_loses)
{
    unsigned others = 0;
    add(OTHER, FULL, 5);
    add(BULK, FULL, 5000);
    add(OTHER, FULL, 5);
    assert_in_range(memory.queued.bytes, memory.pool.cap / 16, memory.pool.cap / 4);
    assert_int_equal(fq.count + fq.drops, 5010);
    for (uint32_t sender; (sender = take());)
        others += sender == OTHER;
    assert_int_equal(others, 10);
}

static void add_ack(uint32_t number)
{
    memcpy(packet, (uint8_t[40]){0x45, [9] = IP_TCP, [32] = 0x50, 0x10}, 40);
    put_be(packet + 28, number, 4);
    add(BULK, 40, 1);
}

TEST(an_ack_that_has_to_wait_gives_way_to_a_newer_one)
{
    const uint32_t sent[] = {1, 2, 3, 4, 4, 5};
    const uint32_t kept[] = {1, 4, 5};
    limits.ip = true;
    for (size_t i = 0; i < HNC_COUNT(sent); i++) {
        context.now += i < 2 ? 0 : MS;
        add_ack(sent[i]);
    }
    assert_int_equal(fq.pure_acks, 3);
    for (size_t i = 0; i < HNC_COUNT(kept); i++) {
        assert_int_equal(get_be(hnc_fq_peek(&fq, &limits)->data + 28, 4), kept[i]);
        fq_pop(&fq, &limits);
    }
    assert_int_equal(fq.thinned_acks, 3);
    assert_int_equal(fq.drops + fq.pure_acks, 0);
}

TEST(idle_senders_are_few_and_soon_forgotten)
{
    for (uint32_t sender = 1; sender <= 5000; sender++) {
        add(sender, 100, 1);
        assert_int_equal(take(), sender);
    }
    assert_in_range(fq.senders.count, 1, 256);
    context.now += FQ_IDLE_TIME;
    hnc_fq_expire(&fq, &limits);
    assert_int_equal(memory.queued.bytes, 0);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(one_senders_datagrams_leave_whole_and_in_order, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_sender_of_little_goes_first, set_up, tear_down),
        cmocka_unit_test_setup_teardown(senders_share_by_bytes, set_up, tear_down),
        cmocka_unit_test_setup_teardown(
            codel_leaves_a_short_queue_and_drops_ever_faster_from_a_standing_one, set_up,
            tear_down),
        cmocka_unit_test_setup_teardown(codel_marks_only_packets_that_allow_it, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_stall_costs_only_the_sender_that_keeps_sending, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(at_the_memory_limit_the_longest_queue_loses, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(an_ack_that_has_to_wait_gives_way_to_a_newer_one, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(idle_senders_are_few_and_soon_forgotten, set_up, tear_down),
    };
    return RUN_TESTS(tests, argc, argv);
}
