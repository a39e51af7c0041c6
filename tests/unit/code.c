/* The public coding API, as a program outside the tree would use it. */
#include "tests/unit/plain_rows.h"

#include <hnc/code.h>

#define MAX_ROWS 320U

struct shape {
    unsigned k, r, t;
    size_t bytes;
};

/* Every m, both ways of making syndromes, and rows shorter than a vector. */
static const struct shape shapes[] = {
    {1, 0, 0, 1},   {1, 2, 1, 9},     {3, 2, 2, 40},    {8, 3, 4, 333},   {14, 3, 2, 100},
    {32, 0, 2, 64}, {32, 2, 2, 1200}, {32, 2, 0, 1989}, {60, 4, 16, 700}, {253, 2, 3, 255},
};

/* One generation on its way. */
static struct trial {
    uint64_t seed;
    struct shape shape;
    hnc_code *code;
    hnc_encoder *encoder;
    hnc_recoder *recoder;
    hnc_decoder *decoder;
    size_t row_bytes;
    uint8_t *payload[255];  /* padded with zeros */
    uint8_t *row[MAX_ROWS]; /* k source rows, then repair rows */
} trial;

static void encode(unsigned repair)
{
    hnc_encoder_reset(trial.encoder);
    hnc_recoder_reset(trial.recoder);
    hnc_decoder_reset(trial.decoder);
    for (unsigned i = 0; i < trial.shape.k; i++) {
        const uint8_t *row = NULL;
        size_t length = i % 3 ? trial.shape.bytes : pick(&trial.seed, 0, trial.shape.bytes);
        memset(trial.payload[i], 0, trial.shape.bytes);
        fill(&trial.seed, trial.payload[i], length);
        assert_int_equal(hnc_encoder_add(trial.encoder, trial.payload[i], length, &row), HNC_OK);
        memcpy(trial.row[i], row, trial.row_bytes);
    }
    unsigned early = pick(&trial.seed, 0, repair);
    uint8_t **rows = trial.row + trial.shape.k;
    assert_int_equal(hnc_encoder_emit(trial.encoder, rows, early), HNC_OK);
    assert_int_equal(hnc_encoder_emit(trial.encoder, rows + early, repair - early), HNC_OK);
}

static void each_shape(unsigned rounds, void (*check)(struct shape))
{
    trial.seed = rounds;
    for (size_t s = 0; s < HNC_COUNT(shapes); s++) {
        struct shape shape = trial.shape = shapes[s];
        assert_int_equal(hnc_code_new(&trial.code, shape.k, shape.r, shape.t, shape.bytes), HNC_OK);
        assert_int_equal(hnc_encoder_new(&trial.encoder, trial.code, 1), HNC_OK);
        assert_int_equal(hnc_recoder_new(&trial.recoder, trial.code, 2), HNC_OK);
        assert_int_equal(hnc_decoder_new(&trial.decoder, trial.code, MAX_ROWS), HNC_OK);
        trial.row_bytes = hnc_code_row_bytes(trial.code);
        for (size_t i = 0; i < HNC_COUNT(trial.payload); i++)
            trial.payload[i] = random_block(&trial.seed, shape.bytes);
        for (size_t i = 0; i < MAX_ROWS; i++)
            trial.row[i] = random_block(&trial.seed, trial.row_bytes);
        for (unsigned n = 0; n <= rounds / (1 + shape.k / 16); n++)
            check(shape);
        for (size_t i = 0; i < HNC_COUNT(trial.payload); i++)
            free(trial.payload[i]);
        for (size_t i = 0; i < MAX_ROWS; i++)
            free(trial.row[i]);
        hnc_decoder_free(trial.decoder);
        hnc_recoder_free(trial.recoder);
        hnc_encoder_free(trial.encoder);
        hnc_code_free(trial.code);
    }
}

static void shuffle(unsigned count)
{
    for (unsigned i = count; i > 1; i--) {
        unsigned other = pick(&trial.seed, 0, i - 1);
        uint8_t *row = trial.row[other];
        trial.row[other] = trial.row[i - 1];
        trial.row[i - 1] = row;
    }
}

static void receive(unsigned first, unsigned end, const struct hnc_erasures *erasures)
{
    for (unsigned i = first; i < end; i++)
        assert_int_equal(hnc_decoder_add(trial.decoder, trial.row[i], erasures), HNC_OK);
}

static struct hnc_report decode(enum hnc_method method, uint64_t budget)
{
    struct hnc_report report;
    assert_int_equal(hnc_decoder_decode(trial.decoder, method, budget, &report), HNC_OK);
    for (unsigned i = 0; i < trial.shape.k; i++)
        assert_memory_equal(hnc_decoder_payload(trial.decoder, i), trial.payload[i],
                            trial.shape.bytes);
    assert_null(hnc_decoder_payload(trial.decoder, trial.shape.k));
    return report;
}

static void assert_undecodable(enum hnc_method method)
{
    assert_int_equal(hnc_decoder_decode(trial.decoder, method, HNC_UNLIMITED, NULL),
                     HNC_UNDECODABLE);
    assert_null(hnc_decoder_payload(trial.decoder, 0));
}

/* Replaces the first `from` rows with `to` combinations, and returns how many were kept. */
static unsigned recode(unsigned from, unsigned to)
{
    unsigned kept = 0;
    hnc_recoder_reset(trial.recoder);
    for (unsigned i = 0; i < from; i++) {
        int result = hnc_recoder_add(trial.recoder, trial.row[i], NULL);
        assert_in_range(result, 0, 1);
        kept += (unsigned)result;
    }
    assert_int_equal(hnc_recoder_emit(trial.recoder, trial.row, to, NULL), HNC_OK);
    return kept;
}

static size_t vector_bytes(void)
{
    return (size_t)8 * symbols_of(trial.shape.k + trial.shape.r);
}

static size_t payload_at(void)
{
    return vector_bytes() + (size_t)8 * trial.shape.t;
}

static void check_codewords(struct shape shape)
{
    encode(shape.r + 4);
    assert_memory_equal(trial.row[0] + payload_at(), trial.payload[0], shape.bytes);
    for (unsigned i = shape.k - 1; i < shape.k + shape.r + 4; i++) {
        struct row row = {.vector = trial.row[i], .body = trial.row[i] + vector_bytes()};
        row.width = (uint16_t)(shape.k + shape.r);
        row.length = (uint16_t)(trial.row_bytes - vector_bytes());
        struct word word = word_of(&row);
        for (unsigned j = 0; j < shape.t; j++)
            for (unsigned lane = 0; lane < SYMBOL_BYTES; lane++)
                assert_int_equal(plain_syndrome(&word, j, lane), 0);
    }
}

static void rows_are_inner_codewords(void **state)
{
    (void)state;
    each_shape(1, check_codewords);
}

static void check_any_k(struct shape shape)
{
    unsigned repair = HNC_MIN(256 - shape.k, 30);
    encode(repair);
    shuffle(shape.k + repair);
    receive(0, shape.k - 1, NULL);
    assert_undecodable(HNC_JOINT);
    receive(shape.k - 1, shape.k, NULL);
    for (enum hnc_method method = HNC_INTERSECT; method <= HNC_JOINT; method++)
        assert_int_equal(decode(method, HNC_UNLIMITED).dimension_losses, shape.r);
}

static void any_k_rows_of_the_encoder_decode(void **state)
{
    (void)state;
    each_shape(20, check_any_k);
}

/* A budget of 0 leaves nothing but elimination. */
static void check_cheap(struct shape shape)
{
    encode(shape.r + 16);
    receive(0, shape.k, NULL);
    assert_int_equal(decode(HNC_JOINT, 0).dimension_losses, shape.r);

    hnc_decoder_reset(trial.decoder);
    shuffle(shape.k + shape.r + 16);
    receive(0, shape.k + shape.r + 3, NULL);
    for (enum hnc_method method = HNC_INTERSECT; method <= HNC_JOINT; method++) {
        struct hnc_report report = decode(method, 0);
        assert_memory_equal(&report, &(struct hnc_report){0}, sizeof(report));
    }
}

static void elimination_needs_no_budget(void **state)
{
    (void)state;
    each_shape(20, check_cheap);
}

static void check_early_repair(struct shape shape)
{
    const uint8_t *row = NULL;
    encode(0);
    hnc_encoder_reset(trial.encoder);
    assert_int_equal(hnc_encoder_emit(trial.encoder, trial.row, 1), HNC_INVALID);
    for (unsigned i = 0; i < shape.k; i++) {
        hnc_encoder_add(trial.encoder, trial.payload[i], shape.bytes, &row);
        if (i + 1 < shape.k)
            assert_int_equal(hnc_encoder_emit(trial.encoder, &trial.row[i], 1), HNC_OK);
    }
    assert_int_equal(hnc_encoder_add(trial.encoder, trial.payload[0], 1, &row), HNC_INVALID);
    receive(0, shape.k, NULL);
    decode(HNC_JOINT, 0);
}

static void repair_rows_may_precede_the_last_payload(void **state)
{
    (void)state;
    each_shape(2, check_early_repair);
}

static void check_relays(struct shape shape)
{
    unsigned width = shape.k + shape.r;
    encode(shape.r + 8);
    shuffle(width + 8);
    assert_int_equal(recode(width + 3, width + 4), width);
    assert_int_equal(recode(width + 4, width + 4), width);
    receive(0, width + 4, NULL);
    assert_int_equal(decode(HNC_INTERSECT, 0).dimension_losses, 0);
}

static void relays_keep_the_subspace(void **state)
{
    (void)state;
    each_shape(10, check_relays);
}

/* Makes a row an inner codeword with the same vector and another payload. */
static void forge(uint8_t *row)
{
    struct hnc_erasures parity = {{0}};
    row[payload_at() + pick(&trial.seed, 0, trial.shape.bytes - 1)] ^= 1;
    fill(&trial.seed, row + payload_at(), trial.shape.bytes / 2);
    hnc_erase(&parity, vector_bytes(), (size_t)8 * trial.shape.t);
    assert_int_equal(hnc_code_repair(trial.code, row, &parity, NULL), HNC_OK);
}

/* The forged rows come first, so each genuine one looks as if it adds nothing. */
static void check_forgery(struct shape shape)
{
    unsigned width = shape.k + shape.r;
    encode(shape.r);
    shuffle(width);
    for (unsigned i = 0; i < shape.r; i++) {
        memcpy(trial.row[width + 2 * i], trial.row[i], trial.row_bytes);
        memcpy(trial.row[width + 2 * i + 1], trial.row[i], trial.row_bytes);
        forge(trial.row[i]);
    }
    unsigned count = width + 2 * shape.r;
    if (pick(&trial.seed, 0, 1)) {
        assert_int_equal(recode(count, count + 3), width + shape.r);
        count += 3;
    }
    receive(0, count, NULL);
    assert_int_equal(decode(HNC_INTERSECT, HNC_UNLIMITED).dimension_gains, shape.r);
    assert_int_equal(decode(HNC_JOINT, HNC_UNLIMITED).dimension_gains, shape.r);
}

static void forged_rows_are_corrected(void **state)
{
    (void)state;
    each_shape(10, check_forgery);
}

/* One dimension to spare detects a forged row, and cannot correct it. */
static void check_detection(struct shape shape)
{
    if (!shape.r || shape.k < 3)
        return;
    unsigned repair = HNC_MIN(256 - shape.k, shape.r + 3);
    encode(repair);
    shuffle(shape.k + (pick(&trial.seed, 0, 1) ? repair : 1));
    forge(trial.row[pick(&trial.seed, 0, shape.k)]);
    receive(0, shape.k + 1, NULL);
    assert_undecodable(HNC_INTERSECT);
}

static void elimination_passes_no_contradiction(void **state)
{
    (void)state;
    each_shape(30, check_detection);
}

static void check_erasures(struct shape shape)
{
    unsigned width = shape.k + shape.r;
    struct hnc_erasures erasures;
    encode(shape.r);
    for (unsigned i = 0; i <= width; i++) {
        /* Row 0 loses t symbols, from its vector on. The last offer would make it one more. */
        size_t first = i ? shape.t : 0;
        size_t symbols = i ? i == width : shape.t;
        uint8_t *row = trial.row[i % width];
        erasures = (struct hnc_erasures){{0}};
        assert_int_equal(hnc_erase(&erasures, 8 * first, 8 * symbols), HNC_OK);
        fill(&trial.seed, row + 8 * first, 8 * symbols);
        int result = hnc_recoder_add(trial.recoder, row, &erasures);
        assert_true(i == width ? result == HNC_UNDECODABLE : result >= 0);
    }
    assert_int_equal(hnc_recoder_emit(trial.recoder, trial.row, width + 3, &erasures), HNC_OK);
    receive(0, width + 3, &erasures);
    for (enum hnc_method method = HNC_INTERSECT; method <= HNC_JOINT; method++)
        assert_int_equal(decode(method, HNC_UNLIMITED).symbol_erasures > 0, shape.t > 0);
}

static void erasures_pass_through_a_relay(void **state)
{
    (void)state;
    each_shape(5, check_erasures);
}

static void check_errors(struct shape shape)
{
    if (shape.t < 2)
        return;
    unsigned width = shape.k + shape.r;
    encode(shape.r);
    for (unsigned i = 0; i < width; i++)
        trial.row[i][payload_at() + pick(&trial.seed, 0, shape.bytes - 1)] ^= 0x5a;
    receive(shape.r, width, NULL);
    assert_undecodable(HNC_INTERSECT);
    assert_true(decode(HNC_ROWWISE, HNC_UNLIMITED).symbol_errors > 0);
    assert_int_equal(decode(HNC_JOINT, HNC_UNLIMITED).dimension_losses, shape.r);

    struct hnc_report report;
    assert_int_equal(hnc_code_repair(trial.code, trial.row[0], NULL, &report), HNC_OK);
    assert_int_equal(report.symbol_errors, 1);
    assert_memory_equal(trial.row[0] + payload_at(), trial.payload[0], shape.bytes);
}

static void wrong_bytes_are_corrected(void **state)
{
    (void)state;
    each_shape(5, check_errors);
}

static void the_inner_code_stands_alone(void **state)
{
    (void)state;
    uint64_t seed = 3;
    for (unsigned t = 1; t <= 128; t += 1 + t / 4) {
        hnc_inner *inner = NULL;
        struct hnc_erasures erasures = {{0}};
        struct hnc_report report;
        uint8_t sent[HNC_MAX_ROW_BYTES];
        size_t length = t % 2 ? pick(&seed, 8 * t + 9, sizeof(sent)) : sizeof(sent);
        uint8_t *block = random_block(&seed, length);
        assert_int_equal(hnc_inner_new(&inner, t), HNC_OK);
        assert_int_equal(hnc_inner_encode(inner, block, 8 * t - 1), HNC_INVALID);
        assert_int_equal(hnc_inner_encode(inner, block, length), HNC_OK);
        memcpy(sent, block, length);

        size_t erased = t - t / 3 * 2;
        fill(&seed, block, 8 * erased);
        hnc_erase(&erasures, 7, 8 * erased - 7);
        for (size_t i = 0; i < t / 3; i++)
            block[length - 1 - 8 * i] ^= 0x81;
        assert_int_equal(hnc_inner_decode(inner, block, length, &erasures, &report), HNC_OK);
        assert_memory_equal(block, sent, length);
        assert_int_equal(report.symbol_errors, t / 3);
        assert_int_equal(report.symbol_erasures, erased);

        hnc_erase(&erasures, 0, 8 * t + 1);
        assert_int_equal(hnc_inner_decode(inner, block, length, &erasures, NULL), HNC_UNDECODABLE);
        hnc_inner_free(inner);
        free(block);
    }
}

static void bad_arguments_are_refused(void **state)
{
    (void)state;
    static const struct shape bad[] = {
        {0, 2, 2, 100}, {254, 2, 2, 100}, {8, 33, 2, 100},     {8, 2, 129, 100},
        {32, 2, 2, 0},  {32, 2, 2, 1939}, {8, 2, 2, SIZE_MAX}, {UINT32_MAX, 2, 2, 100},
    };
    hnc_code *code = NULL;
    hnc_inner *inner = NULL;
    hnc_decoder *decoder = NULL;
    hnc_recoder *recoder = NULL;
    uint8_t row[HNC_MAX_ROW_BYTES] = {0};
    for (size_t i = 0; i < HNC_COUNT(bad); i++)
        assert_int_equal(hnc_code_new(&code, bad[i].k, bad[i].r, bad[i].t, bad[i].bytes),
                         HNC_INVALID);
    assert_int_equal(hnc_inner_new(&inner, 129), HNC_INVALID);
    assert_int_equal(hnc_erase(&(struct hnc_erasures){{0}}, 2040, 1), HNC_INVALID);
    assert_int_equal(hnc_erase(&(struct hnc_erasures){{0}}, 8, SIZE_MAX), HNC_INVALID);

    assert_int_equal(hnc_code_new(&code, 1, 2, 2, 100), HNC_OK);
    assert_int_equal(hnc_decoder_new(&decoder, code, 0), HNC_INVALID);
    assert_int_equal(hnc_decoder_new(&decoder, code, HNC_MAX_DECODER_ROWS + 1), HNC_INVALID);
    assert_int_equal(hnc_decoder_new(&decoder, code, 1), HNC_OK);
    assert_int_equal(hnc_decoder_add(decoder, row, NULL), HNC_OK);
    assert_int_equal(hnc_decoder_add(decoder, row, NULL), HNC_NO_MEMORY);
    assert_int_equal(hnc_decoder_decode(decoder, HNC_JOINT + 1, 0, NULL), HNC_INVALID);
    assert_int_equal(hnc_decoder_decode(decoder, HNC_JOINT, HNC_UNLIMITED, NULL), HNC_UNDECODABLE);
    assert_int_equal(hnc_recoder_new(&recoder, code, 1), HNC_OK);
    assert_int_equal(hnc_recoder_add(recoder, row, NULL), 0);
    assert_int_equal(hnc_recoder_emit(recoder, NULL, 0, NULL), HNC_INVALID);
    hnc_recoder_free(recoder);
    hnc_decoder_free(decoder);
    hnc_code_free(code);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_are_inner_codewords),
        cmocka_unit_test(any_k_rows_of_the_encoder_decode),
        cmocka_unit_test(elimination_needs_no_budget),
        cmocka_unit_test(repair_rows_may_precede_the_last_payload),
        cmocka_unit_test(relays_keep_the_subspace),
        cmocka_unit_test(forged_rows_are_corrected),
        cmocka_unit_test(elimination_passes_no_contradiction),
        cmocka_unit_test(erasures_pass_through_a_relay),
        cmocka_unit_test(wrong_bytes_are_corrected),
        cmocka_unit_test(the_inner_code_stands_alone),
        cmocka_unit_test(bad_arguments_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
