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
    uint16_t entry;            /* the tag of the one that it answers, or ALL_ENTRIES */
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

/* Whether only this node may make the generation: a neighbour can guess its number. */
bool hnc_source_will_send(const struct direction *direction, const struct generation_key *key);

/* The most bytes of records in a row. */
size_t hnc_source_capacity(const struct direction *direction);

/* Makes a row for the hop that has been chosen. False without memory. */
bool hnc_source_seal(struct source *source, const struct hop *chosen, const uint8_t *records,
                     size_t length, uint64_t born);

/*
 * Ends the stream if its key is worn, or if the next row should begin another. The pieces of a
 * datagram have to share a stream, so it comes before each row that does not continue one.
 */
void hnc_source_renew(struct source *source, const struct direction *direction, uint64_t born);
bool hnc_source_may_renew(const struct source *source);

/* Goes on under the flow's new key from the next generation, so that order and counts are kept. */
void hnc_source_rekey(struct direction *direction);

uint64_t hnc_source_review(struct generation *generation);

/* If the generation is open, moves on from it, and adds nothing to it. */
void hnc_source_abandon(struct generation *generation);

/* Ends the open generations; with `stream`, their streams too. */
void hnc_source_close(struct direction *direction, bool stream);

#endif
