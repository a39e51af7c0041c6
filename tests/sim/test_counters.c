/* Counters cross their wrap, and keys their limit, under traffic. The tests wind them forward. */
#include "node/api/state.h"
#include "tests/sim/expect.h"

#define LOSSY "loss=0.05 rate=500 size=100 size_max=3000 latency=300 echo=1"

static struct path *path_of(struct sim *sim)
{
    return peer_at_handle(&sim_node(sim, "a")->hnc->peers, 0)->path;
}

static struct direction *direction_of(struct sim *sim)
{
    return &flow_at_handle(&sim_node(sim, "a")->hnc->flows, 0)->directions[0];
}

static struct sim_source *start(struct sim *sim)
{
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_run(sim, 1);
    return source;
}

SIM_TEST(a_path_crosses_the_wrap_of_its_short_packet_numbers)
{
    for (unsigned bits = 24; bits <= 32; bits += 8) {
        struct sim *sim = begin(LOSSY);
        struct sim_source *source = start(sim);
        uint64_t wrap = ((path_of(sim)->sent.next >> bits) + 2) << bits;
        hnc_sent_reset(&path_of(sim)->sent, wrap - 1500);
        path_of(sim)->session.current.first_number = wrap - 1500;
        sim_start(sim_node(sim, "b")); /* so that it learns the whole number from a HELLO */
        sim_run(sim, 1);
        expect(path_of(sim)->sent.next < wrap);
        expect_whole(sim_play(source, 0, 3));
        expect(path_of(sim)->sent.next > wrap);
        expect_between(peer_of("a", "b").loss_out, 0.02, 0.08);
    }
}

SIM_TEST(the_clock_in_acks_wraps)
{
    struct sim *sim = begin(LOSSY);
    struct sim_source *source = start(sim);
    uint64_t left = UINT32_MAX - (uint32_t)sim_clock(sim_node(sim, "b"));
    sim_step_clock(sim_node(sim, "b"), (double)left / SECOND - 25);
    sim_run(sim, 24);
    expect_whole(sim_play(source, 0, 2));
    expect(!peer_of("a", "b").congested);
}

SIM_TEST(a_path_changes_its_key_before_the_limit)
{
    for (int feedback = 0; feedback < 2; feedback++) {
        struct sim *sim = begin(LOSSY " feedback=%d redundancy=1 caller=3", feedback);
        struct sim_source *source = start(sim);
        struct send_key *current = &path_of(sim)->session.current;
        uint32_t id = current->id;
        current->first_number = path_of(sim)->sent.next + 100 - PHASE_PACKETS;
        expect_whole(sim_play(source, 0, 2));
        expect_equal(path_of(sim)->session.phase, 1);
        expect(current->id != id);
    }
}

SIM_TEST(a_path_starts_a_new_session_after_its_last_phase)
{
    struct sim *sim = begin(LOSSY);
    struct sim_source *source = start(sim);
    struct session *session = &path_of(sim)->session;
    uint8_t nonce[SESSION_NONCE_BYTES];
    memcpy(nonce, session->nonce, sizeof nonce);
    session->phase = UINT16_MAX;
    session->current.first_number -= PHASE_PACKETS;
    expect_whole(sim_play(source, 1, 1));
    expect_equal(session->phase, 0);
    assert_memory_not_equal(nonce, session->nonce, sizeof nonce);
}

SIM_TEST(a_flow_changes_its_key_before_either_limit)
{
    for (int by_rows = 0; by_rows < 2; by_rows++) {
        struct sim *sim = begin(LOSSY);
        struct sim_source *source = start(sim);
        struct source *entry = direction_of(sim)->source;
        struct generation_key before = entry->key;
        hnc_source_close(direction_of(sim), false);
        direction_of(sim)->packer->cutting.number = UINT32_MAX - 5; /* it wraps on the way */
        if (by_rows)
            entry->rows = STREAM_ROWS - 100;
        else
            key_set_generation(&entry->key, STREAM_GENERATIONS - 3);
        expect_whole(sim_play(source, 0, 2));
        assert_memory_not_equal(before.bytes, entry->key.bytes, STREAM_BYTES);
        expect_between(key_generation(&entry->key), 1, 100);
        expect_between(direction_of(sim)->packer->cutting.number, 1, 1000);
    }
}

/* Each row then ends one datagram and begins the next, whose pieces must share a key. */
SIM_TEST(a_flow_changes_its_key_under_a_backlog_of_datagrams_in_pieces)
{
    struct sim *sim = begin("rate=1000 size=2000 rate_mbit=5");
    start(sim);
    struct source *entry = direction_of(sim)->source;
    struct generation_key before = entry->key;
    entry->rows = STREAM_ROWS - 100;
    sim_run(sim, 1);
    assert_memory_not_equal(before.bytes, entry->key.bytes, STREAM_BYTES);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_path_crosses_the_wrap_of_its_short_packet_numbers),
        cmocka_unit_test(the_clock_in_acks_wraps),
        cmocka_unit_test(a_path_changes_its_key_before_the_limit),
        cmocka_unit_test(a_path_starts_a_new_session_after_its_last_phase),
        cmocka_unit_test(a_flow_changes_its_key_before_either_limit),
        cmocka_unit_test(a_flow_changes_its_key_under_a_backlog_of_datagrams_in_pieces),
    };
    return RUN_TESTS(tests, argc, argv);
}
