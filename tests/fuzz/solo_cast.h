/*
 * The names and keys in the fuzzers of one node. The other nodes are called parties, and the fuzzer
 * plays them. All of this is derived once, and is the same for every input.
 */
#ifndef HNC_FUZZ_SOLO_CAST_H
#define HNC_FUZZ_SOLO_CAST_H

#include "wire/exchange.h"

#define BIT(index) (1U << (index))

/* B and C have public keys. Every other party shares a link key with the node. */
enum {
    PARTY_A,
    PARTY_R,
    PARTY_S,
    PARTY_B,
    PARTY_C,
    USUAL_PARTIES,
    PARTIES = USUAL_PARTIES + 7 /* enough to offer more paths than a node learns */
};

enum {
    FLOW_TO_B, /* these three have no flow key, and so can take paths through relays */
    FLOW_FROM_B,
    FLOW_FROM_C,
    FLOW_ENTRY, /* these three are named for the node's part in them */
    FLOW_EXIT,
    FLOW_RELAY,
    USUAL_FLOWS,
    /* Further flows to B, so that their tokens do not fit in one item. */
    LISTED_FLOWS = USUAL_FLOWS + VIA_MAX_TOKENS,
    /* The flows that a diagnosis makes: for each usual party, one to it and one from it. */
    /* After those, one from A to R that the node carries only once a ping has named it. */
    FLOW_CARRIED = LISTED_FLOWS + 2 * USUAL_PARTIES,
    FLOWS
};

/* Indexes a pair of keys, as the party sees them. */
enum {
    SEND,
    RECEIVE
};

struct cast_party {
    char name[2];
    uint64_t id, peer_id;
    bool has_public_key;
    bool has_low_paths; /* it numbers its paths from 1, and the node from 129 */
    uint8_t link_key[KEY_BYTES], direction_keys[2][KEY_BYTES]; /* without a public key */
    struct noise_keypair pair;                                 /* these two with one */
    struct static_keys statics;
};

struct cast_flow {
    char name[8];
    unsigned from, to; /* a bit for each party that the node may list there */
    unsigned far_end;  /* the party whose keys seal it, unless it has a flow key */
    bool has_key;
    uint64_t id, token;
    uint8_t key[KEY_BYTES], base[KEY_BYTES];
    uint32_t fingerprint;
};

struct cast {
    const char *name; /* these three are the node's */
    uint64_t id;
    struct noise_keypair pair;
    struct cast_party parties[PARTIES];
    struct cast_flow flows[FLOWS];
};

extern struct cast cast;

void cast_init(void);

/* Each returns an index, or PARTIES or FLOWS if there is none. */
unsigned cast_find_party(uint64_t id);
unsigned cast_find_flow(uint64_t direction_id);

/* The direction of a flow in which its rows come to the node. */
static inline uint64_t cast_inward(unsigned flow)
{
    return cast.flows[flow].id << 1 | !cast.flows[flow].from;
}

#endif
