/* An honest path is enough: what a rogue beside it, or a stranger, must not cost a flow. */
#include "tests/sim/expect.h"
#include "tests/sim/forger.h"

#define STRANGER 9999U
#define OLD_STREAMS 1000U

/* The two paths meet at m: an exit, a relay, and relays with more nodes after them. */
static const char *const meetings[] = {"m", "m>x", "m>n>x", "m>n>x s>idle>n"};

/* The rogue's path is the faster. */
static struct sim_source *beside_a_rogue(struct sim *sim, size_t meeting, const char *settings)
{
    char paths[100] = "";
    APPEND(paths, "s>rogue>m s>honest>%s", meetings[meeting]);
    describe("%s, %s", paths, settings);
    struct sim_flow *flow = sim_flow(sim, "f", paths);
    if (strstr(paths, "idle"))
        sim_cut(sim_end(sim, "s", "idle"), true);
    sim_rogue(sim_end(sim, "rogue", "m"), settings);
    sim_impair(sim_end(sim, "honest", "m"), "delay=15");
    return sim_source(flow);
}

static struct forger *rogue_of(struct sim *sim)
{
    return sim_end(sim, "rogue", "m")->forger;
}

SIM_TEST(a_false_age_costs_nothing)
{
    static const char *const ages[] = {"forge=0 age=126", "forge=0 age=125", "forge=0 age=70",
                                       "forge=255 lie=8"};
    for (size_t i = 0; i < HNC_COUNT(meetings) * HNC_COUNT(ages) * 2; i++) {
        struct sim *sim = begin("delay=2 rate=500 size=100 ordered=%zu", i % 2);
        struct sim_source *source =
            beside_a_rogue(sim, i / 2 % HNC_COUNT(meetings), ages[i / 2 / HNC_COUNT(meetings)]);
        /* It leaves gaps, for which an ordered exit has to wait. */
        sim_end(sim, "rogue", "m")->model.settings.loss = 0.2;
        expect_whole(sim_play(source, 1, 1));
    }
}

/* So fast that a relay has released a whole generation before the honest copy comes. */
SIM_TEST(a_false_age_costs_nothing_after_the_rows_are_released)
{
    struct sim *sim = begin("delay=2 rate=20000");
    struct sim_source *source = beside_a_rogue(sim, 1, "forge=0 age=126");
    sim_impair(sim_end(sim, "honest", "m"), "delay=70");
    expect_whole(sim_play(source, 0.5, 0.2));
}

SIM_TEST(junk_for_a_generation_to_come_costs_nothing)
{
    for (size_t i = 0; i < HNC_COUNT(meetings) * 4; i++) {
        struct sim *sim = begin("delay=2 rate=320 generation=16 size=100 mixed=%zu", i % 2);
        struct sim_source *source = beside_a_rogue(sim, i / 4, "forge=0");
        sim_run(sim, 1);
        struct sim_mark from = sim_mark(sim);
        struct row_header header = rogue_of(sim)->last;
        key_set_generation(&header.key, key_generation(&header.key) + 30);
        header.flags = i / 2 % 2 ? ROW_CLOSED : 0;
        for (unsigned row = 0; row < 4; row++) {
            header.width = (uint8_t)(key_dimension_parity(&header.key) + 1 + row);
            forger_make_up(rogue_of(sim), &header);
            sim_run(sim, 0.25);
        }
        sim_run(sim, 1);
        expect_whole(sim_finish(source, from));
    }
}

SIM_TEST(a_rogue_that_names_generations_and_fills_memory_costs_nothing)
{
    for (size_t i = 0; i < 4; i++) {
        struct sim *sim = begin("delay=2 rate=200 latency=200");
        struct sim_source *source = beside_a_rogue(sim, i / 2, "forge=0 flood=60");
        sim_node(sim, "m")->memory_bytes = 1 << 20;
        sim_impair(sim_end(sim, "honest", "m"), i % 2 ? "delay=40 loss=0.05" : "delay=3");
        if (i / 2)
            sim_impair(sim_end(sim, "m", "x"), "delay=20 loss=0.05");
        expect_whole(sim_play(source, 0.5, 1));
        expect_at_least(sim_node_stats(sim_node(sim, "m")).memory_drops, 1);
    }
}

/* To m, the junk and the genuine rows come from one neighbour. */
SIM_TEST(junk_that_was_evicted_does_not_bar_its_generation)
{
    struct sim *sim = begin("delay=2 rate=320 generation=16");
    struct sim_flow *flow = sim_flow(sim, "f", "s>h>m>x s>rogue>h s>idle>m");
    sim_cut(sim_end(sim, "s", "idle"), true);
    sim_node(sim, "m")->memory_bytes = 1 << 20;
    sim_rogue(sim_end(sim, "rogue", "h"), "forge=0");
    struct forger *rogue = sim_end(sim, "rogue", "h")->forger;
    struct sim_source *source = sim_source(flow);
    sim_run(sim, 1);
    struct row_header header = rogue->last;
    for (unsigned ahead = 60; ahead < 1500; ahead++) {
        key_set_generation(&header.key, key_generation(&rogue->last.key) + ahead);
        forger_make_up(rogue, &header);
        sim_run(sim, 0.0001);
    }
    expect_whole(sim_play(source, 1, 3));
    expect_at_least(sim_node_stats(sim_node(sim, "m")).memory_drops, 1);
}

SIM_TEST(a_flood_that_a_relay_passes_on_does_not_fill_the_exit)
{
    struct sim *sim = begin("delay=2 rate=200 latency=200");
    struct sim_source *source = beside_a_rogue(sim, 1, "forge=0 flood=60");
    sim_node(sim, "x")->memory_bytes = 1 << 20;
    sim_impair(sim_end(sim, "m", "x"), "delay=20 loss=0.05");
    expect_whole(sim_play(source, 0.5, 1));
    expect_at_least(sim_node_stats(sim_node(sim, "x")).memory_drops, 1);
}

/* The exit of f needs parity rows from an entry that another flow's rogue floods. */
SIM_TEST(a_flood_leaves_what_another_flow_keeps_for_requests)
{
    static const char *const floods[] = {"rogue>s", "rogue>s>y"};
    for (size_t i = 0; i < HNC_COUNT(floods); i++) {
        struct sim *sim = begin("delay=5 rate=500 size=100 generation=8 mixed=1");
        describe("%s", floods[i]);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>forger>honest>x"));
        sim_rogue(sim_end(sim, "forger", "honest"), "");
        sim_set(sim, "size=1200 generation=1 latency=2000");
        sim_source(sim_flow(sim, "g", floods[i]));
        sim_rogue(sim_end(sim, "rogue", "s"), "forge=0 flood=20");
        sim_node(sim, "s")->memory_bytes = 1 << 20;
        expect_whole(sim_play(source, 0.5, 1));
    }
}

SIM_TEST(a_rogue_does_not_choose_where_an_ordered_stream_starts)
{
    struct sim *sim = begin("delay=2 rate=0 generation=1 ordered=1");
    struct sim_source *source = beside_a_rogue(sim, 0, "forge=0");
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (int first = 1; first >= 0; first--) {
        sim_cut(sim_end(sim, "s", "rogue"), first);
        sim_send(source, 100);
        sim_run(sim, 0.001);
    }
    expect_whole(sim_finish(source, from));
}

SIM_TEST(a_rogue_does_not_overload_the_honest_path)
{
    static const char *const rogues[] = {"forge=255 lie=1", "forge=255 mixed=1",
                                         "forge=0 control=1"};
    for (size_t i = 0; i < HNC_COUNT(rogues); i++) {
        struct sim *sim = begin("delay=2 rate=1000");
        struct sim_source *source = beside_a_rogue(sim, 0, rogues[i]);
        sim_rogue(sim_end(sim, "rogue", "s"), rogues[i]);
        sim_impair(sim_end(sim, "honest", "m"), "delay=15 link_mbit=13");
        expect_whole(sim_play(source, 1, 1));
    }
}

/* Its junk goes into the generations that the honest neighbour has begun. */
SIM_TEST(a_rogue_that_fills_the_generations_of_another_costs_nothing)
{
    struct sim *sim = begin("delay=2 rate=200 latency=200");
    struct sim_source *source = beside_a_rogue(sim, 0, "forge=0");
    sim_node(sim, "m")->memory_bytes = 1 << 19;
    sim_impair(sim_end(sim, "s", "rogue"), "delay=20");
    sim_impair(sim_end(sim, "honest", "m"), "delay=15 loss=0.1");
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (unsigned row = 0; row < 20000; row++) {
        struct row_header header = rogue_of(sim)->last;
        header.width = (uint8_t)(3 + row % 250);
        forger_make_up(rogue_of(sim), &header);
        sim_run(sim, 0.00005);
    }
    expect_whole(sim_finish(source, from));
    expect_at_least(sim_node_stats(sim_node(sim, "m")).memory_drops, 1);
}

/* The honest path has no feedback, so its repair rows must be solved among the rogue's. */
SIM_TEST(forged_rows_do_not_spend_the_work_of_an_honest_neighbour)
{
    static const char *const rogues[] = {"forge=255 mixed=1 body=2", "forge=255 mixed=1 flood=3",
                                         "forge=255 lie=1", "forge=255 lie=11 adds=1"};
    for (size_t i = 0; i < HNC_COUNT(rogues); i++) {
        struct sim *sim = begin("delay=2 rate=2000 t=16 feedback=0 redundancy=0.5 one_way=1");
        struct sim_source *source = beside_a_rogue(sim, 0, rogues[i]);
        sim_impair(sim_end(sim, "honest", "m"), "delay=15 loss=0.05");
        expect_whole(sim_play(source, 0.5, 0.5));
    }
}

SIM_TEST(a_relay_bears_as_many_forged_rows_as_the_code_has_parity)
{
    for (unsigned i = 0; i < 24; i++) {
        struct sim *sim = begin("delay=2 rate=500 size=100 r=%u most_forged=%u mixed=%u lie=%u",
                                i % 4, i % 4, i / 4 % 2, i / 8 % 3 * LIE_ANY / 2);
        struct sim_source *source = beside_a_rogue(sim, 2, "forge=255");
        sim_impair(sim_end(sim, "n", "x"), "loss=0.05");
        expect_whole(sim_play(source, 0.5, 1));
    }
}

/* The rogue's copy of each row is the one that is kept, with zeros added. */
SIM_TEST(padding_does_not_hide_the_length_of_a_generation)
{
    struct sim *sim = begin("delay=2 rate=500 size=100 generation=2 r=4");
    struct sim_source *source = beside_a_rogue(sim, 1, "forge=255 lie=10 most_forged=0");
    sim_rogue(sim_end(sim, "m", "x"), "forge=3 adds=1 mixed=1");
    expect_whole(sim_play(source, 0.5, 2));
}

SIM_TEST(a_relay_that_does_not_check_passes_on_the_longer_of_two_copies)
{
    struct sim *sim = begin("delay=2 rate=500 size=100 blind=1 feedback=0 redundancy=0 one_way=1");
    expect_whole(sim_play(beside_a_rogue(sim, 1, "forge=255 lie=10 most_forged=2"), 0.5, 2));
}

SIM_TEST(false_acks_requests_and_notices_cost_nothing)
{
    for (size_t i = 0; i < HNC_COUNT(meetings); i++) {
        struct sim *sim = begin("delay=2 rate=500 size=100 echo=1");
        struct sim_source *source = beside_a_rogue(sim, i, "forge=0 control=1");
        const struct forger *forger = sim_rogue(sim_end(sim, "rogue", "s"), "forge=0 control=1");
        sim_impair(sim_end(sim, "honest", "m"), "loss=0.05");
        expect_whole(sim_play(source, 0.5, 1));
        expect_at_least(forger->lies, 20);
    }
}

static struct {
    size_t length;
    uint8_t data[200];
} rows[OLD_STREAMS], *noted;

static void note_row(struct sim_end *end, uint8_t *data, size_t length)
{
    struct frame frame;
    hnc_frame_read(data, &frame);
    if (frame.kind == FRAME_ROW && length <= sizeof noted->data)
        memcpy(noted->data, data, noted->length = length);
    if (end->forger)
        forger_take(end->forger, data, length, end->node->sim->now);
    else
        sim_carry(end, data, length);
}

/* A stranger needs only to have seen one datagram of the link. */
static void send_junk_row(struct sim_node *to, uint32_t address, unsigned t)
{
    uint8_t junk[FRAME_BYTES + ROW_HEADER_BYTES + 1200] = {0};
    struct row_header header;
    memcpy(junk, noted->data, FRAME_BYTES + ROW_HEADER_BYTES);
    expect(hnc_rows_read_header(junk + FRAME_BYTES, &header));
    header.key.bytes[13] = (uint8_t)t;
    header.flags = 0;
    header.length = 1200;
    hnc_rows_write_header(junk + FRAME_BYTES, &header);
    put_be(junk + FRAME_SEQUENCE, get_be(junk + FRAME_SEQUENCE, 3) + 1000, 3);
    hnc_frame_guard(junk, sizeof junk);
    sim_inject(to, address, junk, sizeof junk);
}

SIM_TEST(junk_tags_do_not_spend_the_decoding_of_a_peer)
{
    for (unsigned kind = 0; kind < 4; kind++) {
        bool spoofed = kind % 2;
        unsigned codes = kind / 2 ? 16 : 2;
        struct sim *sim = begin("delay=3 rate=500 size=100 mixed=1");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "s>rogue>honest>x"));
        describe("spoofed %d, %u codes", spoofed, codes);
        sim_rogue(sim_end(sim, "rogue", "honest"), "");
        sim_end(sim, "honest", "x")->tap = note_row;
        noted = rows;
        sim_run(sim, 1);
        struct sim_mark from = sim_mark(sim);
        for (unsigned i = 0; i < 300; i++) {
            send_junk_row(sim_node(sim, "x"), spoofed ? sim_node(sim, "honest")->address : STRANGER,
                          128 - i % codes);
            sim_run(sim, 1.0 / 300);
        }
        expect_whole(sim_finish(source, from));
        expect_at_least(peer_of("x", "honest").bad_tags, 300);
    }
}

SIM_TEST(junk_tags_do_not_spend_the_repairs_of_a_peer)
{
    struct sim *sim = begin("damage=0.5 feedback=0 redundancy=0 rate=500 size=100");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    sim_end(sim, "a", "b")->tap = note_row;
    noted = rows;
    sim_run(sim, 1);
    struct sim_mark from = sim_mark(sim);
    for (unsigned i = 0; i < 10000; i++) {
        send_junk_row(sim_node(sim, "b"), STRANGER, 2);
        sim_run(sim, 0.00005);
    }
    expect_whole(sim_finish(source, from));
}

/* To deliver a row twice is a fault in every simulation. */
SIM_TEST(rows_of_old_streams_make_an_exit_forget_nothing)
{
    struct sim *sim = begin("delay=1 rate=0");
    struct sim_flow *flow = sim_flow(sim, "f", "s>rogue>x");
    struct sim_source *source = sim_source(flow);
    struct sim_end *end = sim_end(sim, "rogue", "x");
    const struct forger *forger = sim_rogue(end, "forge=0");
    end->tap = note_row;
    sim_run(sim, 1);
    for (noted = rows; noted < rows + HNC_COUNT(rows); noted++) {
        flow->config.generation ^= 1;
        expect_equal(sim_configure(sim_node(sim, "s")), HNC_OK);
        sim_send(source, 50);
        sim_run(sim, 0.01);
        expect(noted->length);
    }
    noted = rows;
    sim_run(sim, 3);
    for (size_t i = 0; i < HNC_COUNT(rows); i++) {
        splice_insert(forger->splice, FRAME_ROW, rows[i].data + FRAME_BYTES,
                      rows[i].length - FRAME_BYTES);
        sim_run(sim, 0.002);
    }
    expect_at_least(flow_at("x").rows_received, 2 * OLD_STREAMS);
    expect_equal(flow_at("x").delivered, OLD_STREAMS);
}

/* While its way on is down, the relay learns the true ages of rows that it has yet to send. */
SIM_TEST(a_false_age_leaves_no_backlog_behind)
{
    struct sim *sim = begin("delay=2 rate=300 size=1000 generation=1");
    struct sim_source *source = beside_a_rogue(sim, 1, "forge=0 age=126");
    sim_cut(sim_end(sim, "m", "x"), true);
    sim_run(sim, 1);
    sim_cut(sim_end(sim, "m", "x"), false);
    expect_whole(sim_play(source, 1.5, 1));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_false_age_costs_nothing),
        cmocka_unit_test(a_false_age_costs_nothing_after_the_rows_are_released),
        cmocka_unit_test(junk_for_a_generation_to_come_costs_nothing),
        cmocka_unit_test(a_rogue_that_names_generations_and_fills_memory_costs_nothing),
        cmocka_unit_test(junk_that_was_evicted_does_not_bar_its_generation),
        cmocka_unit_test(a_flood_that_a_relay_passes_on_does_not_fill_the_exit),
        cmocka_unit_test(a_flood_leaves_what_another_flow_keeps_for_requests),
        cmocka_unit_test(a_rogue_does_not_choose_where_an_ordered_stream_starts),
        cmocka_unit_test(a_rogue_does_not_overload_the_honest_path),
        cmocka_unit_test(a_rogue_that_fills_the_generations_of_another_costs_nothing),
        cmocka_unit_test(forged_rows_do_not_spend_the_work_of_an_honest_neighbour),
        cmocka_unit_test(a_relay_bears_as_many_forged_rows_as_the_code_has_parity),
        cmocka_unit_test(padding_does_not_hide_the_length_of_a_generation),
        cmocka_unit_test(a_relay_that_does_not_check_passes_on_the_longer_of_two_copies),
        cmocka_unit_test(false_acks_requests_and_notices_cost_nothing),
        cmocka_unit_test(junk_tags_do_not_spend_the_decoding_of_a_peer),
        cmocka_unit_test(junk_tags_do_not_spend_the_repairs_of_a_peer),
        cmocka_unit_test(rows_of_old_streams_make_an_exit_forget_nothing),
        cmocka_unit_test(a_false_age_leaves_no_backlog_behind),
    };
    return RUN_TESTS(tests, argc, argv);
}
