/*
 * Questions, answers and the messages of speed tests, at one node. Its neighbours send it any of
 * them, while its own diagnoses start and stop, it reloads, and they restart. None of it may reach
 * the application, and what is found must be safe to show.
 */
#include "node/api/diagnose.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/solo_change.h"
#include "tests/fuzz/solo_steps.h"
#include "wire/speed.h"

#include <math.h>
#include <string.h>

#define CALLED (PEER_LISTED | PEER_CALLED)
#define FOLLOW 2U  /* the place of step_follow() among the steps */
#define WATCHED 6U /* more than a node runs at once */

static unsigned watched[WATCHED]; /* the ids of the latest diagnoses, or 0 */
static unsigned started;
static uint32_t last_tag;

static void check_hop(const struct route_hop *hop, size_t index)
{
    FUZZ_CHECK(hop->parent == HNC_NONE ? hop->depth == 1 : hop->parent < index);
    FUZZ_CHECK(solo_is_peer(hop->peer) && hop->path_count <= ROUTE_MAX_PATHS);
    FUZZ_CHECK(hop->doubt <= HNC_DOUBT_UNANSWERED && hop->unrepaired <= 1);
    for (unsigned i = 0; i < hop->path_count; i++)
        FUZZ_CHECK(hop->paths[i].limit <= HNC_LIMIT_RATE && isfinite(hop->paths[i].mbit[0]));
    solo_check_name(hop->node);
}

static void check_findings(const struct findings *findings)
{
    const struct route *route = &findings->route;
    FUZZ_CHECK(route->count <= ROUTE_MAX_HOPS);
    FUZZ_CHECK(route->worst == HNC_NONE || route->worst < route->count);
    for (size_t i = 0; findings->state != DIAGNOSIS_RELOADED && i < route->count; i++)
        check_hop(&route->hops[i], i);
    solo_check_name(findings->speed.node);
    for (unsigned stage = 0; stage < SPEED_STAGES; stage++)
        FUZZ_CHECK(isfinite(findings->speed.ways[stage].mbit));
}

static void look_at(unsigned *id, bool stop)
{
    const struct findings *findings =
        *id ? hnc_diagnose_look(solo.node, *id, stop, solo.now) : NULL;
    if (!findings) {
        *id = 0;
        return;
    }
    check_findings(findings);
    /* A running diagnosis goes through all of its hops at each tick. */
    if (findings->state == DIAGNOSIS_RUNNING)
        solo.work += 1 + (unsigned)findings->route.count;
}

/* Checks the findings, which also keeps the diagnoses running. */
static void look_at_all(void)
{
    for (unsigned i = 0; i < WATCHED; i++)
        look_at(&watched[i], false);
}

static void start(unsigned choice)
{
    struct diagnosis_plan plan = {HNC_NONE, HNC_NONE, choice & 2 ? 0.2 : 0};
    if (choice & 1)
        plan.flow = solo.flow_handles[choice / 4 % USUAL_FLOWS];
    else
        plan.peer = solo.peer_handles[choice / 4 % USUAL_PARTIES];
    if (plan.flow == HNC_NONE && plan.peer == HNC_NONE)
        return;
    for (unsigned id = 0, left = choice >= 0xf8 ? WATCHED : 1; left; left--)
        if (hnc_diagnose(solo.node, &plan, &id, solo.now) == DIAGNOSIS_RUNNING)
            watched[started++ % WATCHED] = id;
    solo.due = solo.now;
}

static void step_start(void)
{
    start(take(1));
}

/* Lets the latest diagnosis run on, in the longest pauses that take a speed test to its end. */
static void step_follow(void)
{
    for (unsigned left = take(1) % 32; left; left--) {
        unsigned id = watched[(started + WATCHED - 1) % WATCHED];
        const struct findings *findings = hnc_diagnose_look(solo.node, id, false, solo.now);
        if (!findings || findings->state != DIAGNOSIS_RUNNING)
            return;
        const struct speed *speed = &findings->speed;
        bool samples =
            findings->plan.seconds > 0 && (speed->stage == SPEED_IDLE || speed->counting);
        if (!steps_pass(samples ? 50 : 390))
            return;
    }
}

static void step_stop(void)
{
    look_at(&watched[take(1) % WATCHED], true);
    solo.due = solo.now;
}

static struct trail take_trail(unsigned flow, unsigned shape)
{
    struct trail trail = {.direction_id = cast_inward(flow) ^ (shape >> 1 & 1)};
    trail.tag = last_tag += shape < 0xf0;
    trail.relays = (uint8_t)(shape >> 2 & 3);
    trail.position = (uint8_t)((shape >> 4 & 3) % (trail.relays + 1U));
    for (unsigned i = 0, steps = trail.relays ? take(1) : 0; i < trail.relays; i++)
        trail.steps[i] = (uint8_t)(steps >> 2 * i & 3);
    return trail;
}

static void send_item(unsigned party, enum control_type type, uint8_t *value, size_t length,
                      bool patch)
{
    if (patch)
        length = take_patch(value, length, GUARD_MAX_COVER - 2);
    link_send_item(&parties[party].link,
                   &(struct control_item){.type = type, .question = {value, length}});
}

static void step_question(void)
{
    uint8_t value[GUARD_MAX_COVER];
    unsigned flow = take_flow();
    unsigned party = take_neighbour(flow);
    unsigned shape = take(1);
    unsigned about = take(1);
    struct trail trail = take_trail(flow, shape);
    struct question question = {about & 1 ? ABOUT_NODE : about >> 1 & 3, about >> 3 & 3,
                                cast.flows[flow].fingerprint ^ about >> 6};
    size_t length = hnc_trail_write(value, &trail);
    length += hnc_question_write(value + length, &question);
    send_item(party, CONTROL_QUESTION, value, length, shape & 64);
}

/* It may have the secret part of the tag of the node's last question, and so be believed. */
static void step_answer(void)
{
    uint8_t value[GUARD_MAX_COVER];
    unsigned party = take_party();
    unsigned shape = take(1);
    struct trail trail = shape & 1 ? take_trail(take_flow(), shape) : parties[party].asked;
    trail.tag ^= shape & 1 ? 0 : ++last_tag % 256;
    size_t length = hnc_trail_write(value, &trail);
    for (size_t count = ANSWER_BYTES + take(1) % 8; count; count--)
        value[length++] = (uint8_t)take(1);
    send_item(party, CONTROL_ANSWER, value, length, shape & 64);
}

/* It may be of the test that the node runs or serves. */
static void step_speed_message(void)
{
    uint8_t bytes[2 * SPEED_MESSAGE_BYTES];
    struct sealed_row row;
    unsigned flow = take_flow();
    unsigned far_end = cast.flows[flow].far_end;
    struct link *link = &parties[take_neighbour(flow)].link;
    unsigned shape = take(1);
    unsigned choice = take(1);
    const uint64_t nodes[] = {cast.id, cast.id, cast.parties[far_end].id, 0};
    struct speed_message message = {
        .code = choice % 4,
        .test = parties[far_end].test ^ (choice >= 0xe0),
        .node = nodes[choice >> 2 & 3],
        .clock = (uint32_t)solo.now,
        .bytes = parties[far_end].load_bytes,
    };
    if (shape & 4) {
        message.clock = take(4);
        message.echo = take(4);
        message.bytes = (uint64_t)take(4) << (shape >> 6) * 5;
    }
    hnc_speed_message_write(bytes, &message);
    struct record record = {.channel = CHANNEL_REQUEST + (shape & 8 ? shape % 4 : 0),
                            .data = bytes};
    record.length =
        shape & 16 ? take_patch(bytes, SPEED_MESSAGE_BYTES, sizeof bytes) : SPEED_MESSAGE_BYTES;
    party_seal(flow, cast_inward(flow), &record, &row);
    link_send(link, FRAME_ROW, row.bytes, row.length);
}

/* B pings through R with the token of its flow for diagnoses, so that the node opens that too. */
static void step_ping(void)
{
    struct keys *keys = &parties[PARTY_B].keys;
    struct source_route route = config_route(PARTY_B, PATH_VIA_R);
    struct via_item item = {.source_route = hnc_via_reverse(&route), .position = 2};
    keys->flags = PING_LISTED;
    struct message ping = keys_prove(keys, EXCHANGE_PING, ++keys->ping, &item.source_route);
    item.tokens[item.token_count++] = cast.flows[LISTED_FLOWS + 2 * PARTY_B].token | 1;
    item.message = ping.bytes;
    item.message_length = ping.length;
    party_send_via(&item);
}

/* A names a flow to R, so that the node carries it and can be asked about it. */
static void step_carry(void)
{
    party_send_via(&(struct via_item){
        .source_route = {3, {cast.parties[PARTY_A].id, cast.id, cast.parties[PARTY_R].id}},
        .position = 1,
        .token_count = 1,
        .tokens = {cast.flows[FLOW_CARRIED].token | 1},
        .message = (const uint8_t *)"",
    });
}

static struct plan take_plan(void)
{
    unsigned choice = take(1);
    unsigned shape = take(1);
    unsigned flow =
        FLOW_LISTED | (choice & 4 ? FLOW_WIDE : 0) | (shape % 32 == 31 ? FLOW_ONE_WAY : 0);
    struct plan plan = {.node = NODE_RELAYS,
                        .peers[PARTY_R] = CALLED | (choice & 8 ? PEER_SLOW : 0)};
    plan.peers[PARTY_S] = choice & 4 ? CALLED : 0;
    if (choice % 4 == 0) {
        plan.flows[FLOW_ENTRY] = flow;
    } else if (choice % 4 == 1) {
        plan.peers[PARTY_B] = CALLED;
        plan.paths[PARTY_B] = BIT(PATH_VIA_R) | (choice & 0xf4) | (choice >> 3 & 1);
        plan.flows[FLOW_TO_B] = flow;
    } else {
        plan.peers[PARTY_A] = CALLED | (choice >= 0xc0 ? PEER_SMALL_MTU : 0);
        plan.flows[choice % 4 == 2 ? FLOW_EXIT : FLOW_RELAY] = flow;
    }
    parties[PARTY_R].manner.beyond = shape % 4;
    parties[PARTY_R].manner.forks = shape >= 0xe0;
    parties[PARTY_S].manner.beyond = shape / 4 % 4;
    return plan;
}

/* Adds inputs that run a speed test to its end, which random ones are slow to do. */
static void seed_speed_tests(void)
{
    /* The two bytes of take_plan(), and the choice of a diagnosis. */
    static const uint8_t starts[][3] = {{0, 0, 3}, {0, 1, 3}, {1, 1, 3}, {2, 0, 6}};
    for (size_t i = 0; i < HNC_COUNT(starts); i++) {
        uint8_t bytes[] = {DEEP_INPUT, starts[i][0], starts[i][1], starts[i][2],
                           FOLLOW,     31,           FOLLOW,       31};
        steps_seed(bytes, sizeof bytes);
    }
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    steps_init(argc, argv);
    seed_speed_tests();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const steps[])(void) = {
        step_wait,     step_wait,     step_follow, step_start,         step_stop,
        step_question, step_question, step_answer, step_speed_message, step_speed_message,
        step_ping,     step_carry,    step_send,   step_deliver,       step_manner,
        step_manner,   step_reload,   step_change, step_change,        step_restart,
    };
    static const struct scenario scenario = {steps, HNC_COUNT(steps), look_at_all};
    memset(watched, 0, sizeof watched);
    started = last_tag = 0;
    steps_begin(data, size);
    struct plan plan = take_plan();
    steps_start(&scenario, &plan);
    unsigned choice = take(1);
    unsigned flow = (unsigned)(solo.flow_handles[FLOW_TO_B] == HNC_NONE ? FLOW_ENTRY : FLOW_TO_B);
    start(choice & 4 ? choice : 4 * flow + choice % 4); /* often one that suits the plan */
    steps_finish();
    return 0;
}
