/*
 * In IK each cipher key comes from the DH just before it and is used once. So the nonce is always
 * zero, and no cipher key is kept from one step to the next.
 */
#include "wire/noise.h"

#include "wire/keys.h"

#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <string.h>

#define NOISE_TAG_BYTES 16
#define STATIC_AT KEY_BYTES /* in an initiation */
#define PAYLOAD_AT (NOISE_INITIATION_BYTES - NOISE_TAG_BYTES)

static const uint8_t zeros[KEY_BYTES];

/* A step works on a copy of the handshake, which replaces it only if all went well. */
struct step {
    struct noise noise;
    uint8_t key[KEY_BYTES];
    struct noise_keys keys;
};

static bool end_step(struct step *step, struct noise *noise, enum noise_stage stage, bool good)
{
    step->noise.stage = stage;
    if (good)
        *noise = step->noise;
    OPENSSL_cleanse(step, sizeof *step);
    return good;
}

/* `private_key` may be NULL. Given both halves, libcrypto does not derive the public one again. */
static EVP_PKEY *import(EVP_PKEY_CTX *maker, const uint8_t *public_key, const uint8_t *private_key)
{
    OSSL_PARAM params[] = {
        OSSL_PARAM_octet_string(OSSL_PKEY_PARAM_PUB_KEY, (void *)public_key, KEY_BYTES),
        OSSL_PARAM_octet_string(private_key ? OSSL_PKEY_PARAM_PRIV_KEY : NULL, (void *)private_key,
                                KEY_BYTES),
        OSSL_PARAM_END,
    };
    EVP_PKEY *key = NULL;
    int parts = private_key ? EVP_PKEY_KEYPAIR : EVP_PKEY_PUBLIC_KEY;
    return EVP_PKEY_fromdata(maker, &key, parts, params) == 1 ? key : NULL;
}

static bool dh(const struct noise_keypair *pair, const uint8_t *public_key, uint8_t out[KEY_BYTES])
{
    ERR_set_mark(); /* a stranger's bad key must leave nothing in the program's error queue */
    EVP_PKEY_CTX *maker = EVP_PKEY_CTX_new_from_name(NULL, "X25519", NULL);
    bool ready = maker && EVP_PKEY_fromdata_init(maker) == 1;
    EVP_PKEY *ours = ready ? import(maker, pair->public_key, pair->private_key) : NULL;
    EVP_PKEY *theirs = ours ? import(maker, public_key, NULL) : NULL;
    EVP_PKEY_CTX *context = theirs ? EVP_PKEY_CTX_new_from_pkey(NULL, ours, NULL) : NULL;
    size_t length = KEY_BYTES;
    bool good = context && EVP_PKEY_derive_init(context) == 1 &&
                EVP_PKEY_derive_set_peer_ex(context, theirs, 0) == 1 &&
                EVP_PKEY_derive(context, out, &length) == 1 &&
                CRYPTO_memcmp(out, zeros, KEY_BYTES) != 0;
    EVP_PKEY_CTX_free(context);
    EVP_PKEY_free(theirs);
    EVP_PKEY_free(ours);
    EVP_PKEY_CTX_free(maker);
    ERR_pop_to_mark();
    return good;
}

bool hnc_noise_keypair(struct noise_keypair *pair, const uint8_t *private_key)
{
    if (private_key)
        memmove(pair->private_key, private_key, KEY_BYTES);
    EVP_PKEY *key = NULL;
    if (private_key || RAND_priv_bytes(pair->private_key, KEY_BYTES) == 1)
        key = EVP_PKEY_new_raw_private_key(EVP_PKEY_X25519, NULL, pair->private_key, KEY_BYTES);
    size_t length = KEY_BYTES;
    bool good = key && EVP_PKEY_get_raw_public_key(key, pair->public_key, &length) == 1;
    EVP_PKEY_free(key);
    if (!good)
        OPENSSL_cleanse(pair, sizeof *pair);
    return good;
}

bool hnc_noise_peer(struct noise_peer *peer, const struct noise_keypair *local,
                    const uint8_t public_key[KEY_BYTES])
{
    memmove(peer->public_key, public_key, KEY_BYTES);
    return dh(local, peer->public_key, peer->ss);
}

/* `first` may be `chaining_key`. */
static bool hkdf(const uint8_t *chaining_key, const uint8_t *input, size_t length, uint8_t *first,
                 uint8_t *second)
{
    uint8_t key[KEY_BYTES];
    uint8_t text[KEY_BYTES + 1] = {[KEY_BYTES] = 2};
    bool good = hnc_keys_hmac(chaining_key, input, length, key) &&
                hnc_keys_hmac(key, (const uint8_t[]){1}, 1, text) &&
                hnc_keys_hmac(key, text, sizeof text, second);
    memcpy(first, text, KEY_BYTES);
    OPENSSL_cleanse(key, sizeof key);
    OPENSSL_cleanse(text, sizeof text);
    return good;
}

static bool mix_hash(struct step *step, const uint8_t *data, size_t length)
{
    EVP_MD_CTX *sha = EVP_MD_CTX_new();
    bool good = sha && EVP_DigestInit_ex(sha, EVP_sha256(), NULL) == 1 &&
                EVP_DigestUpdate(sha, step->noise.hash, KEY_BYTES) == 1 &&
                EVP_DigestUpdate(sha, data, length) == 1 &&
                EVP_DigestFinal_ex(sha, step->noise.hash, NULL) == 1;
    EVP_MD_CTX_free(sha);
    return good;
}

static bool mix_key(struct step *step, const uint8_t secret[KEY_BYTES])
{
    return hkdf(step->noise.chaining_key, secret, KEY_BYTES, step->noise.chaining_key, step->key);
}

static bool mix_dh(struct step *step, const struct noise_keypair *pair, const uint8_t *public_key)
{
    uint8_t secret[KEY_BYTES];
    bool good = dh(pair, public_key, secret) && mix_key(step, secret);
    OPENSSL_cleanse(secret, sizeof secret);
    return good;
}

/* Calls libcrypto directly, since wire/cipher.h has shorter tags and no associated data. */
static bool gcm(const struct step *step, bool encrypt, const uint8_t *from, size_t length,
                uint8_t *to, uint8_t tag[NOISE_TAG_BYTES])
{
    EVP_CIPHER_CTX *aes = EVP_CIPHER_CTX_new();
    int written = 0;
    bool good =
        aes && EVP_CipherInit_ex(aes, EVP_aes_256_gcm(), NULL, step->key, zeros, encrypt) == 1 &&
        EVP_CipherUpdate(aes, NULL, &written, step->noise.hash, KEY_BYTES) == 1 &&
        (!length || EVP_CipherUpdate(aes, to, &written, from, (int)length) == 1) &&
        (encrypt || EVP_CIPHER_CTX_ctrl(aes, EVP_CTRL_AEAD_SET_TAG, NOISE_TAG_BYTES, tag) == 1) &&
        EVP_CipherFinal_ex(aes, tag, &written) == 1 &&
        (!encrypt || EVP_CIPHER_CTX_ctrl(aes, EVP_CTRL_AEAD_GET_TAG, NOISE_TAG_BYTES, tag) == 1);
    EVP_CIPHER_CTX_free(aes);
    return good;
}

/* `length` is that of the plaintext, in both. */
static bool encrypt_and_hash(struct step *step, const uint8_t *plain, size_t length,
                             uint8_t *sealed)
{
    return gcm(step, true, plain, length, sealed, sealed + length) &&
           mix_hash(step, sealed, length + NOISE_TAG_BYTES);
}

static bool decrypt_and_hash(struct step *step, const uint8_t *sealed, size_t length,
                             uint8_t *plain)
{
    uint8_t tag[NOISE_TAG_BYTES];
    memcpy(tag, sealed + length, sizeof tag);
    bool good = gcm(step, false, sealed, length, plain, tag) &&
                mix_hash(step, sealed, length + NOISE_TAG_BYTES);
    if (!good && length)
        OPENSSL_cleanse(plain, length);
    return good;
}

static bool write_ephemeral(struct step *step, const uint8_t *private_key, uint8_t *message)
{
    if (!hnc_noise_keypair(&step->noise.ephemeral, private_key))
        return false;
    memcpy(message, step->noise.ephemeral.public_key, KEY_BYTES);
    return mix_hash(step, message, KEY_BYTES);
}

/* Gives out the keys, and wipes what they came from. */
static bool split(struct step *step, bool initiator, struct noise_keys *keys)
{
    struct noise_keys *made = &step->keys;
    if (!hkdf(step->noise.chaining_key, zeros, 0, initiator ? made->send : made->receive,
              initiator ? made->receive : made->send))
        return false;
    memcpy(made->hash, step->noise.hash, KEY_BYTES);
    *keys = *made;
    OPENSSL_cleanse(&step->noise, sizeof step->noise);
    return true;
}

static bool fits(size_t length, size_t least)
{
    return length >= least && length <= NOISE_MAX_BYTES;
}

bool hnc_noise_start(struct noise *noise, const uint8_t *prologue, size_t length)
{
    struct step step = {.noise.hash = "Noise_IK_25519_AESGCM_SHA256"};
    memcpy(step.noise.chaining_key, step.noise.hash, KEY_BYTES);
    return end_step(&step, noise, NOISE_STARTED, mix_hash(&step, prologue, length));
}

bool hnc_noise_write_initiation(struct noise *noise, const struct noise_keypair *local,
                                const struct noise_peer *peer, const uint8_t *ephemeral,
                                const uint8_t *payload, size_t payload_length, uint8_t *message)
{
    if (noise->stage != NOISE_STARTED || payload_length > NOISE_MAX_BYTES - NOISE_INITIATION_BYTES)
        return false;
    struct step step = {.noise = *noise};
    bool good = mix_hash(&step, peer->public_key, KEY_BYTES) &&
                write_ephemeral(&step, ephemeral, message) &&
                mix_dh(&step, &step.noise.ephemeral, peer->public_key) &&
                encrypt_and_hash(&step, local->public_key, KEY_BYTES, message + STATIC_AT) &&
                mix_key(&step, peer->ss) &&
                encrypt_and_hash(&step, payload, payload_length, message + PAYLOAD_AT);
    return end_step(&step, noise, NOISE_INITIATED, good);
}

bool hnc_noise_identify(struct noise *noise, const struct noise_keypair *local,
                        const uint8_t *message, size_t length)
{
    if (noise->stage != NOISE_STARTED || !fits(length, NOISE_INITIATION_BYTES))
        return false;
    struct step step = {.noise = *noise};
    memcpy(step.noise.remote_ephemeral, message, KEY_BYTES);
    bool good = mix_hash(&step, local->public_key, KEY_BYTES) &&
                mix_hash(&step, message, KEY_BYTES) && mix_dh(&step, local, message) &&
                decrypt_and_hash(&step, message + STATIC_AT, KEY_BYTES, step.noise.remote_static);
    return end_step(&step, noise, NOISE_IDENTIFIED, good);
}

bool hnc_noise_read_initiation(struct noise *noise, const struct noise_peer *peer,
                               const uint8_t *message, size_t length, uint8_t *payload)
{
    if (noise->stage != NOISE_IDENTIFIED || !fits(length, NOISE_INITIATION_BYTES) ||
        CRYPTO_memcmp(peer->public_key, noise->remote_static, KEY_BYTES) != 0)
        return false;
    struct step step = {.noise = *noise};
    bool good =
        mix_key(&step, peer->ss) &&
        decrypt_and_hash(&step, message + PAYLOAD_AT, length - NOISE_INITIATION_BYTES, payload);
    return end_step(&step, noise, NOISE_ACCEPTED, good);
}

bool hnc_noise_write_response(struct noise *noise, const uint8_t *ephemeral, const uint8_t *payload,
                              size_t payload_length, uint8_t *message, struct noise_keys *keys)
{
    if (noise->stage != NOISE_ACCEPTED || payload_length > NOISE_MAX_BYTES - NOISE_RESPONSE_BYTES)
        return false;
    struct step step = {.noise = *noise};
    bool good = write_ephemeral(&step, ephemeral, message) &&
                mix_dh(&step, &step.noise.ephemeral, noise->remote_ephemeral) &&
                mix_dh(&step, &step.noise.ephemeral, noise->remote_static) &&
                encrypt_and_hash(&step, payload, payload_length, message + KEY_BYTES) &&
                split(&step, false, keys);
    return end_step(&step, noise, NOISE_IDLE, good);
}

bool hnc_noise_read_response(struct noise *noise, const struct noise_keypair *local,
                             const uint8_t *message, size_t length, uint8_t *payload,
                             struct noise_keys *keys)
{
    if (noise->stage != NOISE_INITIATED || !fits(length, NOISE_RESPONSE_BYTES))
        return false;
    struct step step = {.noise = *noise};
    size_t payload_length = length - NOISE_RESPONSE_BYTES;
    bool good = mix_hash(&step, message, KEY_BYTES) && mix_dh(&step, &noise->ephemeral, message) &&
                mix_dh(&step, local, message) &&
                decrypt_and_hash(&step, message + KEY_BYTES, payload_length, payload) &&
                split(&step, true, keys);
    if (!good && payload_length)
        OPENSSL_cleanse(payload, payload_length);
    return end_step(&step, noise, NOISE_IDLE, good);
}
