/* Loss detection: who hears what about each packet, and when. */
#include "node/recovery/sent.h"
#include "tests/test.h"

#include <string.h>

#define START (1000 * SECOND)
#define FIRST ((UINT64_C(1) << 33) - 2) /* the low 32 bits wrap at the third packet */

static struct memory memory;
static struct sent sent;
static unsigned events[PACKET_RETIRED + 1], retired_lost;
static char heard[512]; /* by the owner, in order: Acked, Lost or Overdue */

static void on_row(struct sent_owner *owner, const struct sent_packet *packet, enum row_event event)
{
    (void)owner, (void)packet;
    heard[strlen(heard)] = event == ROW_ACKED ? 'A' : event == ROW_LOST ? 'L' : 'O';
}

static struct sent_owner owner = {.on_row = on_row};

static void on_packet(struct sent *from, const struct sent_packet *packet, enum packet_event event)
{
    (void)from;
    events[event]++;
    retired_lost += event == PACKET_RETIRED && !packet->acked;
}

static void start(size_t cap)
{
    if (sent.memory)
        hnc_sent_reset(&sent, 0);
    memory = (struct memory){.pool.cap = cap};
    hnc_sent_init(&sent, &memory, on_packet);
    hnc_sent_reset(&sent, FIRST);
    memset(events, 0, sizeof events);
    memset(heard, 0, sizeof heard);
    retired_lost = 0;
}

static struct sent_packet packet_of(enum packet_kind kind, uint64_t at)
{
    return (struct sent_packet){.sent_at = START + at,
                                .owner = kind == PACKET_ROW ? &owner : NULL,
                                .bytes = 1000,
                                .kind = (uint8_t)kind,
                                .urgency = URGENCY_PROMPT};
}

/* One each millisecond. */
static void send_rows(unsigned count, uint64_t at)
{
    for (unsigned i = 0; i < count; i++) {
        struct sent_packet packet = packet_of(PACKET_ROW, at + i * MS);
        assert_true(hnc_sent_add(&sent, &packet, true));
    }
}

/* `top` counts from the first packet, and `runs` has a digit for each range. */
static enum ack_news ack(int top, const char *runs, uint32_t delay, uint64_t at)
{
    uint8_t ranges[8];
    struct ack item = {.top = (uint32_t)FIRST + (uint32_t)top, .delay = delay, .runs = ranges};
    for (; *runs; runs++)
        ranges[item.run_count++] = (uint8_t)(*runs - '0');
    return hnc_sent_on_ack(&sent, &item, START + at);
}

TEST(an_ack_gives_a_round_trip_without_the_receivers_delay)
{
    start(1 << 20);
    send_rows(4, 0);
    assert_int_equal(ack(3, "4", 2000, 25 * MS), ACK_ADVANCED);
    assert_string_equal(heard, "AAAA");
    assert_float_equal(sent.rtt.smoothed, 20000, 0.01);
    assert_int_equal(hnc_sent_due(&sent), HNC_NEVER);
    assert_int_equal(hnc_sent_timeout(&sent, URGENCY_PROMPT), 29000);
    assert_int_equal(hnc_sent_timeout(&sent, URGENCY_CALM), 50000);

    assert_int_equal(ack(3, "4", 2000, 90 * MS), ACK_REPEATED);
    assert_float_equal(sent.rtt.smoothed, 20000, 0.01);
    assert_int_equal(events[PACKET_ACKED], 4);
}

TEST(an_ack_that_is_old_or_names_an_unsent_packet_is_ignored)
{
    start(1 << 20);
    send_rows(4, 0);
    assert_int_equal(ack(-1, "1", 0, 20 * MS), ACK_IGNORED);
    assert_int_equal(ack(4, "5", 0, 20 * MS), ACK_IGNORED);
    assert_int_equal(ack(2, "3", 0, 20 * MS), ACK_ADVANCED);
    assert_int_equal(ack(1, "2", 0, 21 * MS), ACK_IGNORED);
    assert_string_equal(heard, "AAA");
}

TEST(the_owner_hears_of_a_gap_at_once_and_the_statistics_later)
{
    start(1 << 20);
    send_rows(4, 0);
    ack(3, "211", 0, 23 * MS);
    assert_string_equal(heard, "ALAA");
    assert_int_equal(retired_lost, 0);
    send_rows(1, 50 * MS);
    ack(4, "311", 0, 70 * MS);
    assert_string_equal(heard, "ALAAA");
    assert_int_equal(events[PACKET_RETIRED], 5);
    assert_int_equal(retired_lost, 1);
}

TEST(a_late_packet_is_no_loss_and_teaches_patience)
{
    start(1 << 20);
    send_rows(4, 0);
    ack(3, "211", 0, 23 * MS);
    ack(3, "4", 1000, 24 * MS);
    assert_int_equal(events[PACKET_RETIRED], 4);
    assert_int_equal(retired_lost, 0);
    assert_float_equal(sent.reordering, 2601.25, 0.01);

    send_rows(3, 30 * MS);
    ack(6, "115", 0, 52 * MS);
    assert_string_equal(heard, "ALAAA");
    ack(6, "115", 2000, 54 * MS);
    assert_string_equal(heard, "ALAAALA");
}

TEST(a_row_in_segments_is_lost_only_past_its_spare_ones)
{
    start(1 << 20);
    for (unsigned i = 0; i < 6; i++) {
        struct sent_packet packet = packet_of(i % 3 == 2 ? PACKET_ROW : PACKET_SEGMENT, i);
        packet.spare = 1;
        hnc_sent_add(&sent, &packet, true);
    }
    ack(5, "11112", 0, 20 * MS); /* the last of the first row, and the middle of the second */
    assert_string_equal(heard, "AA");
    for (unsigned i = 0; i < 3; i++) {
        struct sent_packet packet = packet_of(i == 2 ? PACKET_ROW : PACKET_SEGMENT, 10 + i);
        packet.spare = 1;
        hnc_sent_add(&sent, &packet, true);
    }
    ack(8, "121", 0, 21 * MS);
    assert_string_equal(heard, "AAL");
}

TEST(timeouts_give_up_four_rows_each_until_the_path_fails_and_an_ack_revives_it)
{
    start(1 << 20);
    send_rows(10, 0);
    assert_int_equal(hnc_sent_due(&sent), START + 118 * MS);
    hnc_sent_time_out(&sent, START + 118 * MS - 1, 2);
    assert_string_equal(heard, "");

    struct timeout_news news = hnc_sent_time_out(&sent, START + 200 * MS, 2);
    assert_string_equal(heard, "LLLL");
    assert_false(news.failed || news.probe);
    assert_int_equal(hnc_sent_due(&sent), START + 212 * MS);

    news = hnc_sent_time_out(&sent, START + 212 * MS, 2);
    assert_string_equal(heard, "LLLLLLLL");
    assert_true(news.failed && news.probe && sent.failed);

    ack(9, "28", 0, 215 * MS);
    assert_string_equal(heard, "LLLLLLLLAA");
    assert_false(sent.failed);
    assert_int_equal(sent.pto_count, 0);
}

TEST(a_whole_window_that_is_stuck_is_overdue_and_not_lost)
{
    start(1 << 20);
    send_rows(20, 0);
    assert_int_equal(sent.in_flight, 20000);
    assert_int_equal(hnc_sent_tell_overdue(&sent, START + 52 * MS, 50 * MS), START + 53 * MS);
    assert_int_equal(hnc_sent_flight_time(&sent, START + 52 * MS), 52 * MS);
    for (uint64_t at = 200 * MS; at < SECOND; at += MS)
        hnc_sent_time_out(&sent, START + at, 3);
    assert_string_equal(heard, "OOOLLLL");
    assert_true(sent.failed);
    ack(8, "9", 0, SECOND);
    assert_string_equal(heard, "OOOLLLLAAAAA");
    assert_int_equal(sent.in_flight, 11000);
}

TEST(a_forgotten_owner_hears_nothing_and_a_reset_tells_the_rest)
{
    start(1 << 20);
    send_rows(5, 0);
    assert_int_equal(hnc_sent_forget(&sent, &owner, 3), 3);
    hnc_sent_reset(&sent, FIRST + 100);
    assert_string_equal(heard, "LL");
    assert_int_equal(events[PACKET_RETIRED], 0);
    assert_int_equal(sent.next, FIRST + 100);
    assert_int_equal(memory.ring_bytes, 0);
}

TEST(without_feedback_a_packet_only_uses_up_its_number)
{
    start(1 << 20);
    struct sent_packet packet = packet_of(PACKET_ROW, 0);
    assert_false(hnc_sent_add(&sent, &packet, false));
    assert_int_equal(sent.next, FIRST + 1);
    assert_int_equal(hnc_sent_due(&sent), HNC_NEVER);
    assert_int_equal(memory.ring_bytes, 0);
}

TEST(the_ring_grows_while_memory_allows_and_shrinks_again)
{
    start(1 << 20);
    send_rows(200, 0);
    assert_int_equal(memory.ring_bytes, 256 * sizeof(struct sent_packet));
    struct ack all = {.top = (uint32_t)FIRST + 199, .runs = (uint8_t[]){200}, .run_count = 1};
    hnc_sent_on_ack(&sent, &all, START + 220 * MS);
    assert_int_equal(strspn(heard, "A"), 200);
    hnc_sent_shrink(&sent);
    assert_int_equal(memory.ring_bytes, 64 * sizeof(struct sent_packet));

    start(1024);
    send_rows(67, 0);
    assert_int_equal(memory.ring_bytes, 64 * sizeof(struct sent_packet));
    assert_string_equal(heard, "LLL");
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_ack_gives_a_round_trip_without_the_receivers_delay),
        cmocka_unit_test(an_ack_that_is_old_or_names_an_unsent_packet_is_ignored),
        cmocka_unit_test(the_owner_hears_of_a_gap_at_once_and_the_statistics_later),
        cmocka_unit_test(a_late_packet_is_no_loss_and_teaches_patience),
        cmocka_unit_test(a_row_in_segments_is_lost_only_past_its_spare_ones),
        cmocka_unit_test(
            timeouts_give_up_four_rows_each_until_the_path_fails_and_an_ack_revives_it),
        cmocka_unit_test(a_whole_window_that_is_stuck_is_overdue_and_not_lost),
        cmocka_unit_test(a_forgotten_owner_hears_nothing_and_a_reset_tells_the_rest),
        cmocka_unit_test(without_feedback_a_packet_only_uses_up_its_number),
        cmocka_unit_test(the_ring_grows_while_memory_allows_and_shrinks_again),
    };
    return RUN_TESTS(tests, argc, argv);
}
