/* How long an exit waits for rows that come out of order, and for which senders. */
#include "node/endpoint/reorder.h"
#include "tests/test.h"

/* The low 32 bits of the time wrap half a second later. */
#define START ((UINT64_C(1) << 40) - 500 * MS)

struct stream {
    struct reorder reorder;
    uint32_t ms;
};

/* One row is sent each millisecond, and every second one is late. Returns the last wait. */
static uint64_t play(struct stream *stream, unsigned ms, unsigned late_ms, bool counts)
{
    uint64_t wait = 0;
    while (ms--) {
        uint32_t place = 1000 + stream->ms++;
        uint64_t now = START + stream->ms * MS;
        if (place % 2 == 0)
            wait = hnc_reorder_on_row(&stream->reorder, place, counts, now);
        if ((place - late_ms) % 2)
            wait = hnc_reorder_on_row(&stream->reorder, place - late_ms, counts, now);
    }
    return wait;
}

TEST(rows_in_order_bring_no_wait)
{
    assert_int_equal(play(&(struct stream){0}, 5000, 0, true), 0);
}

TEST(the_wait_covers_the_difference_between_paths)
{
    for (unsigned late = 5; late <= 160; late *= 2)
        assert_in_range(play(&(struct stream){0}, 1000, late, true), late * MS,
                        (late + 4) * MS * 5 / 2);
}

TEST(late_rows_that_do_not_count_bring_no_wait)
{
    assert_int_equal(play(&(struct stream){0}, 1000, 30, false), 0);
}

TEST(the_wait_ends_some_seconds_after_the_disorder)
{
    struct stream stream = {0};
    play(&stream, 1000, 30, true);
    assert_true(play(&stream, 1900, 0, true) >= 30 * MS);
    assert_int_equal(play(&stream, 2200, 0, true), 0);
    play(&stream, 1000, 30, true);
    stream.ms += 5000;
    assert_int_equal(play(&stream, 2, 0, true), 0);
}

TEST(an_upload_is_bulk_and_a_call_is_not_even_in_the_same_slot)
{
    const uint64_t upload = UINT64_C(1) << 32;
    const uint64_t calls[] = {(UINT64_C(2) << 32) + 1, UINT64_C(3) << 32};
    struct reorder reorder = {0};
    for (unsigned ms = 0; ms < 1000; ms++) {
        uint64_t now = START + ms * MS;
        assert_int_equal(hnc_reorder_is_bulk(&reorder, upload, 1400, now), ms >= 2);
        for (size_t i = 0; ms % 20 == 0 && i < HNC_COUNT(calls); i++)
            assert_false(hnc_reorder_is_bulk(&reorder, calls[i], 200, now));
    }
    assert_false(hnc_reorder_is_bulk(&reorder, upload, 1400, START + 2 * SECOND));
}

TEST(acknowledgements_are_never_bulk_but_an_uploads_small_packets_are)
{
    struct reorder reorder = {0};
    for (uint64_t now = START; now < START + SECOND; now += 100) {
        assert_false(hnc_reorder_is_bulk(&reorder, 1, 112, now));
        hnc_reorder_is_bulk(&reorder, 2, 1400, now);
        assert_true(now < START + MS || hnc_reorder_is_bulk(&reorder, 2, 60, now));
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_in_order_bring_no_wait),
        cmocka_unit_test(the_wait_covers_the_difference_between_paths),
        cmocka_unit_test(late_rows_that_do_not_count_bring_no_wait),
        cmocka_unit_test(the_wait_ends_some_seconds_after_the_disorder),
        cmocka_unit_test(an_upload_is_bulk_and_a_call_is_not_even_in_the_same_slot),
        cmocka_unit_test(acknowledgements_are_never_bulk_but_an_uploads_small_packets_are),
    };
    return RUN_TESTS(tests, argc, argv);
}
