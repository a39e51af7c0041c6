/* Strangers, replays, peers that overreach, and running out of memory. */
#include "tests/sim/expect.h"
#include "tests/sim/forger.h"

#define STRANGER 9999U
#define TAPE_DATAGRAMS 4000U

static struct tape {
    size_t count;
    size_t lengths[TAPE_DATAGRAMS];
    uint8_t datagrams[TAPE_DATAGRAMS][300];
} tapes[2];

static void record(struct sim_end *end, uint8_t *data, size_t length)
{
    struct tape *tape = end->tap_context;
    if (tape->count < TAPE_DATAGRAMS && length <= sizeof tape->datagrams[0]) {
        memcpy(tape->datagrams[tape->count], data, length);
        tape->lengths[tape->count++] = length;
    }
    sim_carry(end, data, length);
}

/* Records a second of "a>b" from its start: tape 0 is what a sent, and tape 1 what b sent. */
static struct sim_source *record_a_second(struct sim *sim)
{
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *ends[] = {sim_end(sim, "a", "b"), sim_end(sim, "b", "a")};
    for (size_t i = 0; i < 2; i++) {
        tapes[i].count = 0;
        ends[i]->tap = record;
        ends[i]->tap_context = &tapes[i];
    }
    sim_run(sim, 1);
    ends[0]->tap = ends[1]->tap = NULL;
    sim_run(sim, 0.1);
    expect_at_least(tapes[0].count, 100);
    return source;
}

static void replay(const struct tape *tape, struct sim_node *to, uint32_t address)
{
    for (size_t i = 0; i < tape->count; i++) {
        sim_inject(to, address, tape->datagrams[i], tape->lengths[i]);
        sim_run(to->sim, 0.0005);
    }
}

/* Random bytes, or a genuine datagram with too many of them changed. */
static void send_junk(struct sim_node *to, unsigned count)
{
    uint64_t *random = &to->sim->random;
    while (count--) {
        uint8_t junk[2100];
        size_t pick = random_below(random, (uint32_t)tapes[0].count);
        size_t length = random_below(random, sizeof junk);
        sim_fill(random, junk, length);
        if (count % 2) {
            length = tapes[0].lengths[pick];
            memcpy(junk, tapes[0].datagrams[pick], length);
            sim_fill(random, junk + FRAME_SEQUENCE + (count % 4 == 1 ? 0 : 3), TAG_BYTES);
            hnc_frame_guard(junk, length);
        }
        sim_inject(to, STRANGER + count % 100, junk, length);
    }
}

SIM_TEST(a_stranger_gets_no_answer_and_leaves_nothing_behind)
{
    struct sim *sim = begin("rate=200 size=100");
    record_a_second(sim);
    struct sim_node *b = sim_node(sim, "b");
    sim_kill(sim_node(sim, "a"));
    sim_run(sim, 0.1);
    sim_start(b);
    sim_run(sim, 0.1);
    uint64_t sent = b->sent;
    uint64_t memory = sim_node_stats(b).memory_bytes;
    send_junk(b, 20000);
    sim_run(sim, 1);
    expect_equal(b->sent, sent);
    expect_equal(sim_node_stats(b).memory_bytes, memory);
    expect_equal(sim_node_stats(b).strangers, 20000);
    expect(!peer_of("b", "a").has_path);
}

SIM_TEST(junk_does_not_disturb_a_flow_and_its_repair_is_rationed)
{
    struct sim *sim = begin("size=100 damage=0.1 loss=0.02");
    struct sim_source *source = record_a_second(sim);
    struct sim_mark from = sim_mark(sim);
    for (int ms = 0; ms < 1000; ms++) {
        send_junk(sim_node(sim, "b"), 100);
        sim_run(sim, 0.001);
    }
    expect_whole(sim_finish(source, from));
    expect_equal(sim_node(sim, "b")->sent_astray, 0);
    expect_at_least(sim_node_stats(sim_node(sim, "b")).rationed, 1);
}

SIM_TEST(replays_and_reflections_move_no_address_and_reset_no_session)
{
    for (int restarted = 0; restarted < 3; restarted++) {
        struct sim *sim = begin("rate=200 size=100 echo=1");
        describe("restarted %d", restarted);
        struct sim_source *source = record_a_second(sim);
        if (restarted)
            sim_start(sim->nodes[restarted - 1]);
        sim_run(sim, 1);
        struct sim_mark from = sim_mark(sim);
        unsigned moves =
            heard_at("a", HNC_EVENT_PEER_MOVED).count + heard_at("b", HNC_EVENT_PEER_MOVED).count;
        for (size_t i = 0; i < 8; i++) {
            struct sim_node *to = sim->nodes[i % 2];
            replay(&tapes[i / 2 % 2], to, i < 4 ? STRANGER : sim->nodes[1 - i % 2]->address);
        }
        struct outcome outcome = sim_finish(source, from);
        expect_whole(outcome);
        expect_at_most(outcome.slowest, 10.5);
        expect_whole(sim_outcome(source->echo, from, sim_mark(sim)));
        expect_equal(heard_at("a", HNC_EVENT_PEER_MOVED).count +
                         heard_at("b", HNC_EVENT_PEER_MOVED).count,
                     moves);
        if (!restarted)
            expect_at_least(peer_of("b", "a").replays, 200);
    }
}

SIM_TEST(a_restarted_node_refuses_a_replay_of_the_whole_conversation)
{
    struct sim *sim = begin("rate=200 size=100");
    record_a_second(sim);
    sim_kill(sim_node(sim, "a"));
    sim_run(sim, 0.1);
    sim_start(sim_node(sim, "b"));
    replay(&tapes[0], sim_node(sim, "b"), sim_node(sim, "a")->address);
    sim_run(sim, 1);
    expect_equal(flow_at("b").delivered, 0);
    expect_equal(peer_of("b", "a").rows_received, 0);
    expect(!peer_of("b", "a").up);
}

SIM_TEST(with_no_feedback_replays_are_refused_while_the_receiver_runs)
{
    struct sim *sim = begin("rate=200 size=100 feedback=0 one_way=1");
    struct sim_source *source = record_a_second(sim);
    replay(&tapes[0], sim_node(sim, "b"), STRANGER);
    sim_start(sim_node(sim, "a"));
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    replay(&tapes[0], sim_node(sim, "b"), STRANGER);
    sim_run(sim, 0.5);
    expect_whole(sim_finish(source, from));
}

SIM_TEST(a_peer_reaches_only_the_flows_that_name_it)
{
    struct sim *sim = begin("rate=200");
    struct sim_flow *flow = sim_flow(sim, "f", "intruder>b>c a>b");
    sim_flow(sim, "g", "intruder>b>c");
    struct sim_hops *from = &sim_member(flow, "b")->from;
    from->end[0] = from->end[--from->count];
    sim_member(flow, "a")->absent = true;
    expect_equal(sim_play(sim_source(flow), 0, 1).lost, 100);
    expect_equal(flow_at("b").rows_received, 0);
    expect_at_least(peer_of("b", "intruder").unknown_flow_rows, 1);
}

SIM_TEST(a_peer_cannot_use_up_the_memory_of_another)
{
    static const char *const cases[][2] = {{"a>b>c", "rogue>b>c"}, {"a>b", "rogue>b"}};
    for (size_t i = 0; i < HNC_COUNT(cases); i++) {
        struct sim *sim = begin("memory=4 rate=500 loss=0.05");
        describe("%s", cases[i][0]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", cases[i][0]));
        sim_set(sim, "latency=5000 loss=0");
        sim_source(sim_flow(sim, "g", cases[i][1]));
        sim_rogue(sim_end(sim, "rogue", "b"), "forge=0 flood=10");
        expect_whole(sim_play(source, 1, 2));
        expect_at_least(sim_node_stats(sim_node(sim, "b")).memory_drops, 1);
    }
}

SIM_TEST(a_flood_does_not_drown_an_honest_neighbour_of_the_same_flow)
{
    struct sim *sim = begin("memory=4 rate=500");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>x s>honest>x"));
    sim_rogue(sim_end(sim, "rogue", "x"), "forge=255 flood=20 mixed=1");
    sim_impair(sim_end(sim, "honest", "x"), "loss=0.05 delay=12");
    expect_whole(sim_play(source, 0.5, 2));
}

SIM_TEST(a_node_keeps_under_its_cap_and_gives_memory_back)
{
    struct sim *sim =
        begin("memory=1 rate=10000 latency=2000 loss=0.1 delay=50 ordered=1 size=0 size_max=4000");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    sim_run(sim, 1);
    expect_at_least(sim_node_stats(sim_node(sim, "a")).memory_drops, 1);
    expect_at_least(flow_at("c").delivered, 1);
    source->rate = 20;
    sim_impair_all(sim, "loss=0");
    expect_whole(sim_play(source, 3, 1));
    sim_run(sim, 60);
    for (size_t i = 0; i < sim->node_count; i++)
        expect_equal(sim_node_stats(sim->nodes[i]).generations, 0);
}

SIM_TEST(memory_is_flat_over_a_long_run)
{
    struct sim *sim = begin("rate=200 size=0 size_max=2000 loss=0.1 echo=1 ordered=1");
    sim_source(sim_flow(sim, "f", "a>b>c"));
    uint64_t early = 0;
    for (int round = 0; round < 60; round++) {
        sim_start(sim_node(sim, "a"));
        sim_run(sim, 1);
        early =
            round < 20 ? sim_node(sim, "b")->memory_peak + sim_node(sim, "c")->memory_peak : early;
    }
    expect_at_most(sim_node(sim, "b")->memory_peak + sim_node(sim, "c")->memory_peak,
                   1.5 * (double)early);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stranger_gets_no_answer_and_leaves_nothing_behind),
        cmocka_unit_test(junk_does_not_disturb_a_flow_and_its_repair_is_rationed),
        cmocka_unit_test(replays_and_reflections_move_no_address_and_reset_no_session),
        cmocka_unit_test(a_restarted_node_refuses_a_replay_of_the_whole_conversation),
        cmocka_unit_test(with_no_feedback_replays_are_refused_while_the_receiver_runs),
        cmocka_unit_test(a_peer_reaches_only_the_flows_that_name_it),
        cmocka_unit_test(a_peer_cannot_use_up_the_memory_of_another),
        cmocka_unit_test(a_flood_does_not_drown_an_honest_neighbour_of_the_same_flow),
        cmocka_unit_test(a_node_keeps_under_its_cap_and_gives_memory_back),
        cmocka_unit_test(memory_is_flat_over_a_long_run),
    };
    return RUN_TESTS(tests, argc, argv);
}
