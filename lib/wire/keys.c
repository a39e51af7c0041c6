#include "wire/keys.h"

#include "util/bytes.h"

#include <hnc/node.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <string.h>

static const uint8_t no_key[KEY_BYTES];

bool hnc_keys_hmac(const uint8_t key[KEY_BYTES], const uint8_t *data, size_t length,
                   uint8_t out[KEY_BYTES])
{
    return HMAC(EVP_sha256(), key, KEY_BYTES, data, length, out, NULL) != NULL;
}

bool hnc_keys_derive(const uint8_t key[KEY_BYTES], const char *label, const void *first,
                     size_t first_length, const void *second, size_t second_length,
                     uint8_t out[KEY_BYTES])
{
    const void *fields[] = {label, first, second};
    size_t lengths[] = {strlen(label), first_length, second_length};
    uint8_t text[HNC_COUNT(fields) * (1 + HNC_MAX_NAME)];
    size_t used = 0;
    for (size_t i = 0; i < HNC_COUNT(fields); i++) {
        if (lengths[i] > HNC_MAX_NAME)
            return false;
        text[used++] = (uint8_t)lengths[i];
        memcpy(text + used, fields[i], lengths[i]);
        used += lengths[i];
    }
    return hnc_keys_hmac(key, text, used, out);
}

static bool derive_named(const uint8_t key[KEY_BYTES], const char *label, const char *first,
                         const char *second, uint8_t out[KEY_BYTES])
{
    return hnc_keys_derive(key, label, first, strlen(first), second, strlen(second), out);
}

bool hnc_keys_peer_id(const char *sender, const char *receiver, uint64_t *peer_id)
{
    uint8_t out[KEY_BYTES];
    if (!derive_named(no_key, "hnc hint", sender, receiver, out))
        return false;
    *peer_id = get_be(out, 6);
    return true;
}

bool hnc_keys_flow_id(const char *name, uint64_t *id)
{
    uint8_t out[KEY_BYTES];
    if (!derive_named(no_key, "hnc flow id", name, "", out))
        return false;
    *id = get_be(out, 5) >> 1;
    return true;
}

bool hnc_keys_direction(const uint8_t link_key[KEY_BYTES], const char *sender, const char *receiver,
                        uint8_t out[KEY_BYTES])
{
    return derive_named(link_key, "hnc1 link", sender, receiver, out);
}

bool hnc_keys_flow(const uint8_t flow_key[KEY_BYTES], const char *name, uint8_t out[KEY_BYTES])
{
    return derive_named(flow_key, "hnc1 flow", name, "", out);
}

bool hnc_keys_fingerprint(const uint8_t flow_key[KEY_BYTES], uint32_t *fingerprint)
{
    uint8_t out[KEY_BYTES];
    if (!derive_named(flow_key, "hnc1 fingerprint", "", "", out))
        return false;
    *fingerprint = (uint32_t)get_be(out, 4) | 1;
    return true;
}

struct cipher *hnc_cipher_for_link(const uint8_t direction_key[KEY_BYTES],
                                   const uint8_t nonce[SESSION_NONCE_BYTES], uint16_t key_phase,
                                   uint32_t *session)
{
    uint8_t number[2];
    uint8_t out[KEY_BYTES];
    put_be(number, key_phase, sizeof number);
    if (!hnc_keys_derive(direction_key, "hnc1 session id", nonce, SESSION_NONCE_BYTES, number,
                         sizeof number, out))
        return NULL;
    *session = (uint32_t)get_be(out, 3);
    if (!hnc_keys_derive(direction_key, "hnc1 session key", nonce, SESSION_NONCE_BYTES, number,
                         sizeof number, out))
        return NULL;
    return hnc_cipher_new(out, CIPHER_TAGS);
}

struct cipher *hnc_cipher_for_stream(const uint8_t flow_key[KEY_BYTES],
                                     const uint8_t stream[STREAM_BYTES])
{
    uint8_t key[KEY_BYTES];
    return hnc_keys_derive(flow_key, "hnc1 stream key", stream, STREAM_BYTES, "", 0, key)
               ? hnc_cipher_new(key, CIPHER_SEALS)
               : NULL;
}
