#include "tests/fuzz/solo_keys.h"

#include "tests/fuzz/fuzz.h"
#include "util/bytes.h"

#include <string.h>

void keys_start(struct keys *keys, unsigned party)
{
    uint8_t starts = (uint8_t)(keys->starts + 1);
    *keys = (struct keys){.party = &cast.parties[party], .starts = starts};
    keys->ping = (uint64_t)starts << 40;
}

static const uint8_t *draw_ephemeral(struct keys *keys, uint8_t key[KEY_BYTES])
{
    memset(key, keys->party->name[0], KEY_BYTES);
    key[1] = keys->starts;
    key[2] = keys->ephemerals++;
    return key;
}

struct message keys_write(const struct keys *keys, struct exchange_message message,
                          const struct source_route *route)
{
    struct message written;
    written.length =
        hnc_exchange_write(written.bytes, &message, route, keys->party->statics.mac[SEND]);
    return written;
}

static struct message write_initiation(const struct keys *keys, const struct source_route *route)
{
    struct exchange_message initiation = {EXCHANGE_INITIATION, keys->cookie, keys->initiation,
                                          NOISE_INITIATION_BYTES};
    return keys_write(keys, initiation, route);
}

struct message keys_initiate(struct keys *keys, const struct source_route *route)
{
    const struct cast_party *party = keys->party;
    uint8_t ephemeral[KEY_BYTES];
    if (keys->noise.stage != NOISE_INITIATED)
        FUZZ_CHECK(hnc_exchange_start_noise(&keys->noise, &party->statics, true) &&
                   hnc_noise_write_initiation(&keys->noise, &party->pair, &party->statics.remote,
                                              draw_ephemeral(keys, ephemeral), NULL, 0,
                                              keys->initiation));
    return write_initiation(keys, route);
}

static struct message prove_under(const struct keys *keys, const struct agreed_keys *set,
                                  enum exchange_type type, uint64_t number,
                                  const struct source_route *route)
{
    uint8_t body[PING_BODY_BYTES] = {route->count ? keys->flags : 0};
    struct exchange_message message = {type, number, body, sizeof body};
    FUZZ_CHECK(hnc_exchange_prove(&message, route, set->proof[SEND], body + 1));
    return keys_write(keys, message, route);
}

struct message keys_prove(const struct keys *keys, enum exchange_type type, uint64_t number,
                          const struct source_route *route)
{
    return prove_under(keys, &keys->current, type, number, route);
}

static void set_next(struct keys *keys, struct noise_keys *result)
{
    FUZZ_CHECK(hnc_exchange_agreed_keys(&keys->next, result));
    keys->has_next = true;
}

/* The node has written the initiation, so every step must succeed. */
static struct message respond(struct keys *keys, const struct exchange_message *initiation,
                              const struct source_route *back)
{
    const struct cast_party *party = keys->party;
    uint64_t id = get_be(initiation->body, 8);
    if (id != keys->answered) {
        struct noise noise;
        struct noise_keys result;
        uint8_t payload[EXCHANGE_MAX_BYTES];
        uint8_t ephemeral[KEY_BYTES];
        FUZZ_CHECK(
            hnc_exchange_start_noise(&noise, &party->statics, false) &&
            hnc_noise_identify(&noise, &party->pair, initiation->body, initiation->body_length) &&
            hnc_noise_read_initiation(&noise, &party->statics.remote, initiation->body,
                                      initiation->body_length, payload) &&
            hnc_noise_write_response(&noise, draw_ephemeral(keys, ephemeral), NULL, 0,
                                     keys->response, &result));
        set_next(keys, &result);
        keys->answered = id;
    }
    return keys_write(
        keys,
        (struct exchange_message){EXCHANGE_RESPONSE, id, keys->response, NOISE_RESPONSE_BYTES},
        back);
}

static bool answers_initiation(const struct keys *keys, const struct exchange_message *message)
{
    return keys->noise.stage == NOISE_INITIATED && message->word == get_be(keys->initiation, 8);
}

static bool take_response(struct keys *keys, const struct exchange_message *response)
{
    struct noise_keys result;
    uint8_t payload[EXCHANGE_MAX_BYTES];
    if (!answers_initiation(keys, response) ||
        !hnc_noise_read_response(&keys->noise, &keys->party->pair, response->body,
                                 response->body_length, payload, &result))
        return false;
    set_next(keys, &result);
    return true;
}

static bool proves(const struct agreed_keys *set, const struct exchange_message *message,
                   const struct source_route *route)
{
    uint8_t proof[TAG_BYTES];
    return hnc_exchange_prove(message, route, set->proof[RECEIVE], proof) &&
           !memcmp(proof, message->body + 1, TAG_BYTES);
}

/* Returns whether a ping or a pong is under keys that the party holds. */
static bool take_proof(struct keys *keys, const struct exchange_message *message,
                       const struct source_route *route)
{
    if (!keys->has_next || !proves(&keys->next, message, route))
        return keys->has_current && proves(&keys->current, message, route);
    keys->current = keys->next;
    keys->has_current = true;
    keys->has_next = false;
    keys->handshakes++;
    return true;
}

bool keys_receive(struct keys *keys, const struct source_route *route, const uint8_t *bytes,
                  size_t length, struct message *reply)
{
    static const uint8_t cookie[COOKIE_BYTES] = {1};
    struct source_route back = hnc_via_reverse(route);
    struct exchange_message message;
    reply->length = 0;
    FUZZ_CHECK(hnc_exchange_read(bytes, length, &message));
    if (!hnc_exchange_verify(bytes, length, route, keys->party->statics.mac[RECEIVE]))
        return false;
    struct exchange_message retry = {EXCHANGE_RETRY, message.word, cookie, sizeof cookie};
    switch (message.type) {
    case EXCHANGE_INITIATION:
        *reply = respond(keys, &message, &back);
        break;
    case EXCHANGE_RESPONSE:
        if (take_response(keys, &message))
            *reply = prove_under(keys, &keys->next, EXCHANGE_PING, ++keys->ping, &back);
        break;
    case EXCHANGE_PING:
        *reply = take_proof(keys, &message, route)
                     ? keys_prove(keys, EXCHANGE_PONG, message.word, &back)
                     : keys_write(keys, retry, &back);
        break;
    case EXCHANGE_PONG:
        take_proof(keys, &message, route);
        break;
    case EXCHANGE_RETRY:
        keys->cookie = get_be(message.body, COOKIE_BYTES);
        if (answers_initiation(keys, &message) || message.word == keys->ping)
            *reply = keys_initiate(keys, &back);
        break;
    }
    return true;
}
