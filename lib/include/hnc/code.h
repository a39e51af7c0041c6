/*
 * The hybrid code on its own, for programs that bring their own transport.
 *
 * A generation is k payloads. An encoder makes rows of them, recoders mix rows on the way, and a
 * decoder gets the payloads back from any k independent rows. It also corrects r dimensions lost or
 * gained, out of the k + r that are sent, and in each row 2 * symbol errors + symbol erasures <= t.
 *
 * Rows may lie at any address. An hnc_inner or an hnc_code is read-only, and threads may share it;
 * everything else is for one thread at a time. Each _new() leaves NULL behind if it fails, and each
 * _free() takes NULL.
 */
#ifndef HNC_CODE_H
#define HNC_CODE_H

#include <hnc/common.h>

HNC_BEGIN

#define HNC_SYMBOL_BYTES 8
#define HNC_MAX_ROW_BYTES 2040
#define HNC_MAX_DECODER_ROWS 512
#define HNC_UNLIMITED UINT64_MAX

/* Symbol i of a row or a block is its bytes 8i to 8i + 7, and has bit i % 8 of bits[i / 8]. */
struct hnc_erasures {
    uint8_t bits[32];
};

/* What was corrected. */
struct hnc_report {
    unsigned dimension_losses, dimension_gains, symbol_errors, symbol_erasures;
};

/* Marks every symbol that these bytes touch. HNC_INVALID if they pass HNC_MAX_ROW_BYTES. */
HNC_API int hnc_erase(struct hnc_erasures *erasures, size_t offset, size_t length);

/* Below, `erasures` may be NULL for none, and `report` may be NULL. */

/* The inner code alone. A block is 8 * t bytes of parity, then data; HNC_MAX_ROW_BYTES at most. */
typedef struct hnc_inner hnc_inner;

/* t is at most 128. */
HNC_API int hnc_inner_new(hnc_inner **inner, unsigned t);
HNC_API void hnc_inner_free(hnc_inner *inner);

/* Writes the parity. `length` includes it. */
HNC_API int hnc_inner_encode(const hnc_inner *inner, uint8_t *block, size_t length);

/* Corrects a block in place, or returns HNC_UNDECODABLE and leaves it as it was. */
HNC_API int hnc_inner_decode(const hnc_inner *inner, uint8_t *block, size_t length,
                             const struct hnc_erasures *erasures, struct hnc_report *report);

/* The shape of a generation. It must outlive the encoders, recoders and decoders made from it. */
typedef struct hnc_code hnc_code;

/*
 * HNC_INVALID unless k >= 1, r <= 32, k + r <= 255, t <= 128, payload_bytes >= 1, and a row comes
 * to HNC_MAX_ROW_BYTES or less.
 */
HNC_API int hnc_code_new(hnc_code **code, unsigned k, unsigned r, unsigned t, size_t payload_bytes);
HNC_API void hnc_code_free(hnc_code *code);

/* The size of every row of this code. */
HNC_API size_t hnc_code_row_bytes(const hnc_code *code);

/* hnc_inner_decode() for a row: what a relay does that would rather not pass damage on. */
HNC_API int hnc_code_repair(const hnc_code *code, uint8_t *row, const struct hnc_erasures *erasures,
                            struct hnc_report *report);

typedef struct hnc_encoder hnc_encoder;

/* Random coefficients follow from `seed`. Give each encoder and recoder of a network its own. */
HNC_API int hnc_encoder_new(hnc_encoder **encoder, const hnc_code *code, uint64_t seed);
HNC_API void hnc_encoder_free(hnc_encoder *encoder);

/* Starts the next generation. */
HNC_API void hnc_encoder_reset(hnc_encoder *encoder);

/*
 * Takes the next of the k payloads, and pads it with zeros to payload_bytes. `*row` is its source
 * row, which is lent until the next reset.
 */
HNC_API int hnc_encoder_add(hnc_encoder *encoder, const uint8_t *payload, size_t length,
                            const uint8_t **row);

/*
 * Writes repair rows, which cost less when made together. Before the last payload, they are random
 * combinations of the rows so far. After it, the first r are the parity rows, and any k of the
 * source rows and the first 256 - k repair rows are independent; later ones are random again.
 */
HNC_API int hnc_encoder_emit(hnc_encoder *encoder, uint8_t *const *rows, size_t count);

typedef struct hnc_recoder hnc_recoder;

HNC_API int hnc_recoder_new(hnc_recoder **recoder, const hnc_code *code, uint64_t seed);
HNC_API void hnc_recoder_free(hnc_recoder *recoder);
HNC_API void hnc_recoder_reset(hnc_recoder *recoder);

/*
 * Copies a row, unchecked. Returns 1 if it is kept, and 0 if it adds nothing. Up to r rows that
 * contradict earlier ones are kept too, since they may be the genuine ones. HNC_UNDECODABLE if it
 * is refused because the rows would have more than t erased symbols between them.
 */
HNC_API int hnc_recoder_add(hnc_recoder *recoder, const uint8_t *row,
                            const struct hnc_erasures *erasures);

/* Writes random combinations, and the erasures that they all have. HNC_INVALID with no row kept. */
HNC_API int hnc_recoder_emit(hnc_recoder *recoder, uint8_t *const *rows, size_t count,
                             struct hnc_erasures *erasures);

typedef struct hnc_decoder hnc_decoder;

enum hnc_method {
    HNC_INTERSECT = 0, /* dimension losses and gains, with symbol erasures */
    HNC_ROWWISE = 1,   /* dimension losses, with symbol errors and erasures */
    HNC_JOINT = 2,     /* all four at once */
};

/* It has room for `rows` rows: from k to HNC_MAX_DECODER_ROWS. */
HNC_API int hnc_decoder_new(hnc_decoder **decoder, const hnc_code *code, size_t rows);
HNC_API void hnc_decoder_free(hnc_decoder *decoder);
HNC_API void hnc_decoder_reset(hnc_decoder *decoder);

/* Copies a row. HNC_NO_MEMORY if there is no room left. */
HNC_API int hnc_decoder_add(hnc_decoder *decoder, const uint8_t *row,
                            const struct hnc_erasures *erasures);

/*
 * Decodes from the rows so far. After HNC_UNDECODABLE or HNC_OVER_BUDGET they are all still there:
 * add more, or try another method. `budget` limits the work beyond plain elimination, in
 * multiply-adds of bytes, roughly. Give HNC_JOINT a finite one, such as 1e9: on hopeless rows it
 * tries every set of t / 2 symbols. Past the code's radius the answer may be wrong, so authenticate
 * payloads that matter.
 */
HNC_API int hnc_decoder_decode(hnc_decoder *decoder, enum hnc_method method, uint64_t budget,
                               struct hnc_report *report);

/*
 * The payload_bytes of payload `index`, lent until the next decode or reset. NULL unless the last
 * decode succeeded and the index is below k.
 */
HNC_API const uint8_t *hnc_decoder_payload(const hnc_decoder *decoder, unsigned index);

HNC_END
#endif
