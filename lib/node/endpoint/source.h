/* Where a direction starts: records become sealed rows, and rows generations. */
#ifndef HNC_NODE_ENDPOINT_SOURCE_H
#define HNC_NODE_ENDPOINT_SOURCE_H

#include "node/flow/generation.h"
#include "wire/payload.h"

#define STREAM_GENERATIONS (1U << 22) /* under one key; the 24-bit number never wraps */
#define STREAM_ROWS (1U << 27)

/* Where a direction starts. */
struct source {
    struct list in_direction;
    uint16_t entry;            /* tag of the entry that it answers, or ALL_ENTRIES */
    bool early;                /* its stream began with a row that is older than the link */
    struct cipher *cipher;     /* NULL until the next row starts a stream */
    struct generation_key key; /* of the open generation, or else of the next */
    struct generation *open;
    unsigned previous_k;
    uint32_t rows; /* of this stream */
};

void hnc_source_init(struct source *source, struct direction *direction);

/* From now on it answers this entry, in a new stream. */
void hnc_source_set_entry(struct source *source, uint16_t entry);

/*
 * Whether the key names a current or future generation of this node's own streams. Neighbours must
 * not create one, though they can guess its number.
 */
bool hnc_source_will_send(const struct direction *direction, const struct generation_key *key);

/* The most bytes of records in a row. */
size_t hnc_source_capacity(const struct direction *direction);

/* Makes a row for the hop that has been chosen. False without memory. */
bool hnc_source_seal(struct source *source, const struct hop *chosen, const uint8_t *records,
                     size_t length, uint64_t born);

/*
 * Ends the stream if its key is worn, or if the next row should begin a new one. Call before each
 * row that continues no datagram, since the pieces of a datagram must share a stream.
 */
void hnc_source_renew(struct source *source, const struct direction *direction, uint64_t born);
bool hnc_source_may_renew(const struct source *source);

/* Goes on under the flow's new key from the next generation, so that order and counts are kept. */
void hnc_source_rekey(struct direction *direction);

uint64_t hnc_source_review(struct generation *generation);

/* If the generation is open, ends it without adding parity rows. */
void hnc_source_abandon(struct generation *generation);

/* Ends the open generations; with `stream`, their streams too. */
void hnc_source_close(struct direction *direction, bool stream);

#endif
