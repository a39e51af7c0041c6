/*
 * A source row's payload: sealed records, the tag, and one byte that holds the previous
 * generation's k. That byte is never 0, so it also marks the end of a row that a decoder has
 * padded with zeros.
 *
 * A record is 4 bytes of flags and channel; its length (2), unless it runs to the end; for a piece
 * of a larger datagram, that datagram's number (4), length (2) and the piece's offset (2); data.
 */
#ifndef HNC_WIRE_PAYLOAD_H
#define HNC_WIRE_PAYLOAD_H

#include "wire/rows.h"

#define SEAL_BYTES (TAG_BYTES + 1U)
#define RECORD_BYTES 4U
#define RECORD_LENGTH_BYTES 2U
#define PIECE_BYTES 8U

/* A record with the unknown bit is for the node, and not for its application. See wire/speed.h. */
#define CHANNEL_INTERNAL 0x10000000U
#define CHANNEL_REQUEST (CHANNEL_INTERNAL | 1U)
#define CHANNEL_REPORT (CHANNEL_INTERNAL | 2U)
#define CHANNEL_LOAD (CHANNEL_INTERNAL | 3U)

struct record {
    uint32_t channel;
    bool ordered;
    bool piece;
    uint32_t number; /* these three, for a piece */
    uint16_t total, offset;
    const uint8_t *data;
    size_t length;
};

/* The records of a row, as they gather. */
struct records {
    uint8_t *bytes;
    size_t length;
    size_t last; /* where the last record starts */
};

/* What adding a record costs beyond its data. */
size_t hnc_records_overhead(const struct records *records, bool piece);

void hnc_records_add(struct records *records, const struct record *record);

/* Whether the first record asks for delivery in order. */
bool hnc_records_ordered(const uint8_t *records, size_t length);

/* Takes the next known record from the front of the bytes. False at the end, or a broken one. */
bool hnc_records_read(const uint8_t **from, size_t *length, struct record *record);

/* Writes length + SEAL_BYTES bytes, for the row at `index` of a generation. */
bool hnc_payload_seal(struct cipher *cipher, uint32_t generation, unsigned index,
                      unsigned previous_k, const uint8_t *plain, size_t length, uint8_t *payload);

/* The length of a payload without its padding. */
size_t hnc_payload_trim(const uint8_t *payload, size_t length);

/* `length` is trimmed. If the payload is genuine, writes length - SEAL_BYTES bytes. */
bool hnc_payload_open(struct cipher *cipher, uint32_t generation, unsigned index,
                      const uint8_t *payload, size_t length, uint8_t *plain);

#endif
