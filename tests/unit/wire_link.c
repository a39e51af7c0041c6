/* The link's side of the wire: keys, guards, frames, HELLOs, control items and the window. */
#include "tests/test.h"
#include "wire/control.h"
#include "wire/hello.h"
#include "wire/window.h"

#include <hnc/node.h>
#include <openssl/evp.h>

static const uint8_t key[KEY_BYTES] = {1, 2, 3};
static const uint8_t other_key[KEY_BYTES] = {1, 2, 4};
static const uint8_t nonce[SESSION_NONCE_BYTES] = {9};

TEST(hmac_matches_rfc_4231)
{
    /* Test case 2. HMAC pads a short key with zeros, so it is the same as ours of 32 bytes. */
    static const uint8_t jefe[KEY_BYTES] = "Jefe";
    static const char text[] = "what do ya want for nothing?";
    uint8_t out[KEY_BYTES];
    assert_true(hnc_keys_hmac(jefe, (const uint8_t *)text, strlen(text), out));
    assert_int_equal(get_be(out, 8), 0x5bdcc146bf60754e);
    assert_int_equal(get_be(out + 24, 8), 0x9dec58b964ec3843);
}

/* With `out` it encrypts, and without it takes `in` as associated data. */
static void plain_gcm(const uint8_t *in, size_t length, uint8_t *out, uint8_t *tag)
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    int written = 0;
    assert_true(EVP_EncryptInit_ex(context, EVP_aes_256_gcm(), NULL, key, nonce) &&
                EVP_EncryptUpdate(context, out, &written, in, (int)length) &&
                EVP_EncryptFinal_ex(context, tag, &written) &&
                EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_BYTES, tag));
    EVP_CIPHER_CTX_free(context);
}

TEST(the_cipher_is_aes_gcm_at_every_length)
{
    static uint8_t plain[2100], sealed[sizeof plain + TAG_BYTES], wanted[sizeof sealed];
    uint8_t copies[2][KEY_BYTES];
    struct cipher *tags = hnc_cipher_new(memcpy(copies[0], key, KEY_BYTES), CIPHER_TAGS);
    struct cipher *seals = hnc_cipher_new(memcpy(copies[1], key, KEY_BYTES), CIPHER_SEALS);
    for (size_t i = 0; i < sizeof plain; i++)
        plain[i] = (uint8_t)(i * i / 3);
    for (size_t length = 0; length <= sizeof plain; length++) {
        plain_gcm(plain, length, NULL, wanted);
        assert_true(hnc_cipher_tag(tags, nonce, plain, length, sealed));
        assert_memory_equal(sealed, wanted, TAG_BYTES);
        plain_gcm(plain, length, wanted, wanted + length);
        assert_true(hnc_cipher_seal(seals, nonce, plain, length, sealed));
        assert_memory_equal(sealed, wanted, length + TAG_BYTES);
        assert_true(hnc_cipher_open(seals, nonce, sealed, length, wanted));
        assert_memory_equal(wanted, plain, length);
        sealed[length * 7 % (length + TAG_BYTES)] ^= 1;
        assert_false(hnc_cipher_open(seals, nonce, sealed, length, wanted));
    }
    hnc_cipher_free(tags);
    hnc_cipher_free(seals);
}

TEST(every_input_of_a_derivation_matters)
{
    uint8_t out[7][KEY_BYTES];
    assert_true(hnc_keys_direction(key, "ab", "c", out[0]));
    assert_true(hnc_keys_direction(key, "a", "bc", out[1]));
    assert_true(hnc_keys_direction(key, "c", "ab", out[2]));
    assert_true(hnc_keys_direction(other_key, "ab", "c", out[3]));
    assert_true(hnc_keys_direction(key, "ab", "", out[4]));
    assert_true(hnc_keys_flow(key, "ab", out[5]));
    assert_true(hnc_keys_flow(key, "ac", out[6]));
    for (size_t i = 0; i < HNC_COUNT(out); i++)
        for (size_t j = 0; j < i; j++)
            assert_memory_not_equal(out[i], out[j], KEY_BYTES);
}

TEST(names_past_the_limit_derive_nothing)
{
    char name[HNC_MAX_NAME + 2] = {0};
    uint64_t number = 0;
    memset(name, 'n', HNC_MAX_NAME);
    assert_true(hnc_keys_peer_id(name, name, &number));
    assert_true(number >> 48 == 0);
    assert_true(hnc_keys_flow_id(name, &number));
    assert_true(number >> 39 == 0);
    name[HNC_MAX_NAME] = 'n';
    assert_false(hnc_keys_peer_id("a", name, &number));
    assert_false(hnc_keys_flow_id(name, &number));
}

TEST(a_guard_mends_any_one_byte)
{
    uint64_t random = 1;
    for (size_t length = 1; length <= GUARD_MAX_COVER; length += 12) {
        uint8_t sound[GUARD_MAX_COVER + GUARD_BYTES];
        uint8_t copy[sizeof sound];
        sim_fill(&random, sound, length);
        hnc_guard_make(sound, length, sound + length);
        assert_false(hnc_guard_mend(sound, length, sound + length));
        for (size_t at = 0; at < length + GUARD_BYTES; at++) {
            memcpy(copy, sound, length + GUARD_BYTES);
            copy[at] ^= (uint8_t)(1 + random_below(&random, 255));
            assert_int_equal(hnc_guard_mend(copy, length, copy + length), at < length);
            assert_memory_equal(copy, sound, length);
        }
    }
}

TEST(a_guard_writes_nothing_beyond_its_reach)
{
    uint64_t random = 2;
    for (unsigned trial = 0; trial < 5000; trial++) {
        uint8_t bytes[256] = {0};
        uint8_t check[GUARD_BYTES];
        sim_fill(&random, bytes, 10);
        sim_fill(&random, check, sizeof check);
        hnc_guard_mend(bytes, 10, check);
        for (size_t at = 10; at < sizeof bytes; at++)
            assert_int_equal(bytes[at], 0);
    }
}

TEST(sequence_numbers_widen_across_the_wrap)
{
    static const uint64_t nears[] = {1 << 23, 0xffffff, 0x1000000, 0xffffffff, 0x7fffff000001};
    static const int64_t steps[] = {0, 1, -1, 5000, -5000, (1 << 23) - 1, -(1 << 23)};
    for (size_t i = 0; i < HNC_COUNT(nears); i++) {
        for (size_t j = 0; j < HNC_COUNT(steps); j++) {
            uint64_t sequence = nears[i] + (uint64_t)steps[j];
            assert_int_equal(hnc_frame_widen(sequence & 0xffffff, nears[i]), sequence);
        }
    }
}

static bool opens(const uint8_t *datagram, size_t covered, uint64_t near, struct cipher *cipher)
{
    struct frame frame;
    hnc_frame_read(datagram, &frame);
    frame.sequence = hnc_frame_widen(frame.sequence, near);
    return hnc_frame_verify(datagram, covered, &frame, cipher);
}

TEST(a_tag_covers_the_frame_and_what_it_is_told_to)
{
    struct frame frame = {WIRE_VERSION, FRAME_ROW | FRAME_LOOSE, URGENCY_CALM, 0, 0x123456789a};
    struct cipher *cipher = hnc_cipher_for_link(key, nonce, 0, &frame.session);
    uint8_t sound[100] = {0};
    hnc_frame_seal(sound, sizeof sound, 30, &frame, cipher);
    assert_true(opens(sound, 30, frame.sequence, cipher));
    assert_false(opens(sound, 31, frame.sequence, cipher));
    assert_false(opens(sound, 30, frame.sequence + (1 << 24), cipher));
    for (size_t at = GUARD_BYTES; at < sizeof sound; at++) {
        uint8_t copy[sizeof sound];
        memcpy(copy, sound, sizeof sound);
        copy[at] ^= (uint8_t)(1 << at % 8);
        assert_int_equal(opens(copy, 30, frame.sequence, cipher), at >= FRAME_BYTES + 30);
        assert_int_equal(hnc_frame_mend(copy, sizeof copy), at < FRAME_GUARDED);
        assert_memory_equal(copy, sound, FRAME_GUARDED);
    }
    hnc_cipher_free(cipher);
}

TEST(each_key_life_and_epoch_has_its_own_cipher)
{
    static const uint8_t other_life[SESSION_NONCE_BYTES] = {[SESSION_NONCE_BYTES - 1] = 9};
    struct frame frame = {.version = WIRE_VERSION, .kind = FRAME_PROBE, .sequence = 7};
    uint32_t sessions[3];
    struct cipher *cipher = hnc_cipher_for_link(key, nonce, 0, &frame.session);
    struct cipher *others[] = {hnc_cipher_for_link(other_key, nonce, 0, &sessions[0]),
                               hnc_cipher_for_link(key, other_life, 0, &sessions[1]),
                               hnc_cipher_for_link(key, nonce, 256, &sessions[2])};
    uint8_t datagram[FRAME_BYTES];
    hnc_frame_seal(datagram, sizeof datagram, 0, &frame, cipher);
    assert_true(opens(datagram, 0, 7, cipher));
    for (size_t i = 0; i < HNC_COUNT(others); i++) {
        assert_int_not_equal(sessions[i], frame.session);
        assert_false(opens(datagram, 0, 7, others[i]));
        hnc_cipher_free(others[i]);
    }
    hnc_cipher_free(cipher);
}

TEST(a_hello_reads_back_and_any_one_byte_is_mended)
{
    struct hello hello = {{1, 2}, 0xfffe, 0xfedcba987654, UINT64_MAX - 1, 5, 0x80000001, 0x0f, 0, 0,
                          false,  0};
    struct hello read;
    uint8_t sound[HELLO_BYTES];
    hnc_hello_write(sound, &hello, URGENCY_PROMPT, 0xa1a2a3a4a5a6, key);
    assert_int_equal(hnc_hello_peer_id(sound), 0xa1a2a3a4a5a6);
    assert_false(hnc_hello_read(sound, sizeof sound, other_key, &read));
    assert_false(hnc_hello_read(sound, sizeof sound - 1, key, &read));
    for (size_t at = 0; at < sizeof sound; at++) {
        uint8_t copy[sizeof sound];
        memcpy(copy, sound, sizeof sound);
        copy[at] ^= 0x41;
        bool is_guard = at < GUARD_BYTES || at >= sizeof sound - GUARD_BYTES;
        assert_int_equal(hnc_hello_read(copy, sizeof copy, key, &read), is_guard);
        hnc_frame_mend(copy, sizeof copy);
        hnc_control_mend(copy, sizeof copy);
        assert_true(hnc_hello_read(copy, sizeof copy, key, &read));
        assert_memory_equal(read.nonce, hello.nonce, SESSION_NONCE_BYTES);
        assert_true(read.key_phase == hello.key_phase && read.sequence == hello.sequence &&
                    read.challenge == hello.challenge && read.echo == hello.echo &&
                    read.knows == hello.knows && read.flags == hello.flags);
    }
}

static const uint8_t runs[] = {3, 1, 255, 0, 7};
static const struct control_item items[] = {
    {CONTROL_ACK, .ack = {0xfffffffe, 0x80000000, 4000, 200, runs, sizeof runs}},
    {CONTROL_REQUEST, .request = {{{1, [17] = 2}}, 30, 4, true}},
    {CONTROL_NOTICE, .notice = {0xffeeddccbb, REACH_WRONG_KEY}},
};

static void assert_same_item(const struct control_item *a, const struct control_item *b)
{
    assert_int_equal(a->type, b->type);
    if (a->type == CONTROL_ACK) {
        assert_true(a->ack.top == b->ack.top && a->ack.clock == b->ack.clock &&
                    a->ack.delay == b->ack.delay && a->ack.key_phase == b->ack.key_phase &&
                    a->ack.run_count == b->ack.run_count);
        assert_memory_equal(a->ack.runs, b->ack.runs, a->ack.run_count);
    } else if (a->type == CONTROL_REQUEST) {
        assert_memory_equal(&a->request, &b->request, sizeof a->request);
    } else {
        assert_true(a->notice.direction_id == b->notice.direction_id &&
                    a->notice.code == b->notice.code);
    }
}

TEST(control_items_read_back_as_far_as_they_are_whole)
{
    uint8_t bytes[100];
    size_t ends[HNC_COUNT(items)];
    size_t length = 0;
    for (size_t i = 0; i < HNC_COUNT(items); i++)
        ends[i] = length += hnc_control_write(bytes + length, &items[i]);
    assert_int_equal(length, ACK_ITEM_BYTES + sizeof runs + REQUEST_BYTES + NOTICE_BYTES);
    for (size_t cut = 0; cut <= length; cut++) {
        const uint8_t *from = bytes;
        size_t left = cut;
        struct control_item item;
        for (size_t i = 0; i < HNC_COUNT(items) && ends[i] <= cut; i++) {
            assert_true(hnc_control_read(&from, &left, &item));
            assert_same_item(&item, &items[i]);
        }
        assert_false(hnc_control_read(&from, &left, &item));
    }
}

TEST(control_items_leave_room_to_extend)
{
    /* An unknown type, a known one that is too short, then one with three bytes more. */
    uint8_t bytes[9 + NOTICE_BYTES + 3] = {200, 3, 1, 2, 3, CONTROL_REQUEST, 2};
    hnc_control_write(bytes + 9, &items[2]);
    bytes[10] += 3;
    const uint8_t *from = bytes;
    size_t left = sizeof bytes;
    struct control_item item;
    assert_true(hnc_control_read(&from, &left, &item));
    assert_same_item(&item, &items[2]);
    assert_int_equal(left, 0);
}

#define HISTORY 60000U

static void assert_runs(const struct window *window, const bool *arrived, uint64_t first,
                        uint64_t depth)
{
    uint8_t found[WINDOW_BITS];
    uint64_t at = window->top - first;
    depth = HNC_MIN(depth, at);
    size_t count = hnc_window_runs(window, window->top, window->top - depth, found, sizeof found);
    uint64_t end = at - depth - 1;
    for (size_t i = 0; i < count; i++)
        for (unsigned left = found[i]; left; left--)
            assert_int_equal(arrived[at--], i % 2 == 0);
    assert_int_equal(at, end);
    assert_int_equal(hnc_window_runs(window, window->top, window->top - depth, found, 2),
                     HNC_MIN(count, 2));
}

TEST(the_window_agrees_with_a_plain_list_across_every_wrap)
{
    static const uint64_t firsts[] = {0, 0xffffff - 999, 0xffffffff - 20000, 0xffffffff0000};
    static bool arrived[HISTORY + 2 * WINDOW_BITS];
    uint64_t random = 3;
    for (size_t i = 0; i < HNC_COUNT(firsts); i++) {
        struct window window;
        uint64_t top = 0;
        memset(arrived, 0, sizeof arrived);
        arrived[0] = true;
        hnc_window_start(&window, firsts[i]);
        assert_false(firsts[i] && hnc_window_is_new(&window, firsts[i] - 1));
        while (top < HISTORY) {
            uint64_t reach = sim_chance(&random, 0.001) ? 2 * WINDOW_BITS : 8;
            uint64_t step = random_below(&random, (uint32_t)reach);
            uint64_t at = sim_chance(&random, 0.5) ? top + step : top - HNC_MIN(step, top);
            bool is_new = hnc_window_is_new(&window, firsts[i] + at);
            assert_int_equal(is_new, !arrived[at] && at + WINDOW_BITS - 64 >= top);
            if (is_new)
                hnc_window_mark(&window, firsts[i] + at);
            arrived[at] |= is_new;
            top = HNC_MAX(top, at);
            if (sim_chance(&random, 0.01))
                assert_runs(&window, arrived, firsts[i], random_below(&random, 2000));
        }
    }
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hmac_matches_rfc_4231),
        cmocka_unit_test(the_cipher_is_aes_gcm_at_every_length),
        cmocka_unit_test(every_input_of_a_derivation_matters),
        cmocka_unit_test(names_past_the_limit_derive_nothing),
        cmocka_unit_test(a_guard_mends_any_one_byte),
        cmocka_unit_test(a_guard_writes_nothing_beyond_its_reach),
        cmocka_unit_test(sequence_numbers_widen_across_the_wrap),
        cmocka_unit_test(a_tag_covers_the_frame_and_what_it_is_told_to),
        cmocka_unit_test(each_key_life_and_epoch_has_its_own_cipher),
        cmocka_unit_test(a_hello_reads_back_and_any_one_byte_is_mended),
        cmocka_unit_test(control_items_read_back_as_far_as_they_are_whole),
        cmocka_unit_test(control_items_leave_room_to_extend),
        cmocka_unit_test(the_window_agrees_with_a_plain_list_across_every_wrap),
    };
    return RUN_TESTS(tests, argc, argv);
}
