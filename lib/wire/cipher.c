/*
 * GMAC goes through libcrypto's modes.h. EVP gives the same bytes, but looks its parameters up by
 * name for each message, which takes nearly as long as the tag of a whole row.
 */
#include "wire/cipher.h"

#include "wire/fast_gcm.h"

#include <openssl/evp.h>
#include <openssl/modes.h>
#include <stdlib.h>
#include <string.h>

#define BLOCK_BYTES 16

struct cipher {
    struct fast_gcm *fast; /* if there is one, the rest is not used */
    EVP_CIPHER_CTX *aes;   /* GCM to seal; single blocks for `gmac` */
    GCM128_CONTEXT *gmac;
    bool failed; /* the callback has no other way to say so */
};

static void encrypt_block(const unsigned char in[BLOCK_BYTES], unsigned char out[BLOCK_BYTES],
                          const void *key)
{
    struct cipher *cipher = (struct cipher *)key;
    cipher->failed |= EVP_Cipher(cipher->aes, out, in, BLOCK_BYTES) <= 0;
}

static bool start_libcrypto(struct cipher *cipher, const uint8_t *key, enum cipher_use use)
{
    const EVP_CIPHER *mode = use == CIPHER_TAGS ? EVP_aes_256_ecb() : EVP_aes_256_gcm();
    cipher->aes = EVP_CIPHER_CTX_new();
    if (!cipher->aes || EVP_EncryptInit_ex(cipher->aes, mode, NULL, key, NULL) != 1)
        return false;
    return use != CIPHER_TAGS ||
           ((cipher->gmac = CRYPTO_gcm128_new(cipher, encrypt_block)) && !cipher->failed);
}

struct cipher *hnc_cipher_new(uint8_t key[KEY_BYTES], enum cipher_use use)
{
    struct cipher *cipher = calloc(1, sizeof *cipher);
    bool made =
        cipher && ((cipher->fast = hnc_fast_gcm_new(key)) || start_libcrypto(cipher, key, use));
    OPENSSL_cleanse(key, KEY_BYTES);
    if (made)
        return cipher;
    hnc_cipher_free(cipher);
    return NULL;
}

void hnc_cipher_free(struct cipher *cipher)
{
    if (!cipher)
        return;
    hnc_fast_gcm_free(cipher->fast);
    CRYPTO_gcm128_release(cipher->gmac);
    EVP_CIPHER_CTX_free(cipher->aes);
    free(cipher);
}

bool hnc_cipher_tag(struct cipher *cipher, const uint8_t nonce[NONCE_BYTES], const uint8_t *data,
                    size_t length, uint8_t tag[TAG_BYTES])
{
    if (cipher->fast) {
        hnc_fast_gcm_run(cipher->fast, GCM_TAG, nonce, data, length, NULL, tag);
        return true;
    }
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
    if (cipher->fast) {
        hnc_fast_gcm_run(cipher->fast, GCM_ENCRYPT, nonce, plain, length, sealed, tag);
        return true;
    }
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
    if (cipher->fast) {
        hnc_fast_gcm_run(cipher->fast, GCM_DECRYPT, nonce, sealed, length, plain, tag);
        return CRYPTO_memcmp(tag, sealed + length, TAG_BYTES) == 0;
    }
    memcpy(tag, sealed + length, TAG_BYTES);
    return EVP_DecryptInit_ex(cipher->aes, NULL, NULL, NULL, nonce) == 1 &&
           EVP_DecryptUpdate(cipher->aes, plain, &written, sealed, (int)length) == 1 &&
           EVP_CIPHER_CTX_ctrl(cipher->aes, EVP_CTRL_AEAD_SET_TAG, TAG_BYTES, tag) == 1 &&
           EVP_DecryptFinal_ex(cipher->aes, tag, &written) == 1;
}
