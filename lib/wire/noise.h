/*
 * Noise_IK_25519_AESGCM_SHA256, from the Noise Protocol Framework:
 *
 *     <- s
 *     ...
 *     -> e, es, s, ss     the initiation
 *     <- e, ee, se        the response
 *
 * A function returns false for a message that is not genuine, for a public key that gives an
 * all-zero DH result, for a call out of turn, and if libcrypto fails. It then leaves `struct noise`
 * as it was, and gives out no payload and no key. Messages and payloads do not overlap.
 *
 * No structure here owns memory. All hold secrets: OPENSSL_cleanse() one that is no longer needed.
 */
#ifndef HNC_WIRE_NOISE_H
#define HNC_WIRE_NOISE_H

#include "wire/cipher.h"

/* The bytes by which each message is longer than its payload. */
#define NOISE_INITIATION_BYTES 96U
#define NOISE_RESPONSE_BYTES 48U
#define NOISE_MAX_BYTES 65535U /* of a message */

struct noise_keypair {
    uint8_t private_key[KEY_BYTES], public_key[KEY_BYTES];
};

struct noise_peer {
    uint8_t public_key[KEY_BYTES];
    uint8_t ss[KEY_BYTES]; /* the DH of the two static keys */
};

enum noise_stage {
    NOISE_IDLE,
    NOISE_STARTED,
    NOISE_INITIATED,  /* the initiator waits for the response */
    NOISE_IDENTIFIED, /* the responder knows who the initiator claims to be */
    NOISE_ACCEPTED,   /* the responder has read the whole initiation */
};

/* One handshake. All zeros is none, and the response leaves it so on both sides. */
struct noise {
    enum noise_stage stage;
    uint8_t hash[KEY_BYTES], chaining_key[KEY_BYTES];
    struct noise_keypair ephemeral;                                /* the initiator's */
    uint8_t remote_ephemeral[KEY_BYTES], remote_static[KEY_BYTES]; /* as the responder has read */
};

/* The result of a handshake. */
struct noise_keys {
    uint8_t send[KEY_BYTES], receive[KEY_BYTES];
    uint8_t hash[KEY_BYTES]; /* the same on both sides */
};

/* Derives the public key. If `private_key` is NULL, libcrypto's private generator gives one. */
bool hnc_noise_keypair(struct noise_keypair *pair, const uint8_t *private_key);

/* The result serves all handshakes with that peer, in both roles, until `local` changes. */
bool hnc_noise_peer(struct noise_peer *peer, const struct noise_keypair *local,
                    const uint8_t public_key[KEY_BYTES]);

/* Comes first in both roles, and replaces any earlier handshake. */
bool hnc_noise_start(struct noise *noise, const uint8_t *prologue, size_t length);

/*
 * The initiator's two steps. `ephemeral` is NULL, here and below, except where a simulation or a
 * test vector has to choose that private key. The payload has no forward secrecy.
 */
bool hnc_noise_write_initiation(struct noise *noise, const struct noise_keypair *local,
                                const struct noise_peer *peer, const uint8_t *ephemeral,
                                const uint8_t *payload, size_t payload_length, uint8_t *message);
bool hnc_noise_read_response(struct noise *noise, const struct noise_keypair *local,
                             const uint8_t *message, size_t length, uint8_t *payload,
                             struct noise_keys *keys);

/* The responder's first step costs one DH. It sets `remote_static`, which anyone can claim. */
bool hnc_noise_identify(struct noise *noise, const struct noise_keypair *local,
                        const uint8_t *message, size_t length);

/* Takes the same message and the peer with that key, and costs no DH. It may be a replay. */
bool hnc_noise_read_initiation(struct noise *noise, const struct noise_peer *peer,
                               const uint8_t *message, size_t length, uint8_t *payload);

/* Only a packet under `keys->receive` shows that the initiator is there now. */
bool hnc_noise_write_response(struct noise *noise, const uint8_t *ephemeral, const uint8_t *payload,
                              size_t payload_length, uint8_t *message, struct noise_keys *keys);

#endif
