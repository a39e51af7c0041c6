/* AES-256-GCM, from fast_gcm.h or libcrypto. A function that fails returns false. */
#ifndef HNC_WIRE_CIPHER_H
#define HNC_WIRE_CIPHER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KEY_BYTES 32U
#define NONCE_BYTES 12U
#define TAG_BYTES 12U

struct cipher;

enum cipher_use {
    CIPHER_TAGS,  /* hnc_cipher_tag() */
    CIPHER_SEALS, /* hnc_cipher_seal() and hnc_cipher_open() */
};

/* Wipes `key`. NULL on failure. */
struct cipher *hnc_cipher_new(uint8_t key[KEY_BYTES], enum cipher_use use);
void hnc_cipher_free(struct cipher *cipher);

/* GMAC. */
bool hnc_cipher_tag(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *data,
                    size_t length, uint8_t tag[TAG_BYTES]);

/* Writes length + TAG_BYTES bytes; `sealed` may be `plain`. */
bool hnc_cipher_seal(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *plain,
                     size_t length, uint8_t *sealed);

/* Reads length + TAG_BYTES bytes. Returns whether they are genuine. */
bool hnc_cipher_open(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *sealed,
                     size_t length, uint8_t *plain);

#endif
