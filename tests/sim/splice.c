#include "tests/sim/splice.h"

#include "tests/sim/support.h"
#include "wire/control.h"
#include "wire/hello.h"
#include "wire/window.h"

#define RING 16384U
#define INSERTED UINT64_MAX

struct direction {
    uint8_t key[KEY_BYTES];
    struct hello hello; /* the latest */
    uint64_t top;
    struct cipher *cipher; /* NULL until a HELLO is seen */
    uint32_t session;
};

struct splice {
    struct direction out, back;
    splice_output *output;
    void *context;
    uint64_t mapped;   /* the sender's numbers below this have one of ours */
    uint64_t inserted; /* so far, which is how far ours are ahead */
    uint64_t ours[RING], theirs[RING];
};

struct splice *splice_new(const uint8_t link_key[KEY_BYTES], const char *sender,
                          const char *receiver, splice_output *output, void *context)
{
    struct splice *splice = sim_alloc(sizeof *splice);
    if (!hnc_keys_direction(link_key, sender, receiver, splice->out.key) ||
        !hnc_keys_direction(link_key, receiver, sender, splice->back.key))
        sim_die("a node's name is too long");
    splice->output = output;
    splice->context = context;
    return splice;
}

void splice_free(struct splice *splice)
{
    hnc_cipher_free(splice->out.cipher);
    hnc_cipher_free(splice->back.cipher);
    free(splice);
}

static void derive(struct direction *direction)
{
    hnc_cipher_free(direction->cipher);
    direction->cipher = hnc_cipher_for_link(direction->key, direction->hello.nonce,
                                            direction->hello.key_phase, &direction->session);
}

static bool hear_hello(struct direction *direction, const uint8_t *datagram, size_t length)
{
    if (!hnc_hello_read(datagram, length, direction->key, &direction->hello))
        return false;
    direction->top = direction->hello.sequence;
    derive(direction);
    return true;
}

static bool is_genuine(struct direction *direction, const uint8_t *datagram, size_t length,
                       struct frame *frame)
{
    if (!direction->cipher || frame->session != direction->session)
        return false;
    frame->sequence = hnc_frame_widen(frame->sequence, direction->top);
    size_t reach = hnc_rows_covered(frame->kind, datagram + FRAME_BYTES, length - FRAME_BYTES);
    if (!hnc_frame_verify(datagram, reach, frame, direction->cipher))
        return false;
    direction->top = HNC_MAX(direction->top, frame->sequence);
    return true;
}

static uint64_t renumber(struct splice *splice, uint64_t sequence)
{
    if (sequence > splice->mapped + RING)
        splice->mapped = sequence - RING;
    for (; splice->mapped <= sequence; splice->mapped++) {
        splice->ours[splice->mapped % RING] = splice->mapped + splice->inserted;
        splice->theirs[(splice->mapped + splice->inserted) % RING] = splice->mapped;
    }
    return splice->ours[sequence % RING];
}

static bool pass_hello(struct splice *splice, const uint8_t *datagram, size_t length,
                       enum urgency urgency)
{
    struct hello hello = splice->out.hello;
    uint8_t copy[CONTROL_MAX_BYTES];
    if (!hear_hello(&splice->out, datagram, length))
        return false;
    if (memcmp(hello.nonce, splice->out.hello.nonce, SESSION_NONCE_BYTES) != 0) {
        splice->mapped = splice->out.top;
        splice->inserted = 0;
    }
    hello = splice->out.hello;
    hello.sequence = renumber(splice, hello.sequence);
    hnc_hello_write(copy, &hello, urgency, hnc_hello_peer_id(datagram), splice->out.key);
    splice->output(splice->context, copy, hnc_hello_bytes(&hello));
    return true;
}

bool splice_take(struct splice *splice, const uint8_t *datagram, size_t length, struct frame *frame)
{
    if (length >= FRAME_BYTES && length - FRAME_BYTES <= SPLICE_MAX_MESSAGE) {
        hnc_frame_read(datagram, frame);
        if (frame->kind != FRAME_HELLO && is_genuine(&splice->out, datagram, length, frame))
            return true;
        if (frame->kind == FRAME_HELLO && pass_hello(splice, datagram, length, frame->urgency))
            return false;
    }
    splice->output(splice->context, datagram, length);
    return false;
}

static void seal(const struct direction *direction, const struct frame *frame, uint8_t *datagram,
                 size_t length)
{
    if (frame->kind == FRAME_CONTROL && length >= FRAME_BYTES + GUARD_BYTES)
        hnc_control_guard(datagram, length);
    hnc_frame_seal(datagram, length,
                   hnc_rows_covered(frame->kind, datagram + FRAME_BYTES, length - FRAME_BYTES),
                   frame, direction->cipher);
}

static void say(struct splice *splice, const struct frame *frame, const uint8_t *message,
                size_t length)
{
    uint8_t datagram[FRAME_BYTES + SPLICE_MAX_MESSAGE];
    length = HNC_MIN(length, SPLICE_MAX_MESSAGE);
    memcpy(datagram + FRAME_BYTES, message, length);
    seal(&splice->out, frame, datagram, FRAME_BYTES + length);
    splice->output(splice->context, datagram, FRAME_BYTES + length);
}

void splice_pass(struct splice *splice, const struct frame *frame, const uint8_t *message,
                 size_t length)
{
    struct frame ours = *frame;
    ours.sequence = renumber(splice, frame->sequence);
    say(splice, &ours, message, length);
}

void splice_insert(struct splice *splice, unsigned kind, const uint8_t *message, size_t length)
{
    if (!splice->out.cipher)
        return;
    struct frame frame = {WIRE_VERSION, kind, URGENCY_NONE, splice->out.session,
                          splice->mapped + splice->inserted++};
    splice->theirs[frame.sequence % RING] = INSERTED;
    say(splice, &frame, message, length);
}

/* Puts a report in the sender's own numbers. Returns false if none of them arrived. */
static bool translate(const struct splice *splice, struct ack *ack, uint8_t *runs)
{
    uint64_t next = splice->mapped + splice->inserted;
    uint64_t at = next - (uint32_t)((uint32_t)next - ack->top);
    uint64_t bottom = 0;
    struct window window;
    bool any = false;
    for (size_t i = 0; i < ack->run_count; i++) {
        for (unsigned left = ack->runs[i]; left && next - at < WINDOW_BITS / 2; left--, at--) {
            uint64_t theirs = splice->theirs[at % RING];
            if (theirs == INSERTED)
                continue;
            bottom = theirs;
            if (i % 2 == 0 && any)
                hnc_window_mark(&window, theirs);
            else if (i % 2 == 0)
                hnc_window_start(&window, theirs);
            any = any || i % 2 == 0;
        }
    }
    if (!any)
        return false;
    window.first = bottom;
    ack->top = (uint32_t)window.top;
    ack->run_count = hnc_window_runs(&window, window.top, bottom, runs, ack->run_count);
    ack->runs = runs;
    return true;
}

size_t splice_back(struct splice *splice, uint8_t *datagram, size_t length)
{
    struct frame frame;
    if (length < FRAME_BYTES + GUARD_BYTES)
        return length;
    hnc_frame_read(datagram, &frame);
    if (frame.kind == FRAME_HELLO)
        hear_hello(&splice->back, datagram, length);
    if (frame.kind != FRAME_CONTROL || length > CONTROL_MAX_BYTES ||
        !is_genuine(&splice->back, datagram, length, &frame) || !splice->inserted)
        return length;

    uint8_t items[CONTROL_MAX_BYTES];
    uint8_t runs[CONTROL_MAX_BYTES];
    size_t left = length - FRAME_BYTES - GUARD_BYTES;
    const uint8_t *from = memcpy(items, datagram + FRAME_BYTES, left);
    struct control_item item;
    length = FRAME_BYTES;
    while (hnc_control_read(&from, &left, &item))
        if (item.type != CONTROL_ACK || translate(splice, &item.ack, runs))
            length += hnc_control_write(datagram + length, &item);
    seal(&splice->back, &frame, datagram, length + GUARD_BYTES);
    return length + GUARD_BYTES;
}
