/* A party's side of the Noise handshake with the node, and the pings under its keys. */
#ifndef HNC_FUZZ_SOLO_KEYS_H
#define HNC_FUZZ_SOLO_KEYS_H

#include "tests/fuzz/solo_cast.h"

struct message {
    size_t length; /* 0 for none */
    uint8_t bytes[EXCHANGE_MAX_BYTES];
};

struct keys {
    const struct cast_party *party;
    struct agreed_keys current, next; /* the next become current when the node proves them */
    bool has_current, has_next;
    unsigned handshakes;
    uint64_t ping;  /* the number of the party's last */
    uint8_t flags;  /* for pings and pongs: enum ping_flag */
    uint8_t starts; /* these two make each ephemeral key a new one */
    uint8_t ephemerals;

    struct noise noise; /* these three as the initiator */
    uint8_t initiation[NOISE_INITIATION_BYTES];
    uint64_t cookie;
    uint64_t answered; /* these two as the responder: the start of an initiation, and its answer */
    uint8_t response[NOISE_RESPONSE_BYTES];
};

/* Forgets all keys. `keys` is all zeros or was started before. */
void keys_start(struct keys *keys, unsigned party);

/* `route` has the nodes from the party to the node, or none on the direct path. */
struct message keys_initiate(struct keys *keys, const struct source_route *route);

/* A ping or a pong. Without keys its proof is wrong, and its mac is still right. */
struct message keys_prove(const struct keys *keys, enum exchange_type type, uint64_t number,
                          const struct source_route *route);

/* Any message, with the right mac. */
struct message keys_write(const struct keys *keys, struct exchange_message message,
                          const struct source_route *route);

/* Takes a message that came along `route`, and writes any reply. Returns whether its mac fits. */
bool keys_receive(struct keys *keys, const struct source_route *route, const uint8_t *bytes,
                  size_t length, struct message *reply);

#endif
