/* Rows that cross a link in pieces. A piece that does not come erases its own symbols, no more. */
#ifndef HNC_NODE_PEER_SEGMENTS_H
#define HNC_NODE_PEER_SEGMENTS_H

#include "node/peer/peer.h"
#include "wire/rows.h"

/* A row as it has come from a neighbour. */
struct received_row {
    struct row_header header;
    const uint8_t *content;
    const bool *missing; /* as for hnc_rows_read_content() */
    uint64_t number;     /* of its first packet */
    bool loose;
    uint64_t stall_age; /* see hnc_restart_stall_age() */
};

struct segments {
    struct list rows; /* partly reassembled */
    unsigned count;
    void (*on_row)(struct peer *peer, const struct received_row *row);
};

void hnc_segments_init(struct segments *segments,
                       void (*on_row)(struct peer *, const struct received_row *));
void hnc_segments_receive(struct peer *peer, const struct frame *frame, const uint8_t *message,
                          size_t length, uint64_t stall_age);

/* Stops waiting for the rest of old rows, and returns when to do so again. */
uint64_t hnc_segments_service(struct peer *peer);
void hnc_segments_clear(struct peer *peer);

#endif
