#include "tests/fuzz/solo_cast.h"

#include "tests/fuzz/fuzz.h"

#include <string.h>

struct cast cast;

static void init_party(unsigned index)
{
    struct cast_party *party = &cast.parties[index];
    uint64_t node_peer_id = 0;
    party->name[0] = "arsbcdefghij"[index];
    party->has_public_key = index == PARTY_B || index == PARTY_C;
    memset(party->link_key, party->name[0], KEY_BYTES);
    FUZZ_CHECK(hnc_via_node_id(party->name, &party->id));
    FUZZ_CHECK(hnc_keys_peer_id(party->name, cast.name, &party->peer_id));
    FUZZ_CHECK(hnc_keys_peer_id(cast.name, party->name, &node_peer_id));
    party->has_low_paths = party->peer_id < node_peer_id;
    FUZZ_CHECK(
        hnc_keys_direction(party->link_key, party->name, cast.name, party->direction_keys[SEND]));
    FUZZ_CHECK(hnc_keys_direction(party->link_key, cast.name, party->name,
                                  party->direction_keys[RECEIVE]));
    FUZZ_CHECK(hnc_noise_keypair(&party->pair, party->link_key));
    FUZZ_CHECK(hnc_exchange_static_keys(&party->statics, &party->pair, cast.pair.public_key,
                                        party->name, cast.name));
}

static void init_keyed_flow(unsigned index, const char *name, unsigned from, unsigned to)
{
    struct cast_flow *flow = &cast.flows[index];
    *flow = (struct cast_flow){.from = from, .to = to, .far_end = PARTY_B, .has_key = true};
    strcpy(flow->name, name);
    memset(flow->key, (int)index, KEY_BYTES);
    FUZZ_CHECK(hnc_keys_flow_id(name, &flow->id) && hnc_keys_flow(flow->key, name, flow->base) &&
               hnc_keys_fingerprint(flow->base, &flow->fingerprint));
}

static void init_keyless_flow(unsigned index, const char *name, unsigned far_end, bool outward)
{
    struct cast_flow *flow = &cast.flows[index];
    const struct cast_party *party = &cast.parties[far_end];
    const uint64_t ends[] = {party->id, cast.id};
    uint8_t digest[KEY_BYTES];
    strcpy(flow->name, name);
    flow->far_end = far_end;
    *(outward ? &flow->to : &flow->from) = BIT(far_end);
    FUZZ_CHECK(!party->has_public_key || hnc_via_token(party->statics.tokens, name, &flow->token));
    FUZZ_CHECK(hnc_via_flow_digest(ends[outward], ends[!outward], flow->token, digest));
    flow->id = hnc_via_flow_id(digest);
}

static void init_carried_flow(void)
{
    uint8_t digest[KEY_BYTES];
    init_keyed_flow(FLOW_CARRIED, "carried", BIT(PARTY_A), BIT(PARTY_R));
    FUZZ_CHECK(hnc_via_flow_digest(cast.parties[PARTY_A].id, cast.parties[PARTY_R].id, 0, digest));
    cast.flows[FLOW_CARRIED].id = hnc_via_flow_id(digest);
}

void cast_init(void)
{
    cast.name = "self";
    FUZZ_CHECK(hnc_via_node_id(cast.name, &cast.id));
    FUZZ_CHECK(hnc_noise_keypair(&cast.pair, (const uint8_t[KEY_BYTES]){[1] = 1}));
    for (unsigned i = 0; i < PARTIES; i++)
        init_party(i);
    /* The ids decide whose handshake prevails, so the node has one peer of either kind. */
    FUZZ_CHECK((cast.parties[PARTY_B].id < cast.id) != (cast.parties[PARTY_C].id < cast.id));

    init_keyless_flow(FLOW_TO_B, "to-b", PARTY_B, true);
    init_keyless_flow(FLOW_FROM_B, "from-b", PARTY_B, false);
    init_keyless_flow(FLOW_FROM_C, "from-c", PARTY_C, false);
    init_keyed_flow(FLOW_ENTRY, "entry", 0, BIT(PARTY_R) | BIT(PARTY_S));
    init_keyed_flow(FLOW_EXIT, "exit", BIT(PARTY_A) | BIT(PARTY_R), 0);
    init_keyed_flow(FLOW_RELAY, "relay", BIT(PARTY_A), BIT(PARTY_R) | BIT(PARTY_S));
    for (unsigned i = USUAL_FLOWS; i < LISTED_FLOWS; i++)
        init_keyless_flow(i, (const char[]){(char)('a' + i), 0}, PARTY_B, true);
    for (unsigned i = 0; i < 2 * USUAL_PARTIES; i++)
        init_keyless_flow(LISTED_FLOWS + i, "", i / 2, i % 2 == 0);
    init_carried_flow();
}

unsigned cast_find_party(uint64_t id)
{
    unsigned party = 0;
    while (party < PARTIES && cast.parties[party].id != id)
        party++;
    return party;
}

unsigned cast_find_flow(uint64_t direction_id)
{
    unsigned flow = 0;
    while (flow < FLOWS && cast.flows[flow].id != direction_id >> 1)
        flow++;
    return flow;
}
