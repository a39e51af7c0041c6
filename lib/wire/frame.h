/*
 * What every datagram on a link starts with:
 *
 *   0   guard        2   over the next 41 bytes, or as many as there are
 *   2   type         1   version (3 bits), kind (3), urgency (2)
 *   3   session      3   } in a HELLO, the 6-byte peer id
 *   6   sequence     3   }
 *   9   tag          12
 *   21  message
 */
#ifndef HNC_WIRE_FRAME_H
#define HNC_WIRE_FRAME_H

#include "wire/keys.h"

#define WIRE_VERSION 1U

#define FRAME_TYPE 2U
#define FRAME_SESSION 3U
#define FRAME_SEQUENCE 6U
#define FRAME_TAG 9U
#define FRAME_BYTES 21U
#define FRAME_GUARDED 43U /* the guard's reach: to the end of a row's header */

enum frame_kind {
    FRAME_HELLO = 0,
    FRAME_CONTROL = 1,
    FRAME_PROBE = 2, /* any padding; it only asks for an ack. So does kind 3, for now */
    FRAME_ROW = 4,   /* with either or both of the two bits below */
    FRAME_SEGMENT = 1,
    FRAME_LOOSE = 2, /* the tag leaves out the row's body */
};

/* How soon the sender wants an ack. */
enum urgency {
    URGENCY_NONE,
    URGENCY_LAZY, /* for statistics: a gap is no reason to hurry */
    URGENCY_CALM,
    URGENCY_PROMPT,
};

struct frame {
    unsigned version;
    unsigned kind;
    enum urgency urgency;
    uint32_t session;
    uint64_t sequence; /* 48 bits, of which the low 24 travel */
};

/* The longest that a receiver waits after one ack before the next, in microseconds. */
static inline uint64_t ack_interval(enum urgency urgency)
{
    return urgency == URGENCY_PROMPT ? 4000 : 25000;
}

/* `datagram` has FRAME_BYTES or more. The sequence is left at its low 24 bits. */
void hnc_frame_read(const uint8_t *datagram, struct frame *frame);

/* The sequence number with these low 24 bits that is nearest to `near`. */
uint64_t hnc_frame_widen(uint64_t low, uint64_t near);

/* Writes the frame before a finished message, of which the tag covers `covered` bytes. */
void hnc_frame_seal(uint8_t *datagram, size_t length, size_t covered, const struct frame *frame,
                    struct cipher *cipher);

/* `frame` has its whole sequence number. */
bool hnc_frame_verify(const uint8_t *datagram, size_t covered, const struct frame *frame,
                      struct cipher *cipher);

/* Writes the guard, last of all. */
void hnc_frame_guard(uint8_t *datagram, size_t length);

/* Mends one wrong byte in the guard's reach. Returns whether it changed any. */
bool hnc_frame_mend(uint8_t *datagram, size_t length);

#endif
