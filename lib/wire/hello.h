/* The datagram that starts a link, and that calls a silent neighbour. */
#ifndef HNC_WIRE_HELLO_H
#define HNC_WIRE_HELLO_H

#include "wire/frame.h"

#define HELLO_BYTES 64U /* the whole datagram, with no extensions */

enum hello_flag {
    HELLO_NO_FEEDBACK = 1,
    HELLO_TAKES_LOOSE = 2, /* verify = "header" */
    HELLO_ANSWER = 4,      /* provoked by a HELLO, which may have been a replay */
    HELLO_CARRIED = 8,     /* this session has sent rows */
    HELLO_EXTENDED = 16,   /* extensions follow: type (1), length (1) and value */
};

/* What a node understands beyond format 1. It is used only towards a node that has listed it. */
enum feature {
    FEATURE_PATHS = 1,
    FEATURE_RATE = 2,       /* CONTROL_RATE */
    FEATURE_QUIET = 4,      /* an idle path may be silent for its keepalive time */
    FEATURE_REACH = 8,      /* CONTROL_CHECK and CONTROL_REACH */
    FEATURE_VIA = 16,       /* CONTROL_VIA */
    FEATURE_QUESTIONS = 32, /* CONTROL_QUESTION and CONTROL_ANSWER */
};

struct hello {
    uint8_t nonce[SESSION_NONCE_BYTES]; /* random, and new whenever the sender forgets this link */
    uint16_t key_phase;                 /* counts the changes of key in this session */
    uint64_t sequence;
    uint64_t challenge;
    uint64_t echo;  /* the receiver's challenge */
    uint32_t knows; /* the start of the receiver's nonce, as the sender holds it, or 0 */
    uint8_t flags;

    /* Extensions. One that is 0 is not sent. */
    uint16_t features;
    uint8_t path; /* which of the paths between the two nodes it belongs to */
    bool backup;
    uint32_t keepalive_ms;
};

size_t hnc_hello_bytes(const struct hello *hello);

/* Writes hnc_hello_bytes() bytes. */
void hnc_hello_write(uint8_t *datagram, const struct hello *hello, enum urgency urgency,
                     uint64_t peer_id, const uint8_t direction_key[KEY_BYTES]);

/* The peer id has the same offset in every version. `datagram` has FRAME_BYTES or more. */
uint64_t hnc_hello_peer_id(const uint8_t *datagram);

/* Returns whether the datagram is a HELLO with a valid tag. */
bool hnc_hello_read(const uint8_t *datagram, size_t length, const uint8_t direction_key[KEY_BYTES],
                    struct hello *hello);

#endif
