/* Peers with public keys: the handshake, new keys, restarts, floods, and what stays secret. */
#include "node/api/state.h"
#include "tests/sim/expect.h"
#include "wire/control.h"

#define KEYS "public_keys=1 via=1 "
#define MOST_RECORDED 4000U

static const char *const ways[] = {"a>b", "a>r>s>b"};

static struct {
    size_t count;
    struct {
        size_t length;
        uint8_t bytes[300];
    } at[MOST_RECORDED];
} tape;

static void record(struct sim_end *end, uint8_t *data, size_t length)
{
    if (tape.count < MOST_RECORDED && length <= sizeof tape.at->bytes) {
        tape.at[tape.count].length = length;
        memcpy(tape.at[tape.count++].bytes, data, length);
    }
    sim_carry(end, data, length);
}

static void start_recording(struct sim_end *end)
{
    tape.count = 0;
    end->tap = record;
}

static bool is_message(const uint8_t *packet, enum exchange_type type)
{
    return packet[FRAME_TYPE] >> 5 == EXCHANGE_VERSION && packet[EXCHANGE_OFFSET] == type;
}

SIM_TEST(either_side_or_both_may_call)
{
    for (int i = 0; i < 30; i++) {
        struct sim *sim = begin(KEYS "caller=%d rate=200 echo=1 jitter=%d", 1 + i % 3, i);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        expect_whole(sim_play(source, 0.5, 0.3));
        expect_equal(flow_at("a").delivered, flow_at("b").sent);
        expect_equal(peer_of("a", "b").handshakes, 1);
        expect_equal(peer_of("b", "a").handshakes, 1);
        expect_equal(heard_at("b", HNC_EVENT_LINK_DOWN).count, 0);
    }
}

SIM_TEST(uplinks_and_both_kinds_of_key_work_together)
{
    struct sim *sim = begin("rate=500 rekey=1");
    sim_flow(sim, "shared", "b>c");
    sim_set(sim, "public_keys=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b>c"));
    struct sim_end *first = sim_end(sim, "a", "b");
    struct sim_end *second = sim_add_uplink(first, "delay=30");
    sim_set(sim, "via=1");
    struct sim_source *keyless = sim_source(sim_flow(sim, "g", "a>b"));
    sim_run(sim, 1);
    expect(sim_path_stats(first).up && sim_path_stats(second).up);
    struct sim_mark from = sim_mark(sim);
    sim_cut(first, true);
    sim_run(sim, 5);
    expect_at_most(sim_finish(source, from).missing, 50);
    expect_at_most(sim_outcome(keyless, from, sim_mark(sim)).missing, 50);
    expect_at_least(peer_of("a", "b").handshakes, 4);
}

SIM_TEST(a_wrong_key_is_named_and_gets_no_answer)
{
    for (int mistake = 0; mistake < 4; mistake++) {
        struct sim *sim = begin(KEYS "rate=100");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        struct sim_end *end = sim_end(sim, "a", "b");
        describe("mistake %d", mistake);
        if (mistake < 2)
            (mistake ? end : end->far)->public_key = sim_new_key(sim);
        /* One side has a shared key, and the other must not fall back on it. */
        if (mistake >= 2) {
            (mistake == 2 ? end : end->far)->public_key = 0;
            sim->flows[0]->keyless = false;
        }
        expect_equal(sim_play(source, 0, 4).lost, 100);
        expect_equal(peer_of("b", "a").trouble, HNC_WRONG_KEY);
        expect_equal(peer_of("a", "b").trouble, HNC_NO_ANSWER);
        expect_equal(sim_node(sim, "b")->sent, 0);
    }
}

SIM_TEST(a_link_that_is_dead_one_way_says_so)
{
    struct sim *sim = begin(KEYS "rate=0");
    sim_flow(sim, "f", "a>b");
    sim_end(sim, "b", "a")->model.settings.cut = true;
    sim_run(sim, 30);
    expect(peer_of("b", "a").unheard && !peer_of("a", "b").unheard);
    sim_cut(sim_end(sim, "b", "a"), false);
    sim_run(sim, 3);
    expect(peer_of("a", "b").up && peer_of("b", "a").up);
}

SIM_TEST(keys_that_cannot_work_are_refused)
{
    struct sim *sim = begin(KEYS "rate=100");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *end = sim_end(sim, "a", "b");
    const struct sim_end right = *end;
    unsigned private_key = end->node->private_key;
    sim_run(sim, 0.5);
    struct sim_mark from = sim_mark(sim);
    for (int mistake = 0; mistake < 5; mistake++) {
        end->public_key = mistake == 0 ? private_key : right.public_key;
        end->node->private_key = mistake == 1 ? 0 : private_key;
        end->config.feedback = mistake != 2;
        end->accept_key = mistake == 3;
        end->config.mtu = mistake == 4 ? HNC_MIN_PUBLIC_MTU - 1 : right.config.mtu;
        expect_equal(sim_configure(end->node), HNC_INVALID);
    }
    end->config = right.config;
    expect_equal(sim_configure(end->node), HNC_OK);
    sim_run(sim, 0.5);
    expect_whole(sim_finish(source, from));
    expect_equal(peer_of("a", "b").handshakes, 1);
}

SIM_TEST(the_handshake_crosses_three_lossy_hops)
{
    for (int i = 0; i < 40; i++) {
        struct sim *sim = begin(KEYS "loss=0.3 rate=0 delay=%d", 10 + i);
        sim_flow(sim, "f", "a>r>s>b");
        for (int j = 0; j < 32 && !(peer_of("a", "b").up && peer_of("b", "a").up); j++)
            sim_run(sim, 0.25);
        expect(peer_of("a", "b").up && peer_of("b", "a").up);
    }
}

SIM_TEST(new_keys_cost_no_datagram_and_no_order)
{
    for (size_t i = 0; i < HNC_COUNT(ways); i++) {
        struct sim *sim = begin(KEYS "rate=50 size=50 echo=1 ordered=1 loss=0.05 latency=500");
        struct sim_source *source = sim_source(sim_flow(sim, "f", ways[i]));
        struct outcome outcome = sim_play(source, 3, 400);
        expect_whole(outcome);
        expect_equal(outcome.reordered, 0);
        expect_equal(peer_of("a", "b").handshakes, 4);
        expect_equal(heard_at("a", HNC_EVENT_LINK_DOWN).count, 0);

        /* The last keys that protected data are replaced too, and then it rests. */
        sim_run(sim, 1000);
        expect_equal(peer_of("a", "b").handshakes, 5);
        expect(peer_of("a", "b").up);
    }
}

SIM_TEST(rows_under_both_keys_may_be_mixed)
{
    struct sim *sim = begin(KEYS "rate=3000 size=300 rekey=1 jitter=20 loss=0.05 latency=500");
    expect_whole(sim_play(sim_source(sim_flow(sim, "f", "a>r>b a>b")), 2, 8));
    expect_at_least(peer_of("b", "a").handshakes, 8);
    expect_equal(peer_of("b", "a").forged_rows + peer_of("b", "r").forged_rows, 0);
}

SIM_TEST(any_node_may_restart)
{
    static const char *const nodes[] = {"a", "b", "r", "s"};
    for (size_t i = 0; i < 2 * (2 + HNC_COUNT(nodes)); i++) {
        struct sim *sim = begin(KEYS "rate=200 echo=1 caller=%zu", 1 + i % 2);
        struct sim_source *source = sim_source(sim_flow(sim, "f", ways[i / 2 >= 2]));
        const char *name = nodes[i / 2 < 2 ? i / 2 : i / 2 - 2];
        describe("%s restarts", name);
        sim_run(sim, 2);
        struct sim_mark from = sim_mark(sim);
        sim_start(sim_node(sim, name));
        sim_run(sim, 4);
        expect_at_most(sim_finish(source, from).last_missing, 1500);
        expect(heard_at("a", HNC_EVENT_FLOW_TROUBLE).value != HNC_WRONG_KEY);
        expect_equal(heard_at("b", HNC_EVENT_FORGED_ROWS).count, 0);
    }
}

SIM_TEST(traffic_finds_a_caller_that_restarted_during_an_outage)
{
    for (int i = 0; i < 5; i++) {
        struct sim *sim = begin(KEYS "rate=100 caller=2");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
        sim_run(sim, 1);
        sim_cut(sim_end(sim, "a", "b"), true);
        sim_start(sim_node(sim, "b"));
        sim_run(sim, 20 + 0.5 * i);
        sim_cut(sim_end(sim, "a", "b"), false);
        expect_whole(sim_play(source, 0.6, 0.3));
    }
}

/* With the link's key a relay can send old rows as new, which an exit with a flow key believes. */
SIM_TEST(a_restarted_exit_takes_no_old_row)
{
    for (int keyless = 0; keyless < 2; keyless++) {
        struct sim *sim = begin("via=%d rate=100 size=50", keyless);
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>b"));
        struct sim_end *end = sim_end(sim, "r", "b");
        start_recording(end);
        sim_play(source, 1, 1);
        end->tap = NULL;
        sim_start(sim_node(sim, "b"));
        sim_run(sim, 15);
        expect(!keyless || peer_of("b", "a").up);
        sim->unchecked = true;
        struct path *path = peer_at_handle(&sim_node(sim, "r")->hnc->peers, end->index)->path;
        for (size_t i = 0; i < tape.count; i++) {
            struct frame frame;
            hnc_frame_read(tape.at[i].bytes, &frame);
            if (frame.kind != FRAME_ROW)
                continue;
            uint8_t *copy = hnc_path_begin(path, tape.at[i].length);
            memcpy(copy, tape.at[i].bytes, tape.at[i].length);
            hnc_path_seal(path, copy, tape.at[i].length, FRAME_ROW, (struct sent_packet){0});
        }
        sim_attend(end->node);
        sim_run(sim, 0.5);
        expect_at_least(flow_at("b").rows_received, 100);
        expect_equal(flow_at("b").delivered > 0, !keyless);
    }
}

SIM_TEST(a_removed_or_changed_key_is_out_at_once)
{
    for (size_t i = 0; i < 2 * HNC_COUNT(ways); i++) {
        struct sim *sim = begin(KEYS "rate=500");
        struct sim_flow *flow = sim_flow(sim, "f", ways[i / 2]);
        struct sim_source *source = sim_source(flow);
        struct sim_end *end = sim_end(sim, "b", "a");
        sim_run(sim, 1);
        end->absent = sim_member(flow, "b")->absent = i % 2;
        end->public_key = sim_new_key(sim);
        expect_equal(sim_configure(end->node), HNC_OK);
        struct sim_mark from = sim_mark(sim);
        sim_run(sim, 4);
        expect(!peer_of("a", "b").up && !peer_of("b", "a").up);
        expect_equal(sim_finish(source, from).lost, 100);
    }
}

static unsigned responses;

static void count_responses(struct sim_end *end, uint8_t *data, size_t length)
{
    responses += is_message(data, EXCHANGE_RESPONSE);
    sim_carry(end, data, length);
}

/* Sends all that the tape has of version 2, round and round, 50,000 times a second. */
static void flood(struct sim_node *node, double seconds, bool junk)
{
    size_t next = 0;
    for (unsigned sent = 0; sent < seconds * 50000; next = (next + 1) % tape.count) {
        uint8_t copy[sizeof tape.at->bytes];
        if (!is_message(tape.at[next].bytes, EXCHANGE_INITIATION) &&
            !is_message(tape.at[next].bytes, EXCHANGE_PING))
            continue;
        memcpy(copy, tape.at[next].bytes, tape.at[next].length);
        if (junk)
            sim_fill(&node->sim->random, copy + EXCHANGE_OFFSET + 1, 20);
        sim_inject(node, 100000 + sent, copy, tape.at[next].length);
        if (++sent % 50 == 0)
            sim_run(node->sim, 0.001);
    }
}

SIM_TEST(a_flood_of_initiations_disturbs_nobody)
{
    for (int junk = 0; junk < 2; junk++) {
        struct sim *sim = begin(KEYS "rate=500");
        struct sim_source *source = sim_source(sim_flow(sim, "f", "a>hub"));
        struct sim_node *hub = sim_node(sim, "hub");
        struct sim_end *end = sim_end(sim, "a", "hub");
        sim_flow(sim, "g", "new>hub");
        sim_node(sim, "new")->born = true;
        start_recording(end);
        for (int i = 0; i < 10; i++) {
            sim_run(sim, 0.15);
            sim_start(end->node);
        }
        sim_run(sim, 1);
        end->tap = NULL;
        uint64_t handshakes = peer_of("hub", "a").handshakes;
        uint64_t ephemeral = hub->ephemeral;
        struct sim_mark from = sim_mark(sim);
        hub->sent_astray = 0;
        flood(hub, 0.5, junk);
        /* Each recorded message gets at most 15 replies in each eighth of a second. */
        size_t messages = 0;
        for (size_t i = 0; !junk && i < tape.count; i++)
            messages += tape.at[i].bytes[FRAME_TYPE] >> 5 == EXCHANGE_VERSION;
        expect_at_most(hub->sent_astray, messages * 15 * 5);
        /* It has drawn one ephemeral key at most. */
        uint8_t key[KEY_BYTES];
        if (hub->ephemeral != ephemeral && !junk)
            sim_fill(&ephemeral, key, sizeof key);
        expect(hub->ephemeral == ephemeral);

        sim_start(sim_node(sim, "new"));
        flood(hub, 0.3, junk);
        expect(peer_of("new", "hub").up);
        expect_equal(peer_of("hub", "a").handshakes, handshakes);
        struct sim_mark to = sim_mark(sim);
        sim_run(sim, 0.05);
        expect_whole(sim_outcome(source, from, to));

        /* The one whose initiations are replayed gets in as well. */
        responses = 0;
        end->far->tap = count_responses;
        sim_start(end->node);
        flood(hub, 0.4, junk);
        expect(peer_of("a", "hub").up);
        expect_between(responses, 1, 5);
    }
}

SIM_TEST(a_recording_gets_no_answer_while_the_link_works)
{
    struct sim *sim = begin(KEYS "rate=50 rekey=1");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>hub"));
    struct sim_node *hub = sim_node(sim, "hub");
    struct sim_end *end = sim_end(sim, "a", "hub");
    start_recording(end);
    sim_run(sim, 10.5);
    end->tap = NULL;
    expect_at_least(peer_of("hub", "a").handshakes, 8);
    struct sim_mark from = sim_mark(sim);
    hub->sent_astray = 0;
    flood(hub, 0.1, false);
    expect_equal(hub->sent_astray, 0);
    expect_whole(sim_finish(source, from));
}

static bool opens_a_row(const uint8_t key[KEY_BYTES])
{
    for (size_t i = tape.count; i--;) {
        const uint8_t *message = tape.at[i].bytes + FRAME_BYTES;
        struct frame frame;
        struct row_header header;
        uint8_t plain[ROW_BYTES];
        hnc_frame_read(tape.at[i].bytes, &frame);
        if (frame.kind != FRAME_ROW || !hnc_rows_read_header(message, &header) ||
            header.flags & ROW_MIXED)
            continue;
        size_t skip = (size_t)SYMBOL_BYTES * key_symbol_parity(&header.key);
        struct cipher *cipher = hnc_cipher_for_stream(key, header.key.bytes);
        bool opens =
            hnc_payload_open(cipher, key_generation(&header.key), header.width - 1U,
                             message + ROW_HEADER_BYTES + skip, header.length - skip, plain);
        hnc_cipher_free(cipher);
        return opens;
    }
    fail_msg("no row was recorded");
    return false;
}

/* Tries every 32 bytes as the flow's key, and as a result of Noise that this follows from. */
static bool has_key(const void *memory, size_t length)
{
    for (const uint8_t *at = memory; length >= KEY_BYTES; at++, length--) {
        uint8_t derived[KEY_BYTES];
        if (opens_a_row(at) ||
            (hnc_keys_derive(at, "hnc2 flow", "", 0, "", 0, derived) && opens_a_row(derived)))
            return true;
    }
    return false;
}

static bool node_has_key(const struct sim_node *node)
{
    const hnc_node *hnc = node->hnc;
    bool has = has_key(hnc->context.seed, KEY_BYTES) ||
               has_key(&hnc->identity.keys, sizeof hnc->identity.keys);
    PEER_EACH (peer, &hnc->peers)
        has |= has_key(peer->agreement, sizeof(struct agreement)) ||
               has_key(&peer->settings, sizeof(struct peer_settings));
    LIST_EACH (at, &hnc->flows.all)
        has |= has_key(&OWNER(at, struct flow, in_table)->settings, sizeof(struct flow_settings));
    return has;
}

/* The first initiation that has come through a relay. */
static struct exchange_message recorded_initiation(void)
{
    struct exchange_message message = {0};
    for (size_t i = 0; i < tape.count; i++) {
        const uint8_t *items = tape.at[i].bytes + FRAME_BYTES;
        size_t length = tape.at[i].length - FRAME_BYTES - GUARD_BYTES;
        struct frame frame;
        struct control_item item;
        struct via_item via;
        hnc_frame_read(tape.at[i].bytes, &frame);
        while (frame.kind == FRAME_CONTROL && hnc_control_read(&items, &length, &item))
            if (item.type == CONTROL_VIA && hnc_via_read(item.via.value, item.via.length, &via) &&
                hnc_exchange_read(via.message, via.message_length, &message) &&
                message.type == EXCHANGE_INITIATION)
                return message;
    }
    fail_msg("no initiation was recorded");
    return message;
}

/* Goes through the exit's side of the handshake again, with all but perhaps its ephemeral key. */
static bool handshake_gives_key(const struct sim_end *end, const uint8_t *ephemeral)
{
    const hnc_node *exit = end->node->hnc;
    const struct static_keys *statics =
        &peer_at_handle(&exit->peers, end->index)->agreement->statics;
    struct exchange_message initiation = recorded_initiation();
    struct noise noise;
    struct noise_keys keys;
    uint8_t response[NOISE_RESPONSE_BYTES];
    expect(
        hnc_exchange_start_noise(&noise, statics, false) &&
        hnc_noise_identify(&noise, &exit->identity.keys, initiation.body, initiation.body_length) &&
        hnc_noise_read_initiation(&noise, &statics->remote, initiation.body, initiation.body_length,
                                  NULL));
    bool has = has_key(&noise, sizeof noise);
    expect(hnc_noise_write_response(&noise, ephemeral, NULL, 0, response, &keys));
    return has || has_key(&keys, sizeof keys);
}

SIM_TEST(a_recording_opens_neither_at_the_relay_nor_later)
{
    struct sim *sim = begin(KEYS "rate=50 size=50");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>r>b"));
    struct sim_end *exit = sim_end(sim, "b", "a");
    uint8_t ephemerals[2][KEY_BYTES]; /* for the relay's handshake, and for the entry's */
    start_recording(sim_end(sim, "r", "b"));
    sim_run(sim, 0);
    uint64_t state = exit->node->ephemeral;
    sim_fill(&state, ephemerals[0], KEY_BYTES);
    sim_fill(&state, ephemerals[1], KEY_BYTES);
    expect_whole(sim_play(source, 1, 1));
    expect(node_has_key(exit->node) && node_has_key(exit->far->node));
    expect(!node_has_key(sim_node(sim, "r")));

    sim_run(sim, 170);
    expect(!node_has_key(exit->node) && !node_has_key(exit->far->node));
    expect(!handshake_gives_key(exit, NULL));
    expect(handshake_gives_key(exit, ephemerals[1]));
}

SIM_TEST(keys_that_cannot_be_replaced_are_wiped)
{
    struct sim *sim = begin(KEYS "rate=50 size=50");
    struct sim_source *source = sim_source(sim_flow(sim, "f", "a>b"));
    struct sim_end *end = sim_end(sim, "a", "b");
    start_recording(end);
    sim_play(source, 1, 1);
    end->tap = NULL;
    sim_cut(end, true);
    sim_run(sim, 605);
    expect(!node_has_key(end->node) && !node_has_key(end->far->node));
    sim_cut(end, false);
    expect_whole(sim_play(sim_source(sim->flows[0]), 1, 1));
}

static uint8_t *keep_packet(void *context, size_t peer, const struct hnc_path *path, size_t length)
{
    (void)peer, (void)path;
    expect_at_most(length, sizeof tape.at->bytes);
    return context;
}

static void ignore(void *context, size_t flow, uint32_t channel, const uint8_t *data, size_t length)
{
    (void)context, (void)flow, (void)channel, (void)data, (void)length;
}

TEST(ephemeral_keys_do_not_follow_from_the_seed)
{
    const uint8_t secret[HNC_KEY_BYTES] = {0, 1};
    const uint8_t public_key[HNC_KEY_BYTES] = {9};
    const struct hnc_peer_config peer = {
        .size = sizeof peer, .name = "b", .mtu = 1500, .feedback = true, .public_key = public_key};
    const struct hnc_node_config config = {.size = sizeof config,
                                           .name = "a",
                                           .memory_bytes = 1 << 20,
                                           .peers = (const struct hnc_peer_config *[]){&peer},
                                           .peer_count = 1,
                                           .private_key = secret};
    for (size_t i = 0; i < 2; i++) {
        struct hnc_node_io io = {.size = sizeof io,
                                 .context = tape.at[i].bytes,
                                 .transmit = keep_packet,
                                 .deliver = ignore};
        hnc_node *node = hnc_node_new(&io, secret);
        memset(tape.at[i].bytes, 0, sizeof tape.at[i].bytes);
        assert_int_equal(hnc_node_configure(node, &config, 0), HNC_OK);
        hnc_node_set_path(node, 0, &(struct hnc_path){.header = 28}, 0);
        hnc_node_run(node, 0);
        hnc_node_free(node);
        assert_true(is_message(tape.at[i].bytes, EXCHANGE_INITIATION));
    }
    assert_memory_not_equal(tape.at[0].bytes + EXCHANGE_OFFSET + EXCHANGE_HEAD_BYTES,
                            tape.at[1].bytes + EXCHANGE_OFFSET + EXCHANGE_HEAD_BYTES, KEY_BYTES);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(either_side_or_both_may_call),
        cmocka_unit_test(uplinks_and_both_kinds_of_key_work_together),
        cmocka_unit_test(a_wrong_key_is_named_and_gets_no_answer),
        cmocka_unit_test(a_link_that_is_dead_one_way_says_so),
        cmocka_unit_test(keys_that_cannot_work_are_refused),
        cmocka_unit_test(the_handshake_crosses_three_lossy_hops),
        cmocka_unit_test(new_keys_cost_no_datagram_and_no_order),
        cmocka_unit_test(rows_under_both_keys_may_be_mixed),
        cmocka_unit_test(any_node_may_restart),
        cmocka_unit_test(traffic_finds_a_caller_that_restarted_during_an_outage),
        cmocka_unit_test(a_restarted_exit_takes_no_old_row),
        cmocka_unit_test(a_removed_or_changed_key_is_out_at_once),
        cmocka_unit_test(a_flood_of_initiations_disturbs_nobody),
        cmocka_unit_test(a_recording_gets_no_answer_while_the_link_works),
        cmocka_unit_test(a_recording_opens_neither_at_the_relay_nor_later),
        cmocka_unit_test(keys_that_cannot_be_replaced_are_wiped),
        cmocka_unit_test(ephemeral_keys_do_not_follow_from_the_seed),
    };
    return RUN_TESTS(tests, argc, argv);
}
