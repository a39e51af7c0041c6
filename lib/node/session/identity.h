/* This node's name and private key, and its limits on the work that handshakes can cause. */
#ifndef HNC_NODE_SESSION_IDENTITY_H
#define HNC_NODE_SESSION_IDENTITY_H

#include "node/base/context.h"
#include "wire/noise.h"

#define REKEY_TIME (120 * SECOND)
#define REPLY_BUCKETS 256U

struct identity {
    char name[HNC_MAX_NAME + 1]; /* "" until the node is first configured */
    uint64_t id;
    struct noise_keypair keys; /* zeros without a private key */
    uint64_t rekey_time;
    struct bucket handshakes[2]; /* for initiations without a cookie, and with one */
    struct bucket replies[REPLY_BUCKETS];
};

void hnc_identity_init(struct identity *identity);
void hnc_identity_set(struct identity *identity, const char *name, uint64_t id,
                      const struct noise_keypair *keys);

/* These rate limits each spend a token when they return true. */
bool hnc_identity_may_handshake(struct context *context, bool has_cookie);

/*
 * Replies are limited by a hash of the message, so replays of one message use up the replies to few
 * others.
 */
bool hnc_identity_may_reply(struct context *context, uint64_t message);

/*
 * Fills and returns `room` with an ephemeral private key, if the caller supplies randomness.
 * Otherwise returns NULL.
 */
const uint8_t *hnc_identity_ephemeral(struct context *context, uint8_t room[KEY_BYTES]);

#endif
