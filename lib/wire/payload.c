#include "wire/payload.h"

#include <hnc/node.h>
#include <string.h>

/* In a record's first byte. */
enum {
    ORDERED = 0x80,
    PIECE = 0x40,
    HAS_LENGTH = 0x20,
    UNKNOWN = 0x10
};

size_t hnc_records_overhead(const struct records *records, bool piece)
{
    return (records->length ? RECORD_LENGTH_BYTES : 0) + RECORD_BYTES + (piece ? PIECE_BYTES : 0);
}

/*
 * Inserts the last record's length field. It is added only when another record follows, so a row of
 * one record needs none.
 */
static void end_last_record(struct records *records)
{
    uint8_t *rest = records->bytes + records->last + RECORD_BYTES;
    size_t length = records->length - records->last - RECORD_BYTES;
    records->bytes[records->last] |= HAS_LENGTH;
    memmove(rest + RECORD_LENGTH_BYTES, rest, length);
    put_be(rest, length, RECORD_LENGTH_BYTES);
    records->length += RECORD_LENGTH_BYTES;
}

void hnc_records_add(struct records *records, const struct record *record)
{
    if (records->length)
        end_last_record(records);
    uint8_t *to = records->bytes + records->length;
    records->last = records->length;
    put_be(to, record->channel, RECORD_BYTES);
    to[0] |= (uint8_t)((record->ordered ? ORDERED : 0) | (record->piece ? PIECE : 0));
    to += RECORD_BYTES;
    if (record->piece) {
        put_be(to, record->number, 4);
        put_be(to + 4, record->total, 2);
        put_be(to + 6, record->offset, 2);
        to += PIECE_BYTES;
    }
    if (record->length)
        memcpy(to, record->data, record->length);
    records->length = (size_t)(to - records->bytes) + record->length;
}

bool hnc_records_ordered(const uint8_t *records, size_t length)
{
    return length && records[0] & ORDERED;
}

static bool read_piece(struct record *record)
{
    if (record->length < PIECE_BYTES)
        return false;
    record->number = (uint32_t)get_be(record->data, 4);
    record->total = (uint16_t)get_be(record->data + 4, 2);
    record->offset = (uint16_t)get_be(record->data + 6, 2);
    record->data += PIECE_BYTES;
    record->length -= PIECE_BYTES;
    return record->total <= HNC_MAX_DATAGRAM && record->offset + record->length <= record->total;
}

bool hnc_records_read(const uint8_t **from, size_t *length, struct record *record)
{
    while (*length >= RECORD_BYTES) {
        const uint8_t *start = *from;
        size_t head = RECORD_BYTES + (start[0] & HAS_LENGTH ? RECORD_LENGTH_BYTES : 0);
        if (*length < head)
            return false;
        size_t size = start[0] & HAS_LENGTH
                          ? (size_t)get_be(start + RECORD_BYTES, RECORD_LENGTH_BYTES)
                          : *length - head;
        if (size > *length - head)
            return false;
        *from += head + size;
        *length -= head + size;
        uint32_t channel = get_be(start, RECORD_BYTES) & (CHANNEL_INTERNAL | HNC_MAX_CHANNEL);
        if (start[0] & UNKNOWN && (channel < CHANNEL_REQUEST || channel > CHANNEL_LOAD))
            continue;
        *record = (struct record){
            .channel = channel,
            .ordered = start[0] & ORDERED,
            .piece = start[0] & PIECE,
            .data = start + head,
            .length = size,
        };
        return !record->piece || read_piece(record);
    }
    return false;
}

/* The key binds flow, direction, stream and code; the nonce binds the rest. */
static void make_nonce(uint8_t nonce[NONCE_BYTES], uint32_t generation, unsigned index,
                       unsigned previous_k)
{
    put_be(nonce, 0, 7);
    put_be(nonce + 7, generation, 3);
    nonce[10] = (uint8_t)index;
    nonce[11] = (uint8_t)previous_k;
}

bool hnc_payload_seal(struct cipher *cipher, uint32_t generation, unsigned index,
                      unsigned previous_k, const uint8_t *plain, size_t length, uint8_t *payload)
{
    uint8_t nonce[NONCE_BYTES];
    make_nonce(nonce, generation, index, previous_k);
    payload[length + TAG_BYTES] = (uint8_t)previous_k;
    return hnc_cipher_seal(cipher, nonce, plain, length, payload);
}

size_t hnc_payload_trim(const uint8_t *payload, size_t length)
{
    while (length && !payload[length - 1])
        length--;
    return length;
}

bool hnc_payload_open(struct cipher *cipher, uint32_t generation, unsigned index,
                      const uint8_t *payload, size_t length, uint8_t *plain)
{
    uint8_t nonce[NONCE_BYTES];
    if (length < SEAL_BYTES)
        return false;
    make_nonce(nonce, generation, index, payload[length - 1]);
    return hnc_cipher_open(cipher, nonce, payload, length - SEAL_BYTES, plain);
}
