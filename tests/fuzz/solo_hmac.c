/*
 * HMAC-SHA-256 without allocations, which the linker's --wrap puts in place of libcrypto's. That
 * one allocates many times in a call, which is slow under ASan.
 */
#define OPENSSL_SUPPRESS_DEPRECATED /* SHA256_Init() needs no allocation, and EVP does */

#include "tests/fuzz/fuzz.h"
#include "util/bytes.h"

#include <openssl/evp.h>
#include <openssl/sha.h>
#include <string.h>

unsigned char *__wrap_HMAC(const EVP_MD *digest, const void *key, int key_length,
                           const unsigned char *data, size_t length, unsigned char *out,
                           unsigned *out_length);

static void hash_padded(const void *key, size_t key_length, uint8_t pad, const uint8_t *data,
                        size_t length, uint8_t *out)
{
    uint64_t block[SHA256_CBLOCK / 8] = {0};
    SHA256_CTX sha;
    memcpy(block, key, key_length);
    for (size_t i = 0; i < HNC_COUNT(block); i++)
        block[i] ^= pad * UINT64_C(0x0101010101010101);
    FUZZ_CHECK(SHA256_Init(&sha) && SHA256_Update(&sha, block, sizeof block) &&
               SHA256_Update(&sha, data, length) && SHA256_Final(out, &sha));
}

unsigned char *__wrap_HMAC(const EVP_MD *digest, const void *key, int key_length,
                           const unsigned char *data, size_t length, unsigned char *out,
                           unsigned *out_length)
{
    uint8_t inner[SHA256_DIGEST_LENGTH];
    FUZZ_CHECK(digest == EVP_sha256() && key_length <= SHA256_CBLOCK);
    hash_padded(key, (size_t)key_length, 0x36, data, length, inner);
    hash_padded(key, (size_t)key_length, 0x5c, inner, sizeof inner, out);
    if (out_length)
        *out_length = SHA256_DIGEST_LENGTH;
    return out;
}
