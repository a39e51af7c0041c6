/*
 * The messages of a speed test. They go from end to end as records on channels of their own, which
 * older releases skip. None begins as an IP packet does.
 */
#ifndef HNC_WIRE_SPEED_H
#define HNC_WIRE_SPEED_H

#include "wire/payload.h"

#define SPEED_LOAD_BYTES 5U /* and any padding */
#define SPEED_MESSAGE_BYTES 27U

enum speed_request {
    REQUEST_COUNT,
    REQUEST_SEND,
    REQUEST_END,
};

enum speed_report {
    REPORT_READY,
    REPORT_BUSY,
    REPORT_SPENT, /* the asker has had its share of time */
};

struct speed_message {
    uint8_t code; /* of one of those kinds */
    uint32_t test;
    /* A load message ends here. */
    uint64_t node;  /* the id of the end that is asked; in a request, 0 for any */
    uint32_t clock; /* the sender's, in microseconds */
    uint32_t echo;  /* in a report, the request's clock */
    uint64_t bytes; /* of load that the sender has received */
};

void hnc_speed_message_write(uint8_t to[SPEED_MESSAGE_BYTES], const struct speed_message *message);

/* False if it is too short, or on another channel. */
bool hnc_speed_message_read(uint32_t channel, const uint8_t *from, size_t length,
                            struct speed_message *message);

#endif
