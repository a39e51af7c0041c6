/*
 * A row on the wire: a header, then its content, which is
 *
 *   erased positions   32 bytes, if ROW_ERASURES
 *   coding vector      `width` bytes, padded to whole symbols, if ROW_MIXED and not ROW_SEEDED
 *   body               `length` bytes: inner parity, then payload
 *
 * A segment has the same header, then its index and the symbols in each segment, then its piece.
 */
#ifndef HNC_WIRE_ROWS_H
#define HNC_WIRE_ROWS_H

#include "code/row.h"
#include "util/bytes.h"
#include "wire/frame.h"

#define GENERATION_KEY_BYTES 18U
#define ROW_HEADER_BYTES 22U
#define SEGMENT_HEADER_BYTES 24U
#define ERASURE_BYTES 32U
#define CONTENT_MAX_BYTES (ERASURE_BYTES + ROW_BYTES)
#define ROW_MESSAGE_MAX_BYTES (ROW_HEADER_BYTES + CONTENT_MAX_BYTES)
#define AGE_MAX 127U

/*
 * What names a generation everywhere. The first STREAM_BYTES name its stream, and key its cipher.
 *
 *   0   direction id 5   the flow's id, shifted left, and 1 for replies
 *   5   stream id    7   random
 *   12  r, t         1 each
 *   14  latency      1   see hnc_latency_encode()
 *   15  generation   3
 */
struct generation_key {
    uint8_t bytes[GENERATION_KEY_BYTES];
};

enum row_flag {
    ROW_MIXED = 1,    /* else the vector is the unit at index width - 1 */
    ROW_SEEDED = 2,   /* the vector follows from the sequence number: hnc_rows_seeded_vector() */
    ROW_CLOSED = 4,   /* the generation is closed, and width is k + r */
    ROW_ERASURES = 8, /* some symbols are unknown */
    ROW_SUSPECT = 16, /* it crossed a link unchecked */
};

struct row_header {
    struct generation_key key;
    uint8_t width;
    bool repaired; /* it stands in for a row that was lost on the way */
    uint8_t age;   /* time spent queued and resent: see hnc_age_encode() */
    uint8_t flags;
    uint16_t length;
};

static inline uint64_t key_direction_id(const struct generation_key *key)
{
    return get_be(key->bytes, 5);
}

static inline unsigned key_dimension_parity(const struct generation_key *key)
{
    return key->bytes[12];
}

static inline unsigned key_symbol_parity(const struct generation_key *key)
{
    return key->bytes[13];
}

static inline uint32_t key_generation(const struct generation_key *key)
{
    return (uint32_t)get_be(key->bytes + STREAM_BYTES, 3);
}

static inline void key_set_generation(struct generation_key *key, uint32_t generation)
{
    put_be(key->bytes + STREAM_BYTES, generation, 3);
}

/* The generation number is left at 0. */
struct generation_key hnc_key_make(uint64_t direction_id, uint64_t stream_id, unsigned r,
                                   unsigned t, unsigned latency_ms);

/* Whether its code and latency are in range. */
bool hnc_key_is_valid(const struct generation_key *key);

/* In microseconds. */
uint64_t hnc_key_latency(const struct generation_key *key);

/* Four bits of exponent and four of mantissa; it rounds down, by less than 6%. */
uint8_t hnc_latency_encode(unsigned ms);

/* Sixty-fourths of the latency budget up to the whole, then eighths. Both round down. */
unsigned hnc_age_encode(uint64_t age, uint64_t latency);
uint64_t hnc_age_decode(unsigned code, uint64_t latency);

void hnc_rows_write_header(uint8_t *to, const struct row_header *header);

/* Returns whether ROW_HEADER_BYTES bytes describe a row that can exist. */
bool hnc_rows_read_header(const uint8_t *from, struct row_header *header);

/* The bytes of content before the body. A loose tag covers these too. */
size_t hnc_rows_lead(const struct row_header *header);

/* Where in the row's content the piece of a segment starts. `message` has the segment's header. */
static inline size_t hnc_rows_segment_offset(const uint8_t *message)
{
    return (size_t)message[ROW_HEADER_BYTES] * message[ROW_HEADER_BYTES + 1] * SYMBOL_BYTES;
}

/* A message that holds a row, or one segment of a row. */
struct row_message {
    struct row_header header;
    size_t content;   /* bytes, of the whole row */
    unsigned segment; /* its index, or 0 */
    size_t offset;    /* of `bytes` in the content */
    const uint8_t *bytes;
    size_t length; /* of `bytes`, which may be too few or too many */
};

/* `kind` is the frame's. Returns whether the message begins with a header that can exist. */
bool hnc_rows_read_message(unsigned kind, const uint8_t *message, size_t length,
                           struct row_message *read);

bool hnc_rows_same_header(const struct row_header *a, const struct row_header *b);

/* How a row's content is cut into the pieces of segments. With one part, the row goes whole. */
struct row_cut {
    size_t content, piece;
    unsigned parts;
};

/* `room` is for one message. */
struct row_cut hnc_rows_cut(const struct row_header *header, size_t room);

/* The length of the message of one part. */
size_t hnc_rows_part_bytes(const struct row_cut *cut, unsigned part);

/* Writes what comes before the content in that message, and returns its length. */
size_t hnc_rows_write_head(uint8_t *to, const struct row_header *header, const struct row_cut *cut,
                           unsigned part);

/* How much of a message of this kind the tag covers. A loose one leaves out the row's body. */
size_t hnc_rows_covered(unsigned kind, const uint8_t *message, size_t length);

/* Writes hnc_rows_lead() bytes. */
void hnc_rows_write_lead(uint8_t *to, const struct row_header *header, const struct row *row);

/* Zeros for the r parity rows, then coefficients that are never 0, padded to whole symbols. */
void hnc_rows_seeded_vector(uint8_t *vector, unsigned r, unsigned width, uint64_t sequence);

/*
 * Makes a row of content. row->vector and row->body point at room for whole symbols. `sequence` is
 * that of the first datagram. `missing` lists the symbols of content that never came, and may be
 * NULL; they are not read. Returns false if the list of erased positions is among them.
 */
bool hnc_rows_read_content(const uint8_t *content, const bool *missing,
                           const struct row_header *header, uint64_t sequence, struct row *row);

#endif
