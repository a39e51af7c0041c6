/*
 * A cache of the steps of Noise that need X25519, which the linker's --wrap puts before them. Most
 * inputs make the same few handshakes, and would spend a third of their time on those. A result is
 * used only for the same arguments, so an input does the same whatever the cache holds.
 */
#include "tests/fuzz/fuzz.h"
#include "util/bytes.h"
#include "util/random.h"
#include "wire/noise.h"

#include <string.h>

#define SLOTS 4096U
#define MOST_BYTES 512U
#define MOST_PARTS 5U

#define WRAP(function) extern __typeof__(function) __wrap_##function, __real_##function

WRAP(hnc_noise_keypair);
WRAP(hnc_noise_peer);
WRAP(hnc_noise_write_initiation);
WRAP(hnc_noise_identify);
WRAP(hnc_noise_write_response);
WRAP(hnc_noise_read_response);

/* What a step reads, and what it writes if it succeeds. */
struct call {
    const char *name;
    struct {
        const void *bytes;
        size_t length;
    } in[MOST_PARTS];
    struct {
        void *bytes;
        size_t length;
    } out[MOST_PARTS];
    struct slot *slot;
};

static struct slot {
    const char *name; /* NULL until the step has succeeded */
    uint64_t in[MOST_BYTES / 8];
    uint8_t out[MOST_BYTES];
} cache[SLOTS];

static void copy_results(const struct call *call, bool to_cache)
{
    uint8_t *kept = call->slot->out;
    for (size_t i = 0; i < MOST_PARTS && call->out[i].bytes; kept += call->out[i++].length)
        memcpy(to_cache ? kept : call->out[i].bytes, to_cache ? call->out[i].bytes : kept,
               call->out[i].length);
}

/* Writes the results if they are known. Otherwise it takes a slot for remember(). */
static bool recall(struct call *call)
{
    uint64_t in[MOST_BYTES / 8] = {0};
    uint64_t hash = 0;
    size_t used = sizeof in[0];
    for (size_t i = 0; i < MOST_PARTS && call->in[i].length; used += call->in[i++].length) {
        FUZZ_CHECK(call->in[i].bytes && used + call->in[i].length <= sizeof in);
        memcpy((uint8_t *)in + used, call->in[i].bytes, call->in[i].length);
    }
    in[0] = used;
    for (size_t i = 0; i < divide_up(used, sizeof in[0]); i++)
        hash = random_mix(hash ^ in[i]);
    struct slot *slot = call->slot = &cache[hash % SLOTS];
    if (slot->name == call->name && !memcmp(slot->in, in, sizeof in)) {
        copy_results(call, false);
        return true;
    }
    slot->name = NULL;
    memcpy(slot->in, in, sizeof in);
    return false;
}

static bool remember(const struct call *call, bool succeeded)
{
    if (succeeded) {
        call->slot->name = call->name;
        copy_results(call, true);
    }
    return succeeded;
}

bool __wrap_hnc_noise_keypair(struct noise_keypair *pair, const uint8_t *private_key)
{
    struct call call = {
        .name = __func__, .in = {{private_key, KEY_BYTES}}, .out = {{pair, sizeof *pair}}};
    return recall(&call) || remember(&call, __real_hnc_noise_keypair(pair, private_key));
}

bool __wrap_hnc_noise_peer(struct noise_peer *peer, const struct noise_keypair *local,
                           const uint8_t public_key[KEY_BYTES])
{
    struct call call = {.name = __func__,
                        .in = {{local, sizeof *local}, {public_key, KEY_BYTES}},
                        .out = {{peer, sizeof *peer}}};
    return recall(&call) || remember(&call, __real_hnc_noise_peer(peer, local, public_key));
}

bool __wrap_hnc_noise_write_initiation(struct noise *noise, const struct noise_keypair *local,
                                       const struct noise_peer *peer, const uint8_t *ephemeral,
                                       const uint8_t *payload, size_t payload_length,
                                       uint8_t *message)
{
    struct call call = {
        .name = __func__,
        .in = {{noise, sizeof *noise},
               {local, sizeof *local},
               {peer, sizeof *peer},
               {ephemeral, KEY_BYTES},
               {payload, payload_length}},
        .out = {{noise, sizeof *noise}, {message, NOISE_INITIATION_BYTES + payload_length}},
    };
    return recall(&call) ||
           remember(&call, __real_hnc_noise_write_initiation(noise, local, peer, ephemeral, payload,
                                                             payload_length, message));
}

bool __wrap_hnc_noise_identify(struct noise *noise, const struct noise_keypair *local,
                               const uint8_t *message, size_t length)
{
    struct call call = {
        .name = __func__,
        .in = {{noise, sizeof *noise}, {local, sizeof *local}, {message, length}},
        .out = {{noise, sizeof *noise}},
    };
    return recall(&call) ||
           remember(&call, __real_hnc_noise_identify(noise, local, message, length));
}

bool __wrap_hnc_noise_write_response(struct noise *noise, const uint8_t *ephemeral,
                                     const uint8_t *payload, size_t payload_length,
                                     uint8_t *message, struct noise_keys *keys)
{
    struct call call = {
        .name = __func__,
        .in = {{noise, sizeof *noise}, {ephemeral, KEY_BYTES}, {payload, payload_length}},
        .out = {{noise, sizeof *noise},
                {message, NOISE_RESPONSE_BYTES + payload_length},
                {keys, sizeof *keys}},
    };
    return recall(&call) ||
           remember(&call, __real_hnc_noise_write_response(noise, ephemeral, payload,
                                                           payload_length, message, keys));
}

bool __wrap_hnc_noise_read_response(struct noise *noise, const struct noise_keypair *local,
                                    const uint8_t *message, size_t length, uint8_t *payload,
                                    struct noise_keys *keys)
{
    struct call call = {
        .name = __func__,
        .in = {{noise, sizeof *noise}, {local, sizeof *local}, {message, length}},
        .out = {{noise, sizeof *noise},
                {keys, sizeof *keys},
                {payload, length - NOISE_RESPONSE_BYTES}},
    };
    return recall(&call) || remember(&call, __real_hnc_noise_read_response(noise, local, message,
                                                                           length, payload, keys));
}
