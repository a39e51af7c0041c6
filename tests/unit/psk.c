/* The handshake under a shared key: which HELLOs are believed, and how often they are sent. */
#include "node/session/psk.h"
#include "tests/test.h"

#define NOW (1000 * SECOND)

static struct side {
    struct context context;
    struct table ids;
    struct session session;
    struct psk psk;
    struct remote_session *remote;
} a, b;

static void start(struct side *side, uint8_t seed)
{
    hnc_session_reset(&side->session);
    hnc_table_free(&side->ids);
    *side = (struct side){.context.seed = {seed}};
    hnc_session_init(&side->session, &side->ids);
    const uint8_t nonce[SESSION_NONCE_BYTES] = {seed};
    assert_true(hnc_session_start(&side->session, nonce, &(struct link_keys){0}, 1, NOW));
    assert_true(hnc_psk_new_challenge(&side->psk, &side->context));
}

static struct hello hello_of(const struct side *side, uint64_t echo, uint64_t number)
{
    struct hello hello = hnc_psk_hello(&side->psk, &side->session, echo);
    hello.sequence = number;
    return hello;
}

static enum psk_verdict take(struct side *side, struct hello hello, bool feedback)
{
    return hnc_psk_on_hello(&side->psk, &side->session, &side->context, &hello, feedback,
                            &side->remote);
}

TEST(three_hellos_make_a_session_and_the_first_leaves_no_state)
{
    start(&a, 1);
    start(&b, 2);
    struct hello first = hello_of(&a, 0, 1);
    assert_int_equal(take(&b, first, true), PSK_CHALLENGE);
    assert_null(b.session.remotes[0]);

    struct hello second = hello_of(&b, first.challenge, 1);
    assert_false(hnc_psk_knows(&second, &a.session));
    assert_int_equal(take(&a, second, true), PSK_NEW);
    hnc_psk_on_latest(&a.psk, &second);

    struct hello third = hello_of(&a, a.psk.echo, 2);
    assert_true(hnc_psk_knows(&third, &b.session));
    assert_int_equal(take(&b, third, true), PSK_NEW);
    assert_ptr_equal(b.remote, b.session.remotes[0]);
    assert_memory_equal(b.remote->nonce, a.session.nonce, SESSION_NONCE_BYTES);

    assert_int_equal(take(&b, third, true), PSK_REPLAYED);
    assert_int_equal(take(&b, first, true), PSK_REPLAYED);
    assert_int_equal(take(&b, hello_of(&a, 0, 3), true), PSK_KNOWN);
}

TEST(a_recorded_hello_cannot_bring_back_an_earlier_session)
{
    start(&a, 1);
    start(&b, 2);
    struct hello recorded = hello_of(&a, b.psk.challenge, 1);
    assert_int_equal(take(&b, recorded, true), PSK_NEW);
    start(&a, 3);
    assert_int_equal(take(&b, hello_of(&a, b.psk.challenge, 1), true), PSK_NEW);
    assert_int_equal(take(&b, recorded, true), PSK_REPEATED);
    assert_int_equal(b.session.remotes[0]->nonce[0], 3);
}

TEST(without_feedback_a_new_session_displaces_the_quietest_and_never_the_running_one)
{
    start(&b, 9);
    static const uint64_t heard_at[] = {1, 3, 2, 4};
    for (uint8_t i = 0; i < 4; i++) {
        assert_int_equal(take(&b, (struct hello){.nonce = {i}, .sequence = 10}, false), PSK_NEW);
        session_on_packet(b.remote, NULL, 20, heard_at[i]);
    }
    assert_int_equal(b.session.remotes[0]->nonce[0], 0);
    assert_int_equal(b.session.remotes[1]->nonce[0], 1);
    assert_int_equal(b.session.remotes[2]->nonce[0], 3);
    assert_int_equal(take(&b, (struct hello){.nonce = {2}, .sequence = 20}, false), PSK_REPLAYED);
    assert_int_equal(take(&b, (struct hello){.nonce = {2}, .sequence = 21}, false), PSK_NEW);
}

TEST(initiations_slow_from_25_ms_to_the_longest_until_they_are_hurried)
{
    struct psk psk = {0};
    for (unsigned i = 0; i < 60; i++) {
        assert_int_equal(hnc_psk_interval(&psk, 200 * MS), i < 40 ? 25 * MS + 4375 * i : 200 * MS);
        hnc_psk_on_initiation(&psk, NOW);
    }
    assert_int_equal(hnc_psk_interval(&psk, 60 * SECOND), 60 * SECOND);
    hnc_psk_hurry(&psk);
    assert_int_equal(hnc_psk_interval(&psk, 60 * SECOND), 25 * MS);
}

static unsigned responses(struct psk *psk, bool known_address, uint64_t now)
{
    unsigned count = 0;
    for (; count < 100 && hnc_psk_may_respond(psk, known_address, now); count++)
        hnc_psk_on_response(psk, known_address);
    return count;
}

TEST(responses_are_limited_and_other_addresses_cannot_use_up_the_known_ones)
{
    struct psk psk = {0};
    assert_int_equal(responses(&psk, false, NOW), 16);
    assert_int_equal(responses(&psk, true, NOW), 16);
    assert_int_equal(responses(&psk, false, NOW + 190 * MS), 10);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(three_hellos_make_a_session_and_the_first_leaves_no_state),
        cmocka_unit_test(a_recorded_hello_cannot_bring_back_an_earlier_session),
        cmocka_unit_test(
            without_feedback_a_new_session_displaces_the_quietest_and_never_the_running_one),
        cmocka_unit_test(initiations_slow_from_25_ms_to_the_longest_until_they_are_hurried),
        cmocka_unit_test(responses_are_limited_and_other_addresses_cannot_use_up_the_known_ones),
    };
    return RUN_TESTS(tests, argc, argv);
}
