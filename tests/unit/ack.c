/* When acks fall due, what they say, and how the receiver counts loss. */
#include "node/recovery/ack.h"
#include "node/recovery/rtt.h"
#include "tests/test.h"
#include "util/rate.h"

#define START (1000 * SECOND)

static struct acks acks;
static struct window window;

static struct ack write_ack(uint64_t at, size_t room)
{
    static uint8_t bytes[GUARD_MAX_COVER];
    size_t length = hnc_acks_write(&acks, &window, 7, START + at, bytes, room);
    assert_in_range(length, ACK_ITEM_BYTES, room);
    const uint8_t *from = bytes;
    struct control_item item;
    assert_true(hnc_control_read(&from, &length, &item));
    assert_int_equal(item.type, CONTROL_ACK);
    return item.ack;
}

/* Packet 1000 has just arrived, and has been acked. */
static void start(void)
{
    acks = (struct acks){0};
    hnc_window_start(&window, 1000);
    hnc_acks_start(&acks, &window, START);
    write_ack(0, GUARD_MAX_COVER);
}

static void arrive(uint64_t number, enum urgency urgency, uint64_t at)
{
    struct frame frame = {.sequence = number, .urgency = urgency};
    hnc_acks_on_packet(&acks, &window, &frame, true, START + at);
    hnc_window_mark(&window, number);
}

TEST(an_ack_is_due_as_soon_as_the_most_urgent_packet_asks)
{
    start();
    arrive(1001, URGENCY_NONE, 100);
    assert_int_equal(acks.due, 0);
    arrive(1002, URGENCY_CALM, 200);
    assert_int_equal(acks.due, START + 25 * MS);
    arrive(1003, URGENCY_PROMPT, 300);
    arrive(1004, URGENCY_CALM, 400);
    assert_int_equal(acks.due, START + 4 * MS);
    write_ack(4 * MS, GUARD_MAX_COVER);
    assert_int_equal(acks.due, 0);
    arrive(1005, URGENCY_CALM, 100 * MS);
    assert_int_equal(acks.due, START + 100 * MS);
}

/* Sends an ack that meets this queue, and returns the time until the next prompt one. */
static uint64_t interval_behind(uint64_t queue, uint64_t rtt, uint64_t at)
{
    hnc_acks_thin(&acks, (double)queue, (double)rtt, 0.01, START + at);
    write_ack(at, GUARD_MAX_COVER);
    arrive(window.top + 1, URGENCY_PROMPT, at + 1);
    return acks.due - START - at;
}

TEST(acks_thin_out_behind_a_queue_and_come_back_slowly)
{
    start();
    assert_int_equal(interval_behind(12 * MS, 200 * MS, 0), 4 * MS);
    assert_int_equal(interval_behind(80 * MS, 200 * MS, SECOND), 20 * MS);
    assert_in_range(interval_behind(0, 200 * MS, 2 * SECOND), 15 * MS, 16 * MS);
    assert_int_equal(interval_behind(0, 200 * MS, 10 * SECOND), 4 * MS);
}

TEST(acks_that_are_a_small_part_of_the_traffic_are_not_thinned)
{
    start();
    hnc_acks_thin(&acks, 200 * MS, 400 * MS, 1, START);
    arrive(1001, URGENCY_PROMPT, 100);
    assert_int_equal(acks.due, START + 4 * MS);
}

TEST(a_thinned_ack_comes_before_the_neighbours_timeout)
{
    for (uint64_t rtt = MS; rtt < SECOND; rtt *= 2) {
        struct rtt steady = {.smoothed = (double)rtt};
        start();
        assert_true(rtt + interval_behind(SECOND, rtt, 0) <
                    hnc_rtt_timeout(&steady, 0) + ack_interval(URGENCY_PROMPT));
    }
}

TEST(no_ack_is_due_without_feedback)
{
    start();
    struct frame frame = {.sequence = 1001, .urgency = URGENCY_PROMPT};
    hnc_acks_on_packet(&acks, &window, &frame, false, START + 1);
    assert_int_equal(acks.due, 0);
}

TEST(a_gap_hurries_a_calm_ack_and_not_a_lazy_one)
{
    start();
    arrive(1002, URGENCY_LAZY, 100);
    assert_int_equal(acks.due, START + 25 * MS);
    arrive(1004, URGENCY_CALM, 200);
    assert_int_equal(acks.due, START + 4 * MS);
}

TEST(many_gaps_or_many_packets_are_acked_at_once)
{
    start();
    for (unsigned i = 1; i <= 24; i++) {
        arrive(1000 + 2 * i, URGENCY_LAZY, i);
        assert_int_equal(acks.due, START + (i < 24 ? 25 * MS : i));
    }
    start();
    for (unsigned i = 1; i <= 257; i++) {
        arrive(1000 + i, URGENCY_LAZY, i);
        assert_int_equal(acks.due, START + (i < 257 ? 25 * MS : i));
    }
}

TEST(an_ack_gives_the_ranges_and_the_delay_and_the_next_repeats_them)
{
    start();
    arrive(1001, URGENCY_CALM, 100);
    arrive(1006, URGENCY_CALM, 200);
    arrive(1005, URGENCY_CALM, 300);
    struct ack ack = write_ack(1800, GUARD_MAX_COVER);
    assert_int_equal(ack.top, 1006);
    assert_int_equal(ack.clock, START + 200);
    assert_int_equal(ack.delay, 1600);
    assert_int_equal(ack.key_phase, 7);
    assert_int_equal(ack.run_count, 3);
    assert_memory_equal(ack.runs, "\2\3\2", 3);

    arrive(1007, URGENCY_CALM, 2000);
    ack = write_ack(3000, GUARD_MAX_COVER);
    assert_int_equal(ack.run_count, 3);
    assert_memory_equal(ack.runs, "\3\3\2", 3);
    assert_int_equal(write_ack(4000, ACK_ITEM_BYTES + 2).run_count, 2);
}

TEST(only_a_prompt_ack_is_sent_in_copies)
{
    for (enum urgency urgency = URGENCY_CALM; urgency <= URGENCY_PROMPT; urgency++) {
        start();
        arrive(1001, urgency, 50 * MS);
        unsigned copies = 0;
        for (; acks.due && copies < 10; copies++) {
            uint64_t at = (50 + copies) * MS;
            assert_int_equal(acks.due, START + at);
            write_ack(at, GUARD_MAX_COVER);
            hnc_acks_repeat(&acks, 3, START + at);
        }
        assert_int_equal(copies, urgency == URGENCY_PROMPT ? 3 : 1);
    }
}

TEST(a_packet_counts_as_lost_once_and_only_after_it_had_time_to_arrive)
{
    struct loss_stats in = {0};
    start();
    arrive(1004, URGENCY_CALM, 0);
    assert_int_equal(hnc_acks_count_loss(&acks, &window, &in, START), 0);
    arrive(1002, URGENCY_CALM, 50 * MS);
    assert_int_equal(hnc_acks_count_loss(&acks, &window, &in, START + 99 * MS), 0);
    assert_int_equal(hnc_acks_count_loss(&acks, &window, &in, START + 100 * MS), 2);
    assert_int_equal(hnc_acks_count_loss(&acks, &window, &in, START + 200 * MS), 0);
    assert_float_equal(hnc_loss_stats_rate(&in), 0.5, 1e-6);
}

TEST(an_outage_longer_than_the_window_is_counted_in_full)
{
    struct loss_stats in = {0};
    start();
    arrive(21001, URGENCY_CALM, 0);
    uint64_t lost = hnc_acks_count_loss(&acks, &window, &in, START);
    lost += hnc_acks_count_loss(&acks, &window, &in, START + 100 * MS);
    assert_int_equal(lost, 20000);
}

TEST(further_acks_reach_a_packet_that_came_very_late)
{
    uint8_t bytes[GUARD_MAX_COVER];
    bool told[1000] = {0};
    start();
    for (uint64_t number = 1003; number < 1800; number += 2)
        arrive(number, URGENCY_PROMPT, 100);
    write_ack(MS, sizeof bytes);
    assert_int_equal(hnc_acks_write_further(&acks, &window, 7, START + MS, bytes, sizeof bytes), 0);

    arrive(1002, URGENCY_PROMPT, 2 * MS);
    size_t length = hnc_acks_write(&acks, &window, 7, START + 2 * MS, bytes, sizeof bytes);
    while (length) {
        const uint8_t *from = bytes;
        struct control_item item;
        assert_true(hnc_control_read(&from, &length, &item));
        uint64_t number = item.ack.top;
        for (size_t run = 0; run < item.ack.run_count; run++)
            for (unsigned i = 0; i < item.ack.runs[run]; i++, number--)
                told[number - 1000] |= run % 2 == 0;
        length = hnc_acks_write_further(&acks, &window, 7, START + 2 * MS, bytes, sizeof bytes);
    }
    for (uint64_t number = 1002; number < 1800; number++)
        assert_int_equal(told[number - 1000], !hnc_window_is_new(&window, number));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_ack_is_due_as_soon_as_the_most_urgent_packet_asks),
        cmocka_unit_test(acks_thin_out_behind_a_queue_and_come_back_slowly),
        cmocka_unit_test(acks_that_are_a_small_part_of_the_traffic_are_not_thinned),
        cmocka_unit_test(a_thinned_ack_comes_before_the_neighbours_timeout),
        cmocka_unit_test(no_ack_is_due_without_feedback),
        cmocka_unit_test(a_gap_hurries_a_calm_ack_and_not_a_lazy_one),
        cmocka_unit_test(many_gaps_or_many_packets_are_acked_at_once),
        cmocka_unit_test(an_ack_gives_the_ranges_and_the_delay_and_the_next_repeats_them),
        cmocka_unit_test(only_a_prompt_ack_is_sent_in_copies),
        cmocka_unit_test(a_packet_counts_as_lost_once_and_only_after_it_had_time_to_arrive),
        cmocka_unit_test(an_outage_longer_than_the_window_is_counted_in_full),
        cmocka_unit_test(further_acks_reach_a_packet_that_came_very_late),
    };
    return RUN_TESTS(tests, argc, argv);
}
