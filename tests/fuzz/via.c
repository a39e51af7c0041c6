/*
 * Control items that cross relays, at one node that is both a relay and an endpoint. Its neighbours
 * send it any item, while it reloads and they restart. Nothing wrong may be delivered, and no
 * memory may be misused.
 */
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/solo_change.h"
#include "tests/fuzz/solo_steps.h"

#define CALLED (PEER_LISTED | PEER_CALLED)

/* The last item that asked the node to relay a flow, and the next token that no item has had. */
static struct via_item relayed;
static uint64_t fresh_token;

/* A route from a party with a public key to the node: one that the node can list, or any other. */
static struct source_route take_route(unsigned party)
{
    unsigned choice = take(1);
    struct source_route route = {0};
    if (choice % PATHS != PATH_DIRECT)
        route = config_route(party, choice % PATHS);
    if (route.count && choice >= 0xa0)
        route.nodes[choice & 4 ? route.count - 2 : 1] = cast.parties[take(1) % PARTIES].id;
    return hnc_via_reverse(&route);
}

/* Gives an item new tokens, or those of some of the flows. */
static void choose_tokens(struct via_item *item, unsigned choice)
{
    item->token_count = choice % 16 % (VIA_MAX_TOKENS + 1);
    for (unsigned i = 0; i < item->token_count; i++) {
        if (choice >= 0xc0)
            item->tokens[i] = fresh_token += 2;
        else
            item->tokens[i] = cast.flows[(choice / 16 * 3 + i) % FLOWS].token | (choice >> 4 & 1);
    }
}

/* A message with the right mac, whatever else is wrong with it. */
static struct message take_message(unsigned party, const struct source_route *route)
{
    struct keys *keys = &parties[party].keys;
    uint8_t body[NOISE_INITIATION_BYTES] = {0};
    unsigned choice = take(1);
    uint64_t word = parties[party].last_word - (choice >> 3 & 1);
    keys->flags = (uint8_t)((choice >> 4 & 3) ^ PING_LISTED);
    switch (choice % 8) {
    case 0:
        return keys_initiate(keys, route);
    case 1:
        return keys_prove(keys, EXCHANGE_PONG, word, route);
    case 2:
        body[0] = (uint8_t)take(1);
        return keys_write(
            keys,
            (struct exchange_message){EXCHANGE_INITIATION + take(1) % 5, word, body, sizeof body},
            route);
    case 3: /* an old ping, or one of another run of the party */
        return keys_prove(keys, EXCHANGE_PING, keys->ping + ((uint64_t)(choice >> 6) << 36), route);
    default:
        return keys_prove(keys, EXCHANGE_PING, ++keys->ping, route);
    }
}

/* A party with a public key sends the node a message. */
static void step_message(void)
{
    unsigned party = take(1) & 1 ? PARTY_C : PARTY_B;
    struct via_item item = {.source_route = take_route(party)};
    struct message message = take_message(party, &item.source_route);
    if (!item.source_route.count) {
        party_send_message(party, &item.source_route, &message);
        return;
    }
    item.position = item.source_route.count - 1;
    item.message = message.bytes;
    item.message_length = message.length;
    choose_tokens(&item, take(1));
    party_send_via(&item);
}

/* A neighbour sends an item with any route through the node or to it, and perhaps damaged. */
static void step_item(void)
{
    uint8_t value[2 * VIA_MAX_BYTES];
    unsigned shape = take(1);
    unsigned sender = take_party();
    struct via_item item = {.source_route.count = 3 + (shape & 8 ? shape % 6 : shape % 2)};
    struct source_route *route = &item.source_route;
    item.position = 1 + take(1) % (route->count - 1);
    for (unsigned i = 0; i < route->count; i++) {
        if (i == item.position)
            route->nodes[i] = cast.id;
        else if (i + 1 == item.position)
            route->nodes[i] = cast.parties[sender].id;
        else if (i == 0 || i == item.position + 1 || i + 1 == route->count)
            route->nodes[i] = cast.parties[take_party()].id;
        else
            route->nodes[i] = i;
    }
    item.refusal = shape >= 0xe0 ? take(1) % 8 : 0;
    item.refused_at = shape % item.position;
    choose_tokens(&item, take(1));
    struct keys *keys = &parties[shape & 32 ? PARTY_C : PARTY_B].keys;
    struct message ping = keys_prove(keys, EXCHANGE_PING, ++keys->ping, route);
    item.message = ping.bytes;
    item.message_length = ping.length;
    size_t length = HNC_MIN(hnc_via_write(value, &item), VIA_MAX_BYTES);
    if (shape & 16)
        length = take_patch(value, length, GUARD_MAX_COVER - 2);
    link_send_item(&parties[sender].link,
                   &(struct control_item){.type = CONTROL_VIA, .via = {value, length}});
}

static uint64_t take_relay_id(void)
{
    unsigned choice = take(1);
    return cast.parties[choice % (choice < 0xc0 ? PARTY_S + 1 : PARTIES)].id;
}

/* A neighbour asks the node to relay an item, from a node before it to one after the next. */
static void step_relay(void)
{
    unsigned choice = take(1);
    unsigned first = choice % 3;
    struct source_route *route = &relayed.source_route;
    relayed = (struct via_item){.message = (const uint8_t *)""};
    if (choice & 4)
        route->nodes[route->count++] = 1;
    route->nodes[route->count++] = cast.parties[first].id;
    relayed.position = route->count;
    route->nodes[route->count++] = cast.id;
    route->nodes[route->count++] = cast.parties[(first + 1 + (choice >> 3 & 1)) % 3].id;
    if (choice & 16)
        route->nodes[route->count++] = 2;
    /* A flood has new tokens in each item, to use up the neighbour's quotas. */
    for (unsigned left = choice >= 0xf0 ? 12 : 1; left; left--) {
        choose_tokens(&relayed, choice >= 0xf0 ? 0xcc : take(1));
        party_send_via(&relayed);
    }
}

/* The last relayed item comes again, perhaps backwards or between other neighbours. */
static void step_repeat(void)
{
    struct via_item item = relayed;
    uint8_t choice = (uint8_t)take(1);
    if (!item.token_count)
        return;
    if (choice & 1) {
        item.source_route = hnc_via_reverse(&relayed.source_route);
        item.position = item.source_route.count - 1 - item.position;
        for (unsigned i = 0; i < item.token_count; i++)
            item.tokens[i] ^= 1;
    }
    if (choice & 2)
        item.source_route.nodes[item.position - 1] = take_relay_id();
    if (choice & 4)
        item.source_route.nodes[item.position + 1] = take_relay_id();
    item.message = &choice; /* so that it is no copy */
    item.message_length = sizeof choice;
    party_send_via(&item);
}

/* A neighbour sends a row of the flow that the last relayed item named first. */
static void step_relay_row(void)
{
    static const uint8_t data[100];
    const struct source_route *route = &relayed.source_route;
    uint8_t digest[KEY_BYTES];
    struct sealed_row row;
    if (!relayed.token_count)
        return;
    bool forwards = relayed.tokens[0] & 1;
    bool reply = take(1) & 1;
    const uint64_t ends[] = {route->nodes[0], route->nodes[route->count - 1]};
    unsigned sender = cast_find_party(
        route->nodes[forwards != reply ? relayed.position - 1 : relayed.position + 1]);
    FUZZ_CHECK(hnc_via_flow_digest(ends[!forwards], ends[forwards], relayed.tokens[0], digest));
    party_seal(FLOW_RELAY, hnc_via_flow_id(digest) << 1 | reply,
               &(struct record){.data = data, .length = sizeof data}, &row);
    link_send(&parties[sender].link, FRAME_ROW, row.bytes, row.length);
}

/* B pings through each neighbour in turn, which offers more paths than the node has room for. */
static void step_offer_paths(void)
{
    struct keys *keys = &parties[PARTY_B].keys;
    keys->flags = PING_LISTED;
    for (unsigned relay = take(1) % PARTIES; relay < PARTIES; relay++) {
        struct source_route route = {3, {keys->party->id, cast.parties[relay].id, cast.id}};
        struct message ping = keys_prove(keys, EXCHANGE_PING, ++keys->ping, &route);
        if (solo.peer_handles[relay] != HNC_NONE)
            party_send_message(PARTY_B, &route, &ping);
    }
}

static struct plan take_plan(void)
{
    unsigned choice = take(1);
    unsigned size = take(1);
    struct plan plan = {
        .node = NODE_RELAYS | (choice & 64 ? NODE_LITTLE_MEMORY : 0),
        .peers = {[PARTY_A] = CALLED, [PARTY_R] = CALLED, [PARTY_B] = CALLED},
        .paths[PARTY_B] = choice % BIT(PATHS) ^ BIT(PATH_VIA_R),
        .flows = {[FLOW_TO_B] = FLOW_LISTED, [FLOW_FROM_C] = FLOW_LISTED},
    };
    plan.peers[PARTY_S] = choice & BIT(PATH_VIA_S) || size & 1 ? CALLED : 0;
    plan.peers[PARTY_C] = choice & 16 ? PEER_LISTED : 0;
    plan.flows[FLOW_FROM_B] = choice & 32 ? FLOW_LISTED : 0;
    if (choice & 128 && !(choice & BIT(PATH_DIRECT)))
        plan.peers[PARTY_B] = PEER_LISTED;
    if (size % 8 >= 6) /* only a relay, which needs no handshake */
        plan.peers[PARTY_B] = plan.peers[PARTY_C] = 0;
    for (unsigned flow = FLOW_ENTRY; size % 8 == 7 && flow <= FLOW_RELAY; flow++)
        plan.flows[flow] = FLOW_LISTED | FLOW_WIDE; /* with hops that can be removed */
    for (unsigned party = USUAL_PARTIES; size == 0xf9 && party < PARTIES; party++)
        plan.peers[party] = CALLED;
    for (unsigned flow = USUAL_FLOWS; size == 0xf8 && flow < LISTED_FLOWS; flow++)
        plan.flows[flow] = FLOW_LISTED;
    return plan;
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    steps_init(argc, argv);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static void (*const steps[])(void) = {
        step_wait,    step_wait,   step_message,   step_message,     step_item,
        step_relay,   step_repeat, step_relay_row, step_offer_paths, step_send,
        step_deliver, step_replay, step_manner,    step_reload,      step_change,
        step_change,  step_change, step_restart,   solo_check_stats,
    };
    static const struct scenario scenario = {steps, HNC_COUNT(steps), NULL};
    relayed = (struct via_item){0};
    fresh_token = 1;
    steps_begin(data, size);
    struct plan plan = take_plan();
    steps_start(&scenario, &plan);
    steps_finish();
    return 0;
}
