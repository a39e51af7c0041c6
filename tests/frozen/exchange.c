/* The library must write, and accept, the bytes in exchange-vectors.txt, in both roles. */
#include "node/session/agreement.h"
#include "tests/frozen/text.h"
#include "wire/control.h"

#define VECTORS "exchange-vectors.txt"

static const struct way direct;
static struct context context;
static struct identity identity;
static struct agreement agreement;
static uint8_t ephemeral[KEY_BYTES];
static uint64_t hint, cookie, relay, token;

static void give_ephemeral(void *unused, uint8_t *to, size_t length)
{
    (void)unused;
    memcpy(to, ephemeral, length);
}

static void become(bool initiator)
{
    const struct hnc_node_io io = {.size = sizeof io, .random = give_ephemeral};
    struct noise_keypair other;
    struct static_keys statics;
    frozen_open(VECTORS, "given");
    const char *name = frozen_word(initiator ? "initiator" : "responder");
    const char *peer = frozen_word(initiator ? "responder" : "initiator");
    identity = (struct identity){0};
    context = (struct context){.identity = &identity};
    memcpy(ephemeral, frozen_bytes(initiator ? "initiator_ephemeral" : "responder_ephemeral").at,
           KEY_BYTES);
    hnc_identity_init(&identity);
    assert_true(
        hnc_context_init(&context, &io, ephemeral) && hnc_keys_hint(name, peer, &hint) &&
        hnc_noise_keypair(&identity.keys,
                          frozen_bytes(initiator ? "initiator_key" : "responder_key").at) &&
        hnc_noise_keypair(&other, frozen_bytes(initiator ? "responder_key" : "initiator_key").at) &&
        hnc_exchange_static_keys(&statics, &identity.keys, other.public_key, name, peer) &&
        hnc_via_node_id(frozen_word("relay"), &relay) &&
        hnc_via_token(statics.tokens, frozen_word("flow"), &token));
    hnc_agreement_reset(&agreement, &context, &statics);
    agreement.next_ping = frozen_number("ping_number");
    cookie = frozen_number("cookie");
    frozen_open(VECTORS, "results");
}

static void assert_bytes(const uint8_t *bytes, size_t length, const char *field)
{
    assert_int_equal(length, frozen_bytes(field).length);
    assert_memory_equal(bytes, frozen_bytes(field).at, length);
}

static void assert_packet(const uint8_t *message, size_t length, const char *field)
{
    uint8_t packet[EXCHANGE_OFFSET + EXCHANGE_MAX_BYTES];
    hnc_exchange_write_packet(packet, hint, message, length);
    assert_bytes(packet, EXCHANGE_OFFSET + length, field);
}

static void hear(const char *field, const char *reply)
{
    struct frozen_bytes packet = frozen_bytes(field);
    struct agreement_news news = {0};
    assert_true(hnc_agreement_receive(&agreement, &direct, packet.at + EXCHANGE_OFFSET,
                                      packet.length - EXCHANGE_OFFSET, 0, &news));
    if (reply)
        assert_packet(news.reply, news.reply_length, reply);
    else
        assert_int_equal(news.reply_length, 0);
}

static void assert_keys(bool initiator)
{
    static const char *const links[] = {"responder_link_key", "initiator_link_key"};
    static const char *const flows[] = {"responder_flow_base", "initiator_flow_base"};
    struct link_keys keys = hnc_agreement_link_keys(&agreement);
    assert_false(keys.awaited);
    assert_bytes(keys.send, KEY_BYTES, links[initiator]);
    assert_bytes(keys.receive[0], KEY_BYTES, links[!initiator]);
    assert_bytes(hnc_agreement_send_key(&agreement), KEY_BYTES, flows[initiator]);
    assert_bytes(hnc_agreement_receive_key(&agreement, 0), KEY_BYTES, flows[!initiator]);
}

static void assert_item(const struct via_item *via, const char *field)
{
    uint8_t value[VIA_MAX_BYTES];
    uint8_t bytes[GUARD_MAX_COVER];
    struct control_item item = {.type = CONTROL_VIA, .via = {value, hnc_via_write(value, via)}};
    assert_bytes(bytes, hnc_control_write(bytes, &item), field);
}

TEST(as_the_initiator)
{
    uint8_t message[EXCHANGE_MAX_BYTES];
    become(true);
    uint64_t number = agreement.next_ping;
    hnc_agreement_review(&agreement, true, &(struct agreement_news){0});
    assert_packet(message, hnc_agreement_write_initiation(&agreement, &direct, message),
                  "initiation");
    hear("retry", NULL);
    assert_packet(message, hnc_agreement_write_initiation(&agreement, &direct, message),
                  "initiation_with_cookie");
    hear("response", NULL);
    assert_packet(message, hnc_agreement_write_ping(&agreement, &direct, 0, message), "ping");
    assert_null(hnc_agreement_send_key(&agreement));
    hear("pong", NULL);
    assert_keys(true);

    const uint64_t *ids = agreement.statics.ids;
    struct via_item via = {{3, {ids[0], relay, ids[1]}}, 1, .token_count = 1, {token | 1}, message};
    agreement.next_ping = number;
    via.message_length =
        hnc_agreement_write_ping(&agreement, &via.way, PING_LISTED | PING_BACKUP, message);
    assert_item(&via, "via_ping");
    assert_item(
        &(struct via_item){hnc_via_reverse(&via.way), 2, REFUSAL_LINK_DOWN, .refused_at = 1},
        "via_refusal");
}

TEST(as_the_responder)
{
    become(false);
    agreement.cookie = cookie;
    while (hnc_identity_may_handshake(&context, false))
        continue;
    hear("initiation", "retry");
    hear("initiation_with_cookie", "response");
    hear("initiation", "response");
    assert_null(hnc_agreement_receive_key(&agreement, 0));
    hear("ping", "pong");
    assert_keys(false);
    hear("initiation_with_cookie", NULL);

    struct frozen_bytes bytes = frozen_bytes("via_ping");
    struct control_item item;
    struct via_item via = {0};
    struct agreement_news news = {0};
    uint8_t digest[KEY_BYTES];
    assert_true(hnc_control_read(&bytes.at, &bytes.length, &item) && item.type == CONTROL_VIA &&
                hnc_via_read(item.via.value, item.via.length, &via));
    assert_true(
        hnc_agreement_receive(&agreement, &via.way, via.message, via.message_length, 0, &news));
    assert_true(news.ping && news.flags == (PING_LISTED | PING_BACKUP));
    assert_true(hnc_via_flow_digest(via.way.nodes[0], via.way.nodes[2], via.tokens[0], digest));
    assert_int_equal(hnc_via_flow_id(digest), frozen_number("flow_id"));
    via.way.nodes[1]++;
    assert_false(
        hnc_agreement_receive(&agreement, &via.way, via.message, via.message_length, 0, &news));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(as_the_initiator),
        cmocka_unit_test(as_the_responder),
    };
    return RUN_TESTS(tests, argc, argv);
}
