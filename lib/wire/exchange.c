#include "wire/exchange.h"

#include "util/bytes.h"

#include <openssl/crypto.h>
#include <string.h>

static bool derive(const uint8_t key[KEY_BYTES], const char *label, uint8_t out[KEY_BYTES])
{
    return hnc_keys_derive(key, label, "", 0, "", 0, out);
}

bool hnc_exchange_static_keys(struct static_keys *keys, const struct noise_keypair *local,
                              const uint8_t public_key[KEY_BYTES], const char *name,
                              const char *peer)
{
    const char *names[] = {name, peer};
    const uint8_t *secret = keys->remote.ss;
    bool made = hnc_noise_peer(&keys->remote, local, public_key) &&
                derive(secret, "hnc2 tokens", keys->tokens);
    for (unsigned i = 0; made && i < HNC_COUNT(names); i++)
        made = hnc_via_node_id(names[i], &keys->ids[i]) &&
               hnc_keys_derive(secret, "hnc2 mac", names[i], strlen(names[i]), names[!i],
                               strlen(names[!i]), keys->mac[i]);
    return made;
}

bool hnc_exchange_agreed_keys(struct agreed_keys *keys, struct noise_keys *from)
{
    const uint8_t *directions[] = {from->send, from->receive};
    bool made = true;
    for (unsigned i = 0; made && i < HNC_COUNT(directions); i++)
        made = derive(directions[i], "hnc2 proof", keys->proof[i]) &&
               derive(directions[i], "hnc2 link", keys->link[i]) &&
               derive(directions[i], "hnc2 flow", keys->flow[i]);
    OPENSSL_cleanse(from, sizeof *from);
    return made;
}

bool hnc_exchange_start_noise(struct noise *noise, const struct static_keys *keys, bool initiator)
{
    uint8_t prologue[4 + 2 * NODE_ID_BYTES] = {'h', 'n', 'c', '2'};
    put_be(prologue + 4, keys->ids[!initiator], NODE_ID_BYTES);
    put_be(prologue + 4 + NODE_ID_BYTES, keys->ids[initiator], NODE_ID_BYTES);
    return hnc_noise_start(noise, prologue, sizeof prologue);
}

/*
 * The tag covers the source route, so a message cannot be presented as having come by another path.
 */
static bool make_tag(const uint8_t key[KEY_BYTES], const struct source_route *route,
                     const uint8_t *data, size_t length, uint8_t tag[TAG_BYTES])
{
    uint8_t text[SOURCE_ROUTE_MAX_BYTES + EXCHANGE_MAX_BYTES];
    uint8_t out[KEY_BYTES];
    size_t used = hnc_via_write_route(text, route);
    memcpy(text + used, data, length);
    if (!hnc_keys_hmac(key, text, used + length, out))
        return false;
    memcpy(tag, out, TAG_BYTES);
    return true;
}

static void write_head(uint8_t *to, const struct exchange_message *message)
{
    to[0] = (uint8_t)message->type;
    put_be(to + 1, message->word, EXCHANGE_HEAD_BYTES - 1);
}

size_t hnc_exchange_write(uint8_t *to, const struct exchange_message *message,
                          const struct source_route *route, const uint8_t mac_key[KEY_BYTES])
{
    size_t length = EXCHANGE_HEAD_BYTES + message->body_length;
    write_head(to, message);
    memcpy(to + EXCHANGE_HEAD_BYTES, message->body, message->body_length);
    return make_tag(mac_key, route, to, length, to + length) ? length + TAG_BYTES : 0;
}

bool hnc_exchange_read(const uint8_t *from, size_t length, struct exchange_message *message)
{
    static const size_t least_body[] = {
        [EXCHANGE_INITIATION] = NOISE_INITIATION_BYTES,
        [EXCHANGE_RESPONSE] = NOISE_RESPONSE_BYTES,
        [EXCHANGE_PING] = PING_BODY_BYTES,
        [EXCHANGE_PONG] = PING_BODY_BYTES,
        [EXCHANGE_RETRY] = COOKIE_BYTES,
    };
    if (!length || length > EXCHANGE_MAX_BYTES || !from[0] || from[0] >= HNC_COUNT(least_body) ||
        length < EXCHANGE_HEAD_BYTES + least_body[from[0]] + TAG_BYTES)
        return false;
    *message = (struct exchange_message){
        .type = (enum exchange_type)from[0],
        .word = get_be(from + 1, EXCHANGE_HEAD_BYTES - 1),
        .body = from + EXCHANGE_HEAD_BYTES,
        .body_length = length - EXCHANGE_HEAD_BYTES - TAG_BYTES,
    };
    return true;
}

bool hnc_exchange_verify(const uint8_t *from, size_t length, const struct source_route *route,
                         const uint8_t mac_key[KEY_BYTES])
{
    uint8_t mac[TAG_BYTES];
    return make_tag(mac_key, route, from, length - TAG_BYTES, mac) &&
           !CRYPTO_memcmp(mac, from + length - TAG_BYTES, TAG_BYTES);
}

bool hnc_exchange_prove(const struct exchange_message *message, const struct source_route *route,
                        const uint8_t proof_key[KEY_BYTES], uint8_t proof[TAG_BYTES])
{
    uint8_t text[EXCHANGE_HEAD_BYTES + 1];
    write_head(text, message);
    text[EXCHANGE_HEAD_BYTES] = message->body[0];
    return make_tag(proof_key, route, text, sizeof text, proof);
}

void hnc_exchange_write_packet(uint8_t *packet, uint64_t peer_id, const uint8_t *message,
                               size_t length)
{
    packet[FRAME_TYPE] = EXCHANGE_VERSION << 5;
    put_be(packet + FRAME_SESSION, peer_id, EXCHANGE_OFFSET - FRAME_SESSION);
    memcpy(packet + EXCHANGE_OFFSET, message, length);
    hnc_frame_guard(packet, EXCHANGE_OFFSET + length);
}
