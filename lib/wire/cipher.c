/*
 * GMAC goes through libcrypto's modes.h. EVP gives the same bytes, but looks its parameters up by
 * name for each message, which takes nearly as long as the tag of a whole row.
 */
#include "wire/cipher.h"

#include <openssl/evp.h>
#include <openssl/modes.h>
#include <stdlib.h>
#include <string.h>

#define BLOCK_BYTES 16

struct cipher {
    EVP_CIPHER_CTX *aes; /* GCM to seal; single blocks for `gmac` */
    GCM128_CONTEXT *gmac;
    bool failed; /* the callback has no other way to say so */
};

static void encrypt_block(const unsigned char in[BLOCK_BYTES], unsigned char out[BLOCK_BYTES],
                          const void *key)
{
    struct cipher *cipher = (struct cipher *)key;
    cipher->failed |= EVP_Cipher(cipher->aes, out, in, BLOCK_BYTES) <= 0;
}

struct cipher *hnc_cipher_new(uint8_t key[KEY_BYTES], enum cipher_use use)
{
    const EVP_CIPHER *mode = use == CIPHER_TAGS ? EVP_aes_256_ecb() : EVP_aes_256_gcm();
    struct cipher *cipher = calloc(1, sizeof *cipher);
    bool made = cipher && (cipher->aes = EVP_CIPHER_CTX_new()) &&
                EVP_EncryptInit_ex(cipher->aes, mode, NULL, key, NULL) == 1;
    OPENSSL_cleanse(key, KEY_BYTES);
    if (made && use == CIPHER_TAGS)
        made = (cipher->gmac = CRYPTO_gcm128_new(cipher, encrypt_block)) && !cipher->failed;
    if (made)
        return cipher;
    hnc_cipher_free(cipher);
    return NULL;
}

void hnc_cipher_free(struct cipher *cipher)
{
    if (!cipher)
        return;
    CRYPTO_gcm128_release(cipher->gmac);
    EVP_CIPHER_CTX_free(cipher->aes);
    free(cipher);
}

bool hnc_cipher_tag(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *data,
                    size_t length, uint8_t tag[TAG_BYTES])
{
    cipher->failed = false;
    CRYPTO_gcm128_setiv(cipher->gmac, nonce, NONCE_BYTES);
    int status = CRYPTO_gcm128_aad(cipher->gmac, data, length);
    CRYPTO_gcm128_tag(cipher->gmac, tag, TAG_BYTES);
    return status == 0 && !cipher->failed;
}

bool hnc_cipher_seal(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *plain,
                     size_t length, uint8_t *sealed)
{
    uint8_t *tag = sealed + length;
    int written = 0;
    return EVP_EncryptInit_ex(cipher->aes, NULL, NULL, NULL, nonce) == 1 &&
           EVP_EncryptUpdate(cipher->aes, sealed, &written, plain, (int)length) == 1 &&
           EVP_EncryptFinal_ex(cipher->aes, tag, &written) == 1 &&
           EVP_CIPHER_CTX_ctrl(cipher->aes, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag) == 1;
}

bool hnc_cipher_open(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *sealed,
                     size_t length, uint8_t *plain)
{
    uint8_t tag[TAG_BYTES];
    int written = 0;
    memcpy(tag, sealed + length, TAG_BYTES);
    return EVP_DecryptInit_ex(cipher->aes, NULL, NULL, NULL, nonce) == 1 &&
           EVP_DecryptUpdate(cipher->aes, plain, &written, sealed, (int)length) == 1 &&
           EVP_CIPHER_CTX_ctrl(cipher->aes, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag) == 1 &&
           EVP_DecryptFinal_ex(cipher->aes, tag, &written) == 1;
}
