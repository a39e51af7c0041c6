#include "tests/fuzz/solo_link.h"

#include "tests/fuzz/fuzz.h"

#include <string.h>

#define WINDOW 64U

void link_stop(struct link *link)
{
    hnc_cipher_free(link->cipher);
    link->cipher = NULL;
}

static void new_session(struct link *link)
{
    link_stop(link);
    link->hello.nonce[0] = (uint8_t)(link->party + 1);
    put_be(link->hello.nonce + 1, get_be(link->hello.nonce + 1, 3) + 1, 3);
    link->hello.key_phase = 0;
}

void link_start(struct link *link, unsigned party, uint16_t features, uint8_t path)
{
    struct link old = *link;
    *link = (struct link){.party = party, .cipher = old.cipher};
    link->hello = (struct hello){.challenge = 1, .features = features, .path = path};
    memcpy(link->hello.nonce, old.hello.nonce, SESSION_NONCE_BYTES);
    new_session(link);
    link->has_keys = !cast.parties[party].has_public_key;
    memcpy(link->keys, cast.parties[party].direction_keys, sizeof link->keys);
}

void link_set_keys(struct link *link, const uint8_t keys[2][KEY_BYTES])
{
    link_stop(link);
    memcpy(link->keys, keys, sizeof link->keys);
    link->has_keys = true;
    link->hello.key_phase++;
    if (link->hello.knows)
        link_send_hello(link);
}

void link_send_hello(struct link *link)
{
    uint8_t packet[CONTROL_MAX_BYTES];
    if (!link->has_keys)
        return;
    link->hello.sequence++;
    link->hello.flags = solo.plan.peers[link->party] & PEER_NO_FEEDBACK ? HELLO_NO_FEEDBACK : 0;
    hnc_hello_write(packet, &link->hello, URGENCY_NONE, cast.parties[link->party].peer_id,
                    link->keys[SEND]);
    solo_receive(link->party, packet, hnc_hello_bytes(&link->hello));
}

void link_send(struct link *link, enum frame_kind kind, const uint8_t *message, size_t length)
{
    uint8_t packet[FRAME_BYTES + MOST_PACKET_BYTES];
    if (!link->has_keys)
        return;
    if (!link->cipher)
        link->cipher = hnc_cipher_for_link(link->keys[SEND], link->hello.nonce,
                                           link->hello.key_phase, &link->session);
    FUZZ_CHECK(link->cipher);
    memcpy(packet + FRAME_BYTES, message, length);
    if (kind == FRAME_CONTROL) {
        length += GUARD_BYTES;
        hnc_control_guard(packet, FRAME_BYTES + length);
    }
    struct frame frame = {WIRE_VERSION, kind, kind == FRAME_ROW ? URGENCY_CALM : URGENCY_NONE,
                          link->session, ++link->hello.sequence};
    hnc_frame_seal(packet, FRAME_BYTES + length, length, &frame, link->cipher);
    solo_receive(link->party, packet, FRAME_BYTES + length);
}

void link_send_item(struct link *link, const struct control_item *item)
{
    uint8_t message[GUARD_MAX_COVER];
    link_send(link, FRAME_CONTROL, message, hnc_control_write(message, item));
}

/* Takes any session of the node's at once, since nobody replays its HELLOs. */
static bool take_hello(struct link *link, const struct packet *packet, struct frame *frame)
{
    struct hello hello;
    if (!link->has_keys ||
        !hnc_hello_read(packet->bytes, packet->length, link->keys[RECEIVE], &hello))
        return false;
    bool is_new = !link->hello.knows || memcmp(link->nonce, hello.nonce, sizeof hello.nonce) != 0;
    if (hello.path != link->hello.path) {
        link->hello.path = hello.path;
        new_session(link);
    }
    if (is_new) {
        memcpy(link->nonce, hello.nonce, sizeof hello.nonce);
        link->top = hello.sequence;
        link->arrived = 0;
    }
    frame->sequence = hello.sequence;
    link->key_phase = hello.key_phase;
    link->hello.echo = hello.challenge;
    link->hello.knows = (uint32_t)get_be(hello.nonce, 4);
    if (is_new ||
        (!(hello.flags & HELLO_NO_FEEDBACK) && hello.knows != get_be(link->hello.nonce, 4)))
        link_send_hello(link);
    return true;
}

void link_receive(struct link *link, const struct packet *packet, struct frame *frame)
{
    if (frame->kind != FRAME_HELLO)
        frame->sequence = hnc_frame_widen(frame->sequence, link->top);
    else if (!take_hello(link, packet, frame))
        return;
    /* A party that has restarted ignores a packet whose session it does not know. */
    if (!link->hello.knows || frame->sequence < link->top)
        return;
    uint64_t ahead = frame->sequence - link->top;
    link->arrived = (ahead < WINDOW ? link->arrived << ahead : 0) | 1;
    link->top = frame->sequence;
    link->owes_ack |= frame->urgency != URGENCY_NONE || frame->kind & FRAME_ROW;
}

void link_acknowledge(struct link *link)
{
    uint8_t runs[WINDOW];
    struct ack ack = {
        (uint32_t)link->top, (uint32_t)solo.now, 0, (uint8_t)link->key_phase, runs, 0};
    if (!link->owes_ack)
        return;
    link->owes_ack = false;
    for (uint64_t left = link->arrived; left;) {
        uint64_t others = left & 1 ? ~left : left;
        unsigned run = others ? (unsigned)__builtin_ctzll(others) : WINDOW;
        runs[ack.run_count++] = (uint8_t)run;
        left = run < WINDOW ? left >> run : 0;
    }
    link_send_item(link, &(struct control_item){.type = CONTROL_ACK, .ack = ack});
}
