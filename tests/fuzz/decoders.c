/*
 * The decoders. Either the input spoils a genuine generation, and within a decoder's radius the
 * payloads must come back; or it makes up rows of any shape, and the decoder must survive them.
 */
#include "code/hybrid.h"
#include "code/outer.h"
#include "field/gf.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/support.h"

#include <hnc/code.h>

#define MAX_K 20U
#define MAX_R 5U
#define MAX_T 9U
#define MAX_ROWS 40U
#define MAX_PAYLOAD 128U
#define BUDGET 2000000U

struct trial {
    struct fuzz_input input;
    unsigned k, r, t;
    enum hnc_method method;
    size_t payload_bytes, row_bytes, count;
    uint8_t payloads[MAX_K][MAX_PAYLOAD];
    uint8_t rows[MAX_ROWS][HNC_MAX_ROW_BYTES];
};

static unsigned below(struct trial *trial, size_t bound)
{
    return (unsigned)(fuzz_number(&trial->input, bound > 256 ? 2 : 1) % bound);
}

static void encode(struct trial *trial, const hnc_code *code)
{
    uint64_t random = below(trial, 256);
    hnc_encoder *encoder = NULL;
    FUZZ_CHECK(hnc_encoder_new(&encoder, code, random) == HNC_OK);
    for (unsigned i = 0; i < trial->k + trial->r; i++) {
        const uint8_t *row = NULL;
        if (i >= trial->k) {
            FUZZ_CHECK(hnc_encoder_emit(encoder, (uint8_t *[]){trial->rows[i]}, 1) == HNC_OK);
            continue;
        }
        sim_fill(&random, trial->payloads[i], trial->payload_bytes);
        FUZZ_CHECK(hnc_encoder_add(encoder, trial->payloads[i], trial->payload_bytes, &row) ==
                   HNC_OK);
        memcpy(trial->rows[i], row, trial->row_bytes);
    }
    trial->count = trial->k + trial->r;
    hnc_encoder_free(encoder);
}

/* Keeps the span as it is. */
static void mix(struct trial *trial)
{
    for (unsigned steps = below(trial, 32); steps; steps--) {
        unsigned to = below(trial, trial->count);
        unsigned from = below(trial, trial->count);
        if (to != from)
            hnc_gf_mad(trial->rows[to], trial->rows[from], (uint8_t)below(trial, 256),
                       trial->row_bytes);
    }
}

/* A copy of a row with a few bytes changed. Mending it may make an inner codeword of it. */
static void forge(struct trial *trial, const hnc_code *code)
{
    uint8_t *row = trial->rows[trial->count];
    memcpy(row, trial->rows[below(trial, trial->count)], trial->row_bytes);
    trial->count++;
    for (unsigned changes = below(trial, 12); changes; changes--) {
        unsigned at = below(trial, trial->row_bytes);
        row[at] ^= (uint8_t)below(trial, 256);
    }
    if (below(trial, 2)) {
        struct hnc_erasures first = {{0}};
        hnc_erase(&first, 0, HNC_SYMBOL_BYTES * trial->t);
        hnc_code_repair(code, row, &first, NULL);
    }
}

static void spoil_columns(struct trial *trial, unsigned columns, struct hnc_erasures *erasures)
{
    while (columns--) {
        size_t at = below(trial, trial->row_bytes);
        uint64_t random = below(trial, 256);
        if (erasures)
            hnc_erase(erasures, at, 1);
        for (size_t i = 0; i < trial->count; i++)
            trial->rows[i][at] ^= (uint8_t)random_next(&random);
    }
}

static void spoil_a_generation(struct trial *trial)
{
    struct hnc_erasures erasures = {{0}};
    hnc_code *code = NULL;
    hnc_decoder *decoder = NULL;
    FUZZ_CHECK(hnc_code_new(&code, trial->k, trial->r, trial->t, trial->payload_bytes) == HNC_OK);
    trial->row_bytes = hnc_code_row_bytes(code);
    encode(trial, code);
    unsigned losses = below(trial, HNC_MIN(trial->r + 2, trial->count));
    unsigned gains = below(trial, trial->r + 2);
    unsigned errors = below(trial, trial->t / 2 + 2);
    unsigned erased = below(trial, trial->t + 2);
    mix(trial);
    trial->count -= losses;
    for (unsigned i = 0; i < gains; i++)
        forge(trial, code);
    mix(trial);
    spoil_columns(trial, errors, NULL);
    spoil_columns(trial, erased, &erasures);

    bool promised =
        losses + gains <= trial->r && 2 * errors + erased <= trial->t &&
        ((!errors && trial->method != HNC_ROWWISE) || (!gains && trial->method != HNC_INTERSECT));
    FUZZ_CHECK(hnc_decoder_new(&decoder, code, MAX_ROWS) == HNC_OK);
    for (size_t i = 0; i < trial->count; i++)
        FUZZ_CHECK(hnc_decoder_add(decoder, trial->rows[i], &erasures) == HNC_OK);
    int status =
        hnc_decoder_decode(decoder, trial->method, promised ? HNC_UNLIMITED : BUDGET, NULL);
    FUZZ_CHECK(status == HNC_OK ||
               (!promised && (status == HNC_UNDECODABLE || status == HNC_OVER_BUDGET)));
    for (unsigned i = 0; promised && i < trial->k; i++)
        FUZZ_CHECK(
            !memcmp(hnc_decoder_payload(decoder, i), trial->payloads[i], trial->payload_bytes));
    hnc_decoder_free(decoder);
    hnc_code_free(code);
}

/* On the heap and no larger than the row says, so that ASan sees any reach beyond it. */
static uint8_t *make_up_symbols(struct trial *trial, size_t length)
{
    uint8_t *bytes = sim_alloc(SYMBOL_BYTES * symbols_of(length));
    uint64_t random = below(trial, 256);
    if (random)
        sim_fill(&random, bytes, length);
    return bytes;
}

static void make_up_row(struct trial *trial, const struct inner *inner, size_t padded,
                        struct row *row)
{
    unsigned how = below(trial, 256);
    *row = (struct row){0};
    row->width = (uint16_t)(1 + below(trial, how & 1 ? ROW_MAX_WIDTH : trial->k + trial->r));
    row->length = (uint16_t)(SYMBOL_BYTES * trial->t + 1 + below(trial, how & 2 ? 1000 : padded));
    row->vector = how & 4 ? make_up_symbols(trial, row->width) : NULL;
    row->body = make_up_symbols(trial, row->length);
    if (how & 8)
        hnc_inner_protect(inner, row);
    for (unsigned i = 0; i < how >> 6; i++)
        mask_set(&row->erased, below(trial, ROW_SYMBOLS));
    struct mask positions = hnc_row_positions(row);
    row->erased = mask_and(row->erased, &positions);
}

static bool refuse(void *context __attribute__((unused)))
{
    return false;
}

static void make_up_rows(struct trial *trial)
{
    struct inner *inner = hnc_inner_make(trial->t);
    struct row rows[MAX_ROWS];
    const struct row *list[MAX_ROWS];
    uint8_t *source[MAX_K];
    struct hybrid_job job = {.inner = inner,
                             .k = trial->k,
                             .r = trial->r,
                             .rows = list,
                             .source = source,
                             .budget = BUDGET};
    FUZZ_CHECK(inner);
    job.padded = hnc_outer_padded(job.k + job.r, trial->payload_bytes);
    job.count = below(trial, MAX_ROWS + 1);
    job.accept = below(trial, 2) ? refuse : NULL;
    for (size_t i = 0; i < job.count; i++) {
        make_up_row(trial, inner, job.padded, &rows[i]);
        list[i] = &rows[i];
    }
    for (unsigned i = 0; i < job.k; i++)
        source[i] = sim_alloc(job.padded);
    int status = hnc_hybrid_decode(&job, (enum hybrid_method)trial->method);
    FUZZ_CHECK(status == HNC_UNDECODABLE || status == HNC_OVER_BUDGET ||
               (status == HNC_OK && !job.accept));
    FUZZ_CHECK(job.budget <= BUDGET);
    for (size_t i = 0; i < job.count; i++) {
        free(rows[i].vector);
        free(rows[i].body);
    }
    for (unsigned i = 0; i < job.k; i++)
        free(source[i]);
    hnc_inner_destroy(inner);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct trial trial;
    trial.input = (struct fuzz_input){data, size};
    trial.k = 1 + below(&trial, MAX_K);
    trial.r = below(&trial, MAX_R + 1);
    trial.t = below(&trial, MAX_T + 1);
    trial.payload_bytes = 1 + below(&trial, MAX_PAYLOAD);
    trial.method = (enum hnc_method)below(&trial, 3);
    if (below(&trial, 2))
        make_up_rows(&trial);
    else
        spoil_a_generation(&trial);
    return 0;
}
