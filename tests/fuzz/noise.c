/* Both Noise messages: only a genuine one is taken, and no other changes the handshake. */
#include "wire/noise.h"
#include "tests/fuzz/fuzz.h"

#include <string.h>

#define MOST_PAYLOAD 2U /* there is one genuine message for each length up to this */

static const uint8_t private_keys[4][KEY_BYTES] = {{0, 1}, {0, 2}, {0, 3}, {0, 4}};
static const uint8_t text[MOST_PAYLOAD] = {7, 8};
static struct noise_keypair initiator, responder;
static struct noise_peer to_initiator, to_responder;
static struct noise started, initiated;
static uint8_t initiations[MOST_PAYLOAD + 1][NOISE_INITIATION_BYTES + MOST_PAYLOAD];
static uint8_t responses[MOST_PAYLOAD + 1][NOISE_RESPONSE_BYTES + MOST_PAYLOAD];

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    FUZZ_CHECK(hnc_noise_keypair(&initiator, private_keys[0]));
    FUZZ_CHECK(hnc_noise_keypair(&responder, private_keys[1]));
    FUZZ_CHECK(hnc_noise_peer(&to_responder, &initiator, responder.public_key));
    FUZZ_CHECK(hnc_noise_peer(&to_initiator, &responder, initiator.public_key));
    FUZZ_CHECK(hnc_noise_start(&started, text, sizeof text));
    for (size_t i = 0; i <= MOST_PAYLOAD; i++) {
        initiated = started;
        FUZZ_CHECK(hnc_noise_write_initiation(&initiated, &initiator, &to_responder,
                                              private_keys[2], text, i, initiations[i]));
        fuzz_seed(initiations[i], NOISE_INITIATION_BYTES + i);
    }
    for (size_t i = 0; i <= MOST_PAYLOAD; i++) {
        const uint8_t *last = initiations[MOST_PAYLOAD];
        struct noise noise = started;
        struct noise_keys keys;
        uint8_t payload[MOST_PAYLOAD];
        FUZZ_CHECK(hnc_noise_identify(&noise, &responder, last, sizeof *initiations));
        FUZZ_CHECK(
            hnc_noise_read_initiation(&noise, &to_initiator, last, sizeof *initiations, payload));
        FUZZ_CHECK(hnc_noise_write_response(&noise, private_keys[3], text, i, responses[i], &keys));
        fuzz_seed(responses[i], NOISE_RESPONSE_BYTES + i);
    }
    return 0;
}

/* Each payload has exactly its room, so that ASan sees a byte too many. */
static void read_as_initiation(const uint8_t *data, size_t size)
{
    size_t length = size - NOISE_INITIATION_BYTES;
    bool genuine = length <= MOST_PAYLOAD && !memcmp(data, initiations[length], size);
    uint8_t *payload = size > NOISE_INITIATION_BYTES ? malloc(length) : NULL;
    struct noise noise = started;
    bool identified = hnc_noise_identify(&noise, &responder, data, size);
    const struct noise before = identified ? noise : started;
    FUZZ_CHECK(hnc_noise_read_initiation(&noise, &to_initiator, data, size, payload) == genuine);
    FUZZ_CHECK(genuine ? !payload || !memcmp(payload, text, length)
                       : !memcmp(&noise, &before, sizeof noise));
    free(payload);
}

static void read_as_response(const uint8_t *data, size_t size)
{
    size_t length = size - NOISE_RESPONSE_BYTES;
    bool genuine = length <= MOST_PAYLOAD && !memcmp(data, responses[length], size);
    uint8_t *payload = size > NOISE_RESPONSE_BYTES ? malloc(length) : NULL;
    struct noise noise = initiated;
    struct noise_keys keys;
    FUZZ_CHECK(hnc_noise_read_response(&noise, &initiator, data, size, payload, &keys) == genuine);
    FUZZ_CHECK(genuine ? !payload || !memcmp(payload, text, length)
                       : !memcmp(&noise, &initiated, sizeof noise));
    free(payload);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    read_as_initiation(data, size);
    read_as_response(data, size);
    return 0;
}
