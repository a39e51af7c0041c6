/* Key derivation, by libcrypto's HMAC-SHA-256. */
#ifndef HNC_WIRE_KEYS_H
#define HNC_WIRE_KEYS_H

#include "wire/cipher.h"

#define SESSION_NONCE_BYTES 12U
#define STREAM_BYTES 15U /* direction id, stream id and code: see wire/rows.h */

/* Each of these returns false only if libcrypto fails. */

bool hnc_keys_hmac(const uint8_t key[KEY_BYTES], const uint8_t *data, size_t length,
                   uint8_t out[KEY_BYTES]);

/* HMAC over a label and two fields, each after a byte of its length, so no two uses can meet. */
bool hnc_keys_derive(const uint8_t key[KEY_BYTES], const char *label, const void *first,
                     size_t first_length, const void *second, size_t second_length,
                     uint8_t out[KEY_BYTES]);

/* The 48 bits by which a HELLO says which link it is for. They need no key. */
bool hnc_keys_peer_id(const char *sender, const char *receiver, uint64_t *peer_id);

/* The 39 bits that stand for a flow's name. */
bool hnc_keys_flow_id(const char *name, uint64_t *id);

/* The key of one direction of a link. It tags HELLOs, and sessions follow from it. */
bool hnc_keys_direction(const uint8_t link_key[KEY_BYTES], const char *sender, const char *receiver,
                        uint8_t out[KEY_BYTES]);

/* The key from which the streams of one flow follow. */
bool hnc_keys_flow(const uint8_t flow_key[KEY_BYTES], const char *name, uint8_t out[KEY_BYTES]);

/* 32 bits, not all 0, by which two endpoints can tell whether they have the same flow key. */
bool hnc_keys_fingerprint(const uint8_t flow_key[KEY_BYTES], uint32_t *fingerprint);

/*
 * The cipher of one key phase of the session with this nonce. Sets `*session` to its 24-bit session
 * id. NULL on failure.
 */
struct cipher *hnc_cipher_for_link(const uint8_t direction_key[KEY_BYTES],
                                   const uint8_t nonce[SESSION_NONCE_BYTES], uint16_t key_phase,
                                   uint32_t *session);

/* The cipher of one stream of a flow. NULL on failure. */
struct cipher *hnc_cipher_for_stream(const uint8_t flow_key[KEY_BYTES],
                                     const uint8_t stream[STREAM_BYTES]);

#endif
