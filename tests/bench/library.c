/*
 * What the code costs, beside ISA-L's Reed-Solomon on the same shape.
 *
 * Times are CPU time of this thread. The contenders take turns in short rounds and each is given
 * its median, so that a change in the machine's speed reaches them all alike.
 */
#include "util/bytes.h"
#include "util/random.h"

#include <hnc/code.h>
#include <isa-l/erasure_code.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define PAYLOAD 1200
#define MAX_K 128
#define MAX_REPAIR 16
#define LOST 3
#define PATTERNS 8 /* generations that take turns, each with its own losses and coefficients */
#define ROUNDS 41
#define ROUND_US 1000.0
#define TARGET 3.0

struct shape {
    unsigned k, r, t, repair;
};

struct buffer {
    alignas(64) uint8_t at[HNC_MAX_ROW_BYTES + 72]; /* an odd number of cache lines */
};

/* What is left of a generation: rows of our code, and of Reed-Solomon by their numbers. */
struct pattern {
    unsigned lost[LOST];
    unsigned kept[MAX_K + MAX_REPAIR];
    struct buffer repair[MAX_REPAIR];
};

static struct bench {
    struct shape shape;
    hnc_code *code;
    hnc_encoder *encoder;
    hnc_recoder *recoder;
    hnc_decoder *decoder;
    struct buffer payload[MAX_K + MAX_REPAIR]; /* with Reed-Solomon's parity at the end */
    struct buffer source[MAX_K];
    struct buffer output[MAX_REPAIR];
    uint8_t *payloads[MAX_K + MAX_REPAIR];
    uint8_t *outputs[MAX_REPAIR];
    uint8_t matrix[(MAX_K + MAX_REPAIR) * MAX_K];
    alignas(64) uint8_t tables[32 * MAX_K * MAX_REPAIR];
    struct pattern patterns[PATTERNS];
    const struct pattern *pattern;
} bench;

static void require(bool good, const char *what)
{
    if (good)
        return;
    (void)fprintf(stderr, "library benchmark: %s failed\n", what);
    exit(2);
}

static void rs_encode(void)
{
    ec_encode_data(PAYLOAD, (int)bench.shape.k, (int)bench.shape.repair, bench.tables,
                   bench.payloads, bench.payloads + bench.shape.k);
}

/* As ISA-L's own example does it: invert the matrix of k survivors, and apply the lost rows. */
static void rs_decode(void)
{
    static uint8_t survivors[MAX_K * MAX_K];
    static uint8_t inverse[MAX_K * MAX_K];
    static alignas(64) uint8_t tables[32 * MAX_K * LOST];
    uint8_t wanted[LOST * MAX_K];
    uint8_t *in[MAX_K];
    size_t k = bench.shape.k;
    for (size_t i = 0; i < k; i++) {
        memcpy(survivors + i * k, bench.matrix + bench.pattern->kept[i] * k, k);
        in[i] = bench.payloads[bench.pattern->kept[i]];
    }
    require(gf_invert_matrix(survivors, inverse, (int)k) == 0, "inverting");
    for (size_t i = 0; i < LOST; i++)
        memcpy(wanted + i * k, inverse + bench.pattern->lost[i] * k, k);
    ec_init_tables((int)k, LOST, wanted, tables);
    ec_encode_data(PAYLOAD, (int)k, LOST, tables, in, bench.outputs);
}

/* The part of that which is left when the losses are known beforehand. */
static void rs_product(void)
{
    ec_encode_data(PAYLOAD, (int)bench.shape.k, LOST, bench.tables, bench.payloads, bench.outputs);
}

static void encode(void)
{
    const uint8_t *row;
    hnc_encoder_reset(bench.encoder);
    for (unsigned i = 0; i < bench.shape.k; i++)
        require(hnc_encoder_add(bench.encoder, bench.payloads[i], PAYLOAD, &row) == HNC_OK, "add");
    require(hnc_encoder_emit(bench.encoder, bench.outputs, bench.shape.repair) == HNC_OK, "emit");
}

static unsigned received(void)
{
    return bench.shape.k + bench.shape.repair - LOST;
}

static const uint8_t *received_row(unsigned i)
{
    unsigned number = bench.pattern->kept[i];
    unsigned k = bench.shape.k;
    return number < k ? bench.source[number].at : bench.pattern->repair[number - k].at;
}

static void recode(void)
{
    hnc_recoder_reset(bench.recoder);
    for (unsigned i = 0; i < received(); i++)
        require(hnc_recoder_add(bench.recoder, received_row(i), NULL) >= 0, "add");
    require(hnc_recoder_emit(bench.recoder, bench.outputs, bench.shape.repair, NULL) == HNC_OK,
            "emit");
}

static void decode(void)
{
    hnc_decoder_reset(bench.decoder);
    for (unsigned i = 0; i < received(); i++)
        require(hnc_decoder_add(bench.decoder, received_row(i), NULL) == HNC_OK, "add");
    require(hnc_decoder_decode(bench.decoder, HNC_JOINT, HNC_UNLIMITED, NULL) == HNC_OK, "decode");
}

static void make_pattern(struct pattern *pattern, uint64_t *seed)
{
    struct shape shape = bench.shape;
    uint8_t *repair[MAX_REPAIR];
    hnc_encoder_reset(bench.encoder);
    for (unsigned i = 0; i < shape.k; i++) {
        const uint8_t *row;
        require(hnc_encoder_add(bench.encoder, bench.payloads[i], PAYLOAD, &row) == HNC_OK, "add");
        memcpy(bench.source[i].at, row, hnc_code_row_bytes(bench.code));
    }
    for (unsigned i = 0; i < shape.repair; i++)
        repair[i] = pattern->repair[i].at;
    require(hnc_encoder_emit(bench.encoder, repair, shape.repair) == HNC_OK, "emit");

    for (unsigned i = 0, lost = 0; i < shape.k + shape.repair; i++) {
        if (i < shape.k && random_below(seed, shape.k - i) < LOST - lost)
            pattern->lost[lost++] = i;
        else
            pattern->kept[i - lost] = i;
    }
}

/* A fast wrong answer is worth nothing. */
static void check_pattern(void)
{
    rs_decode();
    for (unsigned i = 0; i < LOST; i++)
        require(!memcmp(bench.outputs[i], bench.payloads[bench.pattern->lost[i]], PAYLOAD),
                "comparing Reed-Solomon's payloads");
    decode();
    for (unsigned i = 0; i < bench.shape.k; i++)
        require(!memcmp(hnc_decoder_payload(bench.decoder, i), bench.payloads[i], PAYLOAD),
                "comparing payloads");
}

static void set_up(struct shape shape)
{
    uint64_t seed = 1;
    bench.shape = shape;
    require(hnc_code_new(&bench.code, shape.k, shape.r, shape.t, PAYLOAD) == HNC_OK &&
                hnc_encoder_new(&bench.encoder, bench.code, 2) == HNC_OK &&
                hnc_recoder_new(&bench.recoder, bench.code, 3) == HNC_OK &&
                hnc_decoder_new(&bench.decoder, bench.code, received()) == HNC_OK,
            "setting up");
    for (size_t i = 0; i < HNC_COUNT(bench.payloads); i++) {
        bench.payloads[i] = bench.payload[i].at;
        for (size_t j = 0; j < PAYLOAD; j++)
            bench.payloads[i][j] = (uint8_t)random_next(&seed);
    }
    for (size_t i = 0; i < MAX_REPAIR; i++)
        bench.outputs[i] = bench.output[i].at;
    gf_gen_cauchy1_matrix(bench.matrix, (int)(shape.k + shape.repair), (int)shape.k);
    ec_init_tables((int)shape.k, (int)shape.repair, bench.matrix + (size_t)shape.k * shape.k,
                   bench.tables);
    rs_encode();
    for (size_t i = 0; i < PATTERNS; i++) {
        make_pattern(&bench.patterns[i], &seed);
        bench.pattern = &bench.patterns[i];
        check_pattern();
    }
}

static void tear_down(void)
{
    hnc_decoder_free(bench.decoder);
    hnc_recoder_free(bench.recoder);
    hnc_encoder_free(bench.encoder);
    hnc_code_free(bench.code);
}

static double cpu_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static double time_each(void (*task)(void), unsigned times)
{
    double start = cpu_us();
    for (unsigned i = 0; i < times; i++) {
        bench.pattern = &bench.patterns[i % PATTERNS];
        task();
    }
    return (cpu_us() - start) / times;
}

static int by_value(const void *a, const void *b)
{
    double difference = *(const double *)a - *(const double *)b;
    return (difference > 0) - (difference < 0);
}

enum task {
    RS_ENCODE,
    RS_DECODE,
    RS_PRODUCT,
    ENCODE,
    RECODE,
    DECODE,
    TASKS
};

/* Microseconds a generation. */
static void measure(struct shape shape, double us[TASKS])
{
    static void (*const tasks[TASKS])(void) = {rs_encode, rs_decode, rs_product,
                                               encode,    recode,    decode};
    double samples[TASKS][ROUNDS];
    unsigned times[TASKS];
    set_up(shape);
    for (size_t i = 0; i < TASKS; i++)
        times[i] = PATTERNS * (1 + (unsigned)(ROUND_US / PATTERNS / time_each(tasks[i], PATTERNS)));
    for (size_t round = 0; round < ROUNDS; round++)
        for (size_t i = 0; i < TASKS; i++)
            samples[i][round] = time_each(tasks[i], times[i]);
    for (size_t i = 0; i < TASKS; i++) {
        qsort(samples[i], ROUNDS, sizeof(double), by_value);
        us[i] = samples[i][ROUNDS / 2];
    }
    tear_down();
}

static bool judge(const char *name, double ours, const char *rival, double theirs)
{
    bool met = ours <= TARGET * theirs;
    printf("| %s | %.2f | %s | %.2f | %.2f | %s |\n", name, ours, rival, theirs, ours / theirs,
           met ? "met" : "MISSED");
    return met;
}

static bool print_target(void)
{
    double us[TASKS];
    measure((struct shape){32, 2, 2, 6}, us);
    printf("k = 32, r = 2, t = 2, 6 repair rows, %d source rows lost, %d-byte payloads.\n"
           "CPU time a generation.\n\n"
           "| libhnc | µs | ISA-L Reed-Solomon | µs | ratio | at most %.0f |\n"
           "| --- | --- | --- | --- | --- | --- |\n",
           LOST, PAYLOAD, TARGET);
    bool met = judge("encode", us[ENCODE], "encode", us[RS_ENCODE]);
    met &= judge("recode", us[RECODE], "encode", us[RS_ENCODE]);
    met &= judge("decode", us[DECODE], "decode", us[RS_DECODE]);
    printf("| decode | %.2f | decode, less its inversion and tables | %.2f | %.2f | |\n",
           us[DECODE], us[RS_PRODUCT], us[DECODE] / us[RS_PRODUCT]);
    return met;
}

static void print_growth(void)
{
    static const struct shape shapes[] = {
        {8, 2, 2, 6},  {16, 2, 2, 6}, {32, 2, 2, 6},  {64, 2, 2, 6},  {128, 2, 2, 6},
        {32, 0, 2, 6}, {32, 1, 2, 6}, {32, 4, 2, 6},  {32, 2, 2, 8},  {32, 8, 2, 12},
        {32, 2, 0, 6}, {32, 2, 8, 6}, {32, 2, 16, 6}, {32, 2, 32, 6},
    };
    printf("\nHow cost grows, in µs a generation.\n\n"
           "| k | r | t | repair rows | encode | recode | decode | RS encode | RS decode |\n"
           "| --- | --- | --- | --- | --- | --- | --- | --- | --- |\n");
    for (size_t i = 0; i < HNC_COUNT(shapes); i++) {
        double us[TASKS];
        struct shape shape = shapes[i];
        measure(shape, us);
        printf("| %u | %u | %u | %u | %.1f | %.1f | %.1f | %.1f | %.1f |\n", shape.k, shape.r,
               shape.t, shape.repair, us[ENCODE], us[RECODE], us[DECODE], us[RS_ENCODE],
               us[RS_DECODE]);
    }
}

int main(int argc, char **argv)
{
    bool brief = argc == 2 && strcmp(argv[1], "--target") == 0;
    if (argc > 1 && !brief) {
        (void)fprintf(stderr, "usage: %s [--target]\n", argv[0]);
        return 2;
    }
    bool met = print_target();
    if (!brief)
        print_growth();
    return met ? 0 : 1;
}
