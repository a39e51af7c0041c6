/*
 * The messages by which two nodes with public keys agree on keys, and show that they hold them:
 *
 *   type   1
 *   word   8    see enum exchange_type
 *   body
 *   mac    12   under a key that only these two nodes can derive
 *
 * One travels alone in a packet of version 2, or through relays in a control item (wire/via.h).
 */
#ifndef HNC_WIRE_EXCHANGE_H
#define HNC_WIRE_EXCHANGE_H

#include "wire/frame.h"
#include "wire/noise.h"
#include "wire/via.h"

#define EXCHANGE_VERSION 2U
#define EXCHANGE_OFFSET FRAME_TAG /* in a packet of version 2 */
#define EXCHANGE_HEAD_BYTES 9U
#define EXCHANGE_MAX_BYTES 176U
#define PING_BODY_BYTES (1 + TAG_BYTES) /* flags, then a proof */
#define COOKIE_BYTES 8U

enum exchange_type {
    EXCHANGE_INITIATION = 1, /* word: the receiver's cookie, or 0 */
    EXCHANGE_RESPONSE,       /* word: the start of the Noise initiation */
    EXCHANGE_PING,           /* word: a number that grows */
    EXCHANGE_PONG,           /* word: that of the ping */
    EXCHANGE_RETRY,          /* word: as in a response or a pong. Body: a cookie */
};

enum ping_flag {
    PING_LISTED = 1, /* the sender's configuration lists this path */
    PING_BACKUP = 2,
};

struct exchange_message {
    enum exchange_type type;
    uint64_t word;
    const uint8_t *body;
    size_t body_length;
};

/* What follows from the two static keys. In each array, sending comes before receiving. */
struct static_keys {
    struct noise_peer remote;
    uint8_t mac[2][KEY_BYTES];
    uint8_t tokens[KEY_BYTES]; /* the same at both ends: see hnc_via_token() */
    uint64_t ids[2];           /* of this node and of the peer */
};

/* What follows from one handshake, in the same order. */
struct agreed_keys {
    uint8_t proof[2][KEY_BYTES], link[2][KEY_BYTES], flow[2][KEY_BYTES];
};

/* False for a public key of low order, and if libcrypto fails. */
bool hnc_exchange_static_keys(struct static_keys *keys, const struct noise_keypair *local,
                              const uint8_t public_key[KEY_BYTES], const char *name,
                              const char *peer);

/* Wipes `from`. */
bool hnc_exchange_agreed_keys(struct agreed_keys *keys, struct noise_keys *from);

/* Begins Noise, with a prologue that names both nodes. */
bool hnc_exchange_start_noise(struct noise *noise, const struct static_keys *keys, bool initiator);

/*
 * `route` is the source route, here and below: the nodes in the order of travel, and none on a
 * direct path. Returns the bytes written, or 0 if libcrypto fails.
 */
size_t hnc_exchange_write(uint8_t *to, const struct exchange_message *message,
                          const struct source_route *route, const uint8_t mac_key[KEY_BYTES]);

/* Whether the bytes have the form of a message. `message` points into them. */
bool hnc_exchange_read(const uint8_t *from, size_t length, struct exchange_message *message);

/* Whether the mac fits, in bytes that have that form. */
bool hnc_exchange_verify(const uint8_t *from, size_t length, const struct source_route *route,
                         const uint8_t mac_key[KEY_BYTES]);

/* The proof of a ping or a pong, whose body has its flags. */
bool hnc_exchange_prove(const struct exchange_message *message, const struct source_route *route,
                        const uint8_t proof_key[KEY_BYTES], uint8_t proof[TAG_BYTES]);

/* Writes a packet of version 2, of EXCHANGE_OFFSET + `length` bytes. */
void hnc_exchange_write_packet(uint8_t *packet, uint64_t peer_id, const uint8_t *message,
                               size_t length);

#endif
