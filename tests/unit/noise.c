/* The Noise handshake: known answers, and what it refuses. */
#include "wire/noise.h"
#include "tests/test.h"

#include <openssl/crypto.h>
#include <openssl/err.h>

#define PROLOGUE (const uint8_t *)"prologue", 8
#define PAYLOAD_BYTES 4U

static const uint8_t zeros[sizeof(struct noise)];
static const uint8_t ping[PAYLOAD_BYTES] = "ping", pong[PAYLOAD_BYTES] = "pong";
static uint8_t initiation[NOISE_INITIATION_BYTES + PAYLOAD_BYTES];
static uint8_t response[NOISE_RESPONSE_BYTES + PAYLOAD_BYTES];

static struct side {
    struct noise_keypair local;
    struct noise_peer peer;
    struct noise noise;
    struct noise_keys keys;
    uint8_t payload[PAYLOAD_BYTES];
} a, b; /* the initiator and the responder */

/* Valid until the next call. */
static const uint8_t *hex(const char *text)
{
    static uint8_t bytes[sizeof initiation];
    assert_true(OPENSSL_hexstr2buf_ex(bytes, sizeof bytes, NULL, text, '\0'));
    return bytes;
}

/* X25519 ignores some bits of the first byte. */
#define PRIVATE(number) ((const uint8_t[KEY_BYTES]){0, number})

static void start(void)
{
    memset(&a, 0, sizeof a);
    memset(&b, 0, sizeof b);
    assert_true(hnc_noise_keypair(&a.local, PRIVATE(1)) && hnc_noise_keypair(&b.local, PRIVATE(2)));
    assert_true(hnc_noise_peer(&a.peer, &a.local, b.local.public_key));
    assert_true(hnc_noise_peer(&b.peer, &b.local, a.local.public_key));
    assert_true(hnc_noise_start(&a.noise, PROLOGUE) && hnc_noise_start(&b.noise, PROLOGUE));
}

static bool initiate(const uint8_t *ephemeral)
{
    return hnc_noise_write_initiation(&a.noise, &a.local, &a.peer, ephemeral, ping, sizeof ping,
                                      initiation);
}

static bool identify(size_t length)
{
    return hnc_noise_identify(&b.noise, &b.local, initiation, length);
}

static bool read_initiation(size_t length)
{
    return hnc_noise_read_initiation(&b.noise, &b.peer, initiation, length, b.payload);
}

static bool respond(const uint8_t *ephemeral)
{
    return hnc_noise_write_response(&b.noise, ephemeral, pong, sizeof pong, response, &b.keys);
}

static bool read_response(size_t length)
{
    return hnc_noise_read_response(&a.noise, &a.local, response, length, a.payload, &a.keys);
}

static void exchange(const uint8_t *first, const uint8_t *second)
{
    start();
    assert_true(initiate(first) && identify(sizeof initiation));
    assert_memory_equal(b.noise.remote_static, a.local.public_key, KEY_BYTES);
    assert_true(read_initiation(sizeof initiation) && respond(second));
}

static void finish(void)
{
    assert_true(read_response(sizeof response));
    assert_memory_equal(b.payload, ping, sizeof ping);
    assert_memory_equal(a.payload, pong, sizeof pong);
    assert_memory_equal(a.keys.send, b.keys.receive, KEY_BYTES);
    assert_memory_equal(a.keys.receive, b.keys.send, KEY_BYTES);
    assert_memory_equal(a.keys.hash, b.keys.hash, KEY_BYTES);
}

TEST(public_keys_and_their_dh_are_those_of_rfc_7748)
{
    const char *private_key = "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a";
    const char *public_key = "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a";
    const char *remote = "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f";
    const char *shared = "4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742";
    assert_true(hnc_noise_keypair(&a.local, hex(private_key)));
    assert_memory_equal(a.local.public_key, hex(public_key), KEY_BYTES);
    assert_true(hnc_noise_peer(&a.peer, &a.local, hex(remote)));
    assert_memory_equal(a.peer.ss, hex(shared), KEY_BYTES);
}

TEST(chosen_keys_give_the_bytes_that_dissononce_gives)
{
    const char *first = "f3fc37fc94fdc56ae738c28e020bc659cb1143e821e530c6b245d361598f2228"
                        "b1f3b9ab46b9d65d58fc2fa12b740c4d3fa10cdd895dd01501e76a2ddf0e3527"
                        "3b1b68832b133df24ce8aa0b4831e9a76c2c25063715f2c1b9ef7b8dd5fd0457"
                        "f66b836b";
    const char *second = "9a7c393f85137b3ee5127b6b3c25179088ef8a109843e29fcfe9b95171c3f21a"
                         "c223f130cfd5f99ef4bed08b98ff26399db3d620";
    const char *send = "3855c7762181db5186c12cb39b81db3cf89fc3c1d08e4d111fe71e6d0b79abc2";
    const char *receive = "c995219ff5fe80d41403bcd79be37bd7bd96f4793c84185ac760f0024b7c4da2";
    const char *hash = "343ae9e769ca2ba6309f67ffec41adad9b99823cae17a2d3ebdc37c49ab08e02";
    exchange(PRIVATE(3), PRIVATE(4));
    finish();
    assert_memory_equal(initiation, hex(first), sizeof initiation);
    assert_memory_equal(response, hex(second), sizeof response);
    assert_memory_equal(a.keys.send, hex(send), KEY_BYTES);
    assert_memory_equal(a.keys.receive, hex(receive), KEY_BYTES);
    assert_memory_equal(a.keys.hash, hex(hash), KEY_BYTES);
}

TEST(each_side_draws_a_fresh_ephemeral_key_and_keeps_nothing)
{
    for (unsigned side = 0; side < 2; side++) {
        struct noise_keys keys[2];
        for (unsigned i = 0; i < 2; i++) {
            exchange(side ? PRIVATE(3) : NULL, side ? NULL : PRIVATE(4));
            finish();
            keys[i] = a.keys;
            assert_memory_equal(&a.noise, zeros, sizeof a.noise);
            assert_memory_equal(&b.noise, zeros, sizeof b.noise);
        }
        assert_memory_not_equal(keys[0].send, keys[1].send, KEY_BYTES);
    }
}

TEST(a_changed_or_short_initiation_is_refused)
{
    start();
    assert_true(initiate(PRIVATE(3)));
    const struct noise started = b.noise;
    for (size_t i = 0; i < sizeof initiation; i++) {
        b.noise = started;
        assert_false(identify(i) && read_initiation(i));
        b.noise = started;
        initiation[i] ^= 0x80;
        assert_int_equal(identify(sizeof initiation), i >= 80);
        assert_false(read_initiation(sizeof initiation) || respond(NULL));
        assert_memory_equal(b.payload, zeros, sizeof b.payload);
        initiation[i] ^= 0x80;
    }
}

TEST(the_genuine_response_is_read_after_any_number_of_bad_ones)
{
    exchange(PRIVATE(3), PRIVATE(4));
    for (size_t i = 0; i < sizeof response; i++) {
        assert_false(read_response(i));
        response[i] ^= 0x80;
        assert_false(read_response(sizeof response));
        assert_memory_equal(a.payload, zeros, sizeof a.payload);
        assert_memory_equal(&a.keys, zeros, sizeof a.keys);
        response[i] ^= 0x80;
    }
    finish();
}

TEST(another_prologue_or_responder_cannot_read_the_initiators_key)
{
    start();
    assert_true(initiate(PRIVATE(3)) && hnc_noise_start(&b.noise, NULL, 0));
    assert_false(identify(sizeof initiation));
    assert_true(hnc_noise_start(&b.noise, PROLOGUE) && hnc_noise_keypair(&b.local, PRIVATE(5)));
    assert_false(identify(sizeof initiation));
    assert_memory_equal(b.noise.remote_static, zeros, KEY_BYTES);
}

TEST(claiming_a_public_key_is_not_enough)
{
    /* The initiator is the peer with key 5, and names the one with key 1. */
    start();
    struct noise_keypair other;
    assert_true(hnc_noise_keypair(&other, PRIVATE(5)));
    assert_true(hnc_noise_peer(&a.peer, &other, b.local.public_key));
    assert_true(initiate(PRIVATE(3)) && identify(sizeof initiation));
    assert_false(read_initiation(sizeof initiation));
    assert_true(hnc_noise_peer(&b.peer, &b.local, other.public_key));
    assert_false(read_initiation(sizeof initiation));
}

TEST(points_of_low_order_are_refused_and_leave_no_error_in_libcrypto)
{
    static const char *const points[] = {
        "0000000000000000000000000000000000000000000000000000000000000000",
        "0100000000000000000000000000000000000000000000000000000000000000",
        "e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
        "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
        "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    };
    start();
    for (size_t i = 0; i < HNC_COUNT(points); i++)
        assert_false(hnc_noise_peer(&a.peer, &a.local, hex(points[i])));
    assert_int_equal(ERR_peek_error(), 0);
}

TEST(no_step_is_taken_twice_or_out_of_turn)
{
    start();
    assert_false(respond(NULL));
    assert_true(initiate(NULL));
    assert_false(initiate(NULL) || read_initiation(sizeof initiation));
    assert_true(identify(sizeof initiation));
    assert_false(identify(sizeof initiation) || respond(NULL));
    assert_true(read_initiation(sizeof initiation) && respond(NULL));
    assert_false(respond(NULL));
    finish();
    assert_false(read_response(sizeof response) || initiate(NULL));
}

TEST(a_message_is_never_longer_than_65535_bytes)
{
    static uint8_t payload[65536], message[65536];
    start();
    assert_false(hnc_noise_write_initiation(&a.noise, &a.local, &a.peer, NULL, payload,
                                            sizeof message - NOISE_INITIATION_BYTES, message));
    assert_true(initiate(NULL));
    memcpy(message, initiation, sizeof initiation);
    assert_false(hnc_noise_identify(&b.noise, &b.local, message, sizeof message));
    assert_true(identify(sizeof initiation) && read_initiation(sizeof initiation));
    assert_false(hnc_noise_write_response(&b.noise, NULL, payload,
                                          sizeof message - NOISE_RESPONSE_BYTES, message, &b.keys));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(public_keys_and_their_dh_are_those_of_rfc_7748),
        cmocka_unit_test(chosen_keys_give_the_bytes_that_dissononce_gives),
        cmocka_unit_test(each_side_draws_a_fresh_ephemeral_key_and_keeps_nothing),
        cmocka_unit_test(a_changed_or_short_initiation_is_refused),
        cmocka_unit_test(the_genuine_response_is_read_after_any_number_of_bad_ones),
        cmocka_unit_test(another_prologue_or_responder_cannot_read_the_initiators_key),
        cmocka_unit_test(claiming_a_public_key_is_not_enough),
        cmocka_unit_test(points_of_low_order_are_refused_and_leave_no_error_in_libcrypto),
        cmocka_unit_test(no_step_is_taken_twice_or_out_of_turn),
        cmocka_unit_test(a_message_is_never_longer_than_65535_bytes),
    };
    return RUN_TESTS(tests, argc, argv);
}
