#include "wire/frame.h"

#include "util/bytes.h"
#include "wire/guard.h"

#include <openssl/crypto.h>

#define SEQUENCE_SPAN (UINT64_C(1) << 24)

static uint8_t type_of(const struct frame *frame)
{
    return (uint8_t)(frame->version << 5 | frame->kind << 2 | frame->urgency);
}

void hnc_frame_read(const uint8_t *datagram, struct frame *frame)
{
    unsigned type = datagram[FRAME_TYPE];
    frame->version = type >> 5;
    frame->kind = type >> 2 & 7;
    frame->urgency = (enum urgency)(type & 3);
    frame->session = (uint32_t)get_be(datagram + FRAME_SESSION, 3);
    frame->sequence = get_be(datagram + FRAME_SEQUENCE, 3);
}

uint64_t hnc_frame_widen(uint64_t low, uint64_t near)
{
    uint64_t ahead = (low - near) % SEQUENCE_SPAN;
    return ahead < SEQUENCE_SPAN / 2 ? near + ahead : near + ahead - SEQUENCE_SPAN;
}

/* The nonce holds the frame's own fields, so the tag covers them without a second pass. */
static bool make_tag(const uint8_t *datagram, size_t covered, const struct frame *frame,
                     struct cipher *cipher, uint8_t tag[TAG_BYTES])
{
    uint8_t nonce[NONCE_BYTES];
    nonce[0] = type_of(frame);
    put_be(nonce + 1, frame->session, 3);
    put_be(nonce + 4, frame->sequence, 8);
    return hnc_cipher_tag(cipher, nonce, datagram + FRAME_BYTES, covered, tag);
}

void hnc_frame_seal(uint8_t *datagram, size_t length, size_t covered, const struct frame *frame,
                    struct cipher *cipher)
{
    datagram[FRAME_TYPE] = type_of(frame);
    put_be(datagram + FRAME_SESSION, frame->session, 3);
    put_be(datagram + FRAME_SEQUENCE, frame->sequence, 3);
    /* Without a tag the datagram is as good as lost, which the link copes with. */
    if (!make_tag(datagram, covered, frame, cipher, datagram + FRAME_TAG))
        OPENSSL_cleanse(datagram + FRAME_TAG, TAG_BYTES);
    hnc_frame_guard(datagram, length);
}

bool hnc_frame_verify(const uint8_t *datagram, size_t covered, const struct frame *frame,
                      struct cipher *cipher)
{
    uint8_t tag[TAG_BYTES];
    return make_tag(datagram, covered, frame, cipher, tag) &&
           CRYPTO_memcmp(tag, datagram + FRAME_TAG, TAG_BYTES) == 0;
}

void hnc_frame_guard(uint8_t *datagram, size_t length)
{
    hnc_guard_make(datagram + GUARD_BYTES, HNC_MIN(length, FRAME_GUARDED) - GUARD_BYTES, datagram);
}

bool hnc_frame_mend(uint8_t *datagram, size_t length)
{
    return hnc_guard_mend(datagram + GUARD_BYTES, HNC_MIN(length, FRAME_GUARDED) - GUARD_BYTES,
                          datagram);
}
