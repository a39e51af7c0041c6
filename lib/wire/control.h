/*
 * A control message: items of type (1), length (1) and value, then a guard over them all.
 * A reader skips types that it does not know, and the rest of a value that is longer than it knows.
 */
#ifndef HNC_WIRE_CONTROL_H
#define HNC_WIRE_CONTROL_H

#include "wire/frame.h"
#include "wire/guard.h"
#include "wire/rows.h"

#include <hnc/node.h>

#define CONTROL_MAX_BYTES (FRAME_BYTES + GUARD_MAX_COVER + GUARD_BYTES) /* the whole datagram */

/* Each with its type and length. */
#define ACK_ITEM_BYTES 13U /* and its runs */
#define REQUEST_BYTES 23U
#define NOTICE_BYTES 8U
#define RATE_BYTES 11U
#define CLOSE_BYTES 3U
#define CHECK_BYTES 8U
#define REACH_BYTES 18U /* and its name */

enum control_type {
    CONTROL_ACK = 1,
    CONTROL_REQUEST = 2,
    CONTROL_NOTICE = 3,
    CONTROL_RATE = 4,  /* with FEATURE_RATE */
    CONTROL_CLOSE = 5, /* with FEATURE_PATHS */
    CONTROL_CHECK = 6, /* these two with FEATURE_REACH */
    CONTROL_REACH = 7,
    CONTROL_VIA = 8,      /* with FEATURE_VIA */
    CONTROL_QUESTION = 9, /* these two with FEATURE_QUESTIONS */
    CONTROL_ANSWER = 10,
};

/* Which of the neighbour's datagrams have arrived. */
struct ack {
    uint32_t top;      /* the highest sequence number, low 32 bits */
    uint32_t clock;    /* the receiver's clock, in microseconds, when `top` arrived */
    uint32_t delay;    /* microseconds from then until this ack */
    uint8_t key_phase; /* the newest that the ack's sender holds, low 8 bits */
    /* Counts from `top` downwards: arrived, missing, arrived, and so on. */
    const uint8_t *runs;
    size_t run_count;
};

/* A request for rows: the sender holds `rank` dimensions of a generation, and wants more. */
struct request {
    struct generation_key key;
    uint8_t rank;
    uint8_t missing;
    bool tainted; /* some of what it holds is forged, so rank says nothing */
};

/* Why sending a flow's rows to this neighbour is of no use. */
struct notice {
    uint64_t direction_id; /* flow and direction, as in a row's header */
    uint8_t code;          /* REACH_UNKNOWN_FLOW, REACH_BLOCKED or REACH_WRONG_KEY */
};

/* How fast a relay can pass on a flow's rows. */
struct rate_limit {
    uint64_t direction_id;
    uint32_t bytes_per_ms;
};

enum reach_code {
    REACH_ARRIVES,
    REACH_UNKNOWN_FLOW,
    REACH_BLOCKED,
    REACH_WRONG_KEY,
    REACH_NO_FEEDBACK, /* from here on, it is not known */
    REACH_RELEASE,
    REACH_UNANSWERED,
};

/* How far the rows of a flow's direction would get. */
struct reachability {
    uint8_t code;
    uint8_t distance;            /* in links, to where that was found */
    uint32_t keys[2];            /* fingerprints of the keys where the rows arrive, or 0 */
    char node[HNC_MAX_NAME + 1]; /* that it is about, padded with zeros; "" for the sender */
};

/* A check asks for the reach, or confirms the one with this serial number. */
struct check {
    uint64_t direction_id;
    uint8_t serial; /* 0 in a question, and in a reach that needs no confirmation */
    struct reachability reach;
};

struct control_item {
    enum control_type type;
    union {
        struct ack ack;
        struct request request;
        struct notice notice;
        struct rate_limit rate;
        uint8_t closed_path;
        struct check check;
        struct {
            const uint8_t *value;
            size_t length;
        } via, question; /* see wire/via.h; and wire/question.h, for an answer too */
    };
};

/* Copies a name of at most `length` bytes, with '?' for all but plain, printable ASCII. */
void hnc_control_copy_name(char to[HNC_MAX_NAME + 1], const char *from, size_t length);

/* Returns the bytes written. */
size_t hnc_control_write(uint8_t *to, const struct control_item *item);

/* Takes the next known item from the front of the bytes. False at the end, or at a broken one. */
bool hnc_control_read(const uint8_t **from, size_t *length, struct control_item *item);

/* Writes the last two bytes of a control datagram or a HELLO. */
void hnc_control_guard(uint8_t *datagram, size_t length);

/* Mends one wrong byte in the message of either. Returns whether it changed any. */
bool hnc_control_mend(uint8_t *datagram, size_t length);

#endif
