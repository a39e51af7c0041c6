#include "wire/rows.h"

#include "util/random.h"

#include <hnc/node.h>
#include <string.h>

#define LENGTH_BITS 11U
#define MAX_LATENCY_CODE 0xa3U /* HNC_MAX_LATENCY_MS */

uint8_t hnc_latency_encode(unsigned ms)
{
    unsigned shift = 0;
    while (ms >> shift >= 32)
        shift++;
    return (uint8_t)(16 * shift + (ms >> shift));
}

bool hnc_key_is_valid(const struct generation_key *key)
{
    unsigned latency = key->bytes[14];
    return key_dimension_parity(key) <= HNC_MAX_DIMENSION_PARITY &&
           key_symbol_parity(key) <= HNC_MAX_SYMBOL_PARITY && latency > 0 &&
           latency <= MAX_LATENCY_CODE;
}

uint64_t hnc_key_latency(const struct generation_key *key)
{
    unsigned code = key->bytes[14];
    unsigned ms = code < 32 ? code : (16 + code % 16) << (code / 16 - 1);
    return UINT64_C(1000) * ms;
}

struct generation_key hnc_key_make(uint64_t direction_id, uint64_t stream_id, unsigned r,
                                   unsigned t, unsigned latency_ms)
{
    struct generation_key key = {{0}};
    put_be(key.bytes, direction_id, 5);
    put_be(key.bytes + 5, stream_id, 7);
    key.bytes[12] = (uint8_t)r;
    key.bytes[13] = (uint8_t)t;
    key.bytes[14] = hnc_latency_encode(latency_ms);
    return key;
}

unsigned hnc_age_encode(uint64_t age, uint64_t latency)
{
    if (age < latency)
        return (unsigned)(64 * age / latency);
    return (unsigned)HNC_MIN(56 + 8 * HNC_MIN(age, 16 * latency) / latency, AGE_MAX);
}

uint64_t hnc_age_decode(unsigned code, uint64_t latency)
{
    return code < 64 ? code * latency / 64 : (code - 56) * latency / 8;
}

void hnc_rows_write_header(uint8_t *to, const struct row_header *header)
{
    memcpy(to, header->key.bytes, GENERATION_KEY_BYTES);
    to[18] = header->width;
    to[19] = (uint8_t)(header->repaired << 7 | header->age);
    put_be(to + 20, (uint64_t)header->flags << LENGTH_BITS | header->length, 2);
}

bool hnc_rows_read_header(const uint8_t *from, struct row_header *header)
{
    uint64_t last = get_be(from + 20, 2);
    memcpy(header->key.bytes, from, GENERATION_KEY_BYTES);
    header->width = from[18];
    header->repaired = from[19] >> 7;
    header->age = from[19] & AGE_MAX;
    header->flags = (uint8_t)(last >> LENGTH_BITS);
    header->length = (uint16_t)(last % (1U << LENGTH_BITS));

    unsigned r = key_dimension_parity(&header->key);
    unsigned t = key_symbol_parity(&header->key);
    return hnc_key_is_valid(&header->key) && header->width > r &&
           header->length > SYMBOL_BYTES * t && row_fits(header->width, header->length) &&
           (header->flags & (ROW_MIXED | ROW_SEEDED)) != ROW_SEEDED;
}

static size_t erasure_bytes(const struct row_header *header)
{
    return header->flags & ROW_ERASURES ? ERASURE_BYTES : 0;
}

static size_t vector_bytes(const struct row_header *header)
{
    bool listed = (header->flags & (ROW_MIXED | ROW_SEEDED)) == ROW_MIXED;
    return listed ? (size_t)SYMBOL_BYTES * symbols_of(header->width) : 0;
}

size_t hnc_rows_lead(const struct row_header *header)
{
    return erasure_bytes(header) + vector_bytes(header);
}

static size_t head_bytes(bool segment)
{
    return segment ? SEGMENT_HEADER_BYTES : ROW_HEADER_BYTES;
}

bool hnc_rows_read_message(unsigned kind, const uint8_t *message, size_t length,
                           struct row_message *read)
{
    bool segment = kind & FRAME_SEGMENT;
    if (length < head_bytes(segment) || !hnc_rows_read_header(message, &read->header))
        return false;
    read->content = hnc_rows_lead(&read->header) + read->header.length;
    read->segment = segment ? message[ROW_HEADER_BYTES] : 0;
    read->offset = segment ? hnc_rows_segment_offset(message) : 0;
    read->bytes = message + head_bytes(segment);
    read->length = length - head_bytes(segment);
    return true;
}

bool hnc_rows_same_header(const struct row_header *a, const struct row_header *b)
{
    return !memcmp(a->key.bytes, b->key.bytes, GENERATION_KEY_BYTES) && a->width == b->width &&
           a->repaired == b->repaired && a->age == b->age && a->flags == b->flags &&
           a->length == b->length;
}

/* Pieces are of equal size, so that each one lost erases as few symbols as can be. */
struct row_cut hnc_rows_cut(const struct row_header *header, size_t room)
{
    size_t content = hnc_rows_lead(header) + header->length;
    if (ROW_HEADER_BYTES + content <= room)
        return (struct row_cut){content, content, 1};
    size_t parts = divide_up(symbols_of(content), (room - SEGMENT_HEADER_BYTES) / SYMBOL_BYTES);
    size_t piece = SYMBOL_BYTES * divide_up(symbols_of(content), parts);
    return (struct row_cut){content, piece, (unsigned)divide_up(content, piece)};
}

size_t hnc_rows_part_bytes(const struct row_cut *cut, unsigned part)
{
    return head_bytes(cut->parts > 1) + HNC_MIN(cut->piece, cut->content - part * cut->piece);
}

size_t hnc_rows_write_head(uint8_t *to, const struct row_header *header, const struct row_cut *cut,
                           unsigned part)
{
    hnc_rows_write_header(to, header);
    if (cut->parts > 1) {
        to[ROW_HEADER_BYTES] = (uint8_t)part;
        to[ROW_HEADER_BYTES + 1] = (uint8_t)(cut->piece / SYMBOL_BYTES);
    }
    return head_bytes(cut->parts > 1);
}

size_t hnc_rows_covered(unsigned kind, const uint8_t *message, size_t length)
{
    struct row_message read;
    if (!(kind & FRAME_ROW) || !(kind & FRAME_LOOSE) ||
        !hnc_rows_read_message(kind, message, length, &read))
        return length;
    size_t lead = hnc_rows_lead(&read.header);
    return length - read.length + HNC_MIN(read.length, lead - HNC_MIN(lead, read.offset));
}

void hnc_rows_write_lead(uint8_t *to, const struct row_header *header, const struct row *row)
{
    size_t vector = vector_bytes(header);
    for (size_t i = 0; i < erasure_bytes(header); i++)
        *to++ = (uint8_t)(row->erased.word[i / 8] >> (8 * (i % 8)));
    if (!vector)
        return;
    memset(to, 0, vector);
    if (row->vector)
        memcpy(to, row->vector, row->width);
    else
        to[row->width - 1] = 1;
}

static void pad_to_symbol(uint8_t *bytes, size_t length)
{
    for (size_t i = length; i % SYMBOL_BYTES; i++)
        bytes[i] = 0;
}

void hnc_rows_seeded_vector(uint8_t *vector, unsigned r, unsigned width, uint64_t sequence)
{
    memset(vector, 0, r);
    for (unsigned i = r; i < width; i++)
        vector[i] = (uint8_t)(1 + random_below(&sequence, 255));
    pad_to_symbol(vector, width);
}

/* Copies a vector or a body, whose symbol j has position first + j * step. */
static void read_symbols(uint8_t *to, const uint8_t *from, size_t length, const bool *missing,
                         int first, int step, struct mask *erased)
{
    if (!missing)
        memcpy(to, from, length);
    for (size_t at = 0; missing && at < length; at += SYMBOL_BYTES) {
        size_t size = HNC_MIN(length - at, SYMBOL_BYTES);
        int symbol = (int)(at / SYMBOL_BYTES);
        if (missing[symbol]) {
            memset(to + at, 0, size);
            mask_set(erased, (unsigned)(first + symbol * step));
        } else {
            memcpy(to + at, from + at, size);
        }
    }
    pad_to_symbol(to, length);
}

/* Positions outside the row are known to be zero, whatever the list says. */
static void read_erasures(const uint8_t *from, const struct row_header *header, struct mask *erased)
{
    unsigned vector = header->flags & ROW_MIXED ? symbols_of(header->width) : 0;
    for (unsigned at = 0; at < ROW_SYMBOLS; at++)
        if (from[at / 8] >> (at % 8) & 1 &&
            (at < symbols_of(header->length) || at >= ROW_SYMBOLS - vector))
            mask_set(erased, at);
}

bool hnc_rows_read_content(const uint8_t *content, const bool *missing,
                           const struct row_header *header, uint64_t sequence, struct row *row)
{
    size_t list = erasure_bytes(header);
    size_t lead = hnc_rows_lead(header);
    row->width = header->width;
    row->length = header->length;
    row->erased = (struct mask){{0}};
    for (size_t i = 0; missing && i < list / SYMBOL_BYTES; i++)
        if (missing[i])
            return false;
    if (list)
        read_erasures(content, header, &row->erased);
    if (!(header->flags & ROW_MIXED))
        row->vector = NULL;
    else if (header->flags & ROW_SEEDED)
        hnc_rows_seeded_vector(row->vector, key_dimension_parity(&header->key), header->width,
                               sequence);
    else
        read_symbols(row->vector, content + list, header->width,
                     missing ? missing + list / SYMBOL_BYTES : NULL, ROW_SYMBOLS - 1, -1,
                     &row->erased);
    read_symbols(row->body, content + lead, header->length,
                 missing ? missing + lead / SYMBOL_BYTES : NULL, 0, 1, &row->erased);
    return true;
}
