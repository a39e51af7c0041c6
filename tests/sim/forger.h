/*
 * What a rogue relay does to the rows that it sends: it forges them, lies in their headers, or
 * floods. It has no I/O and no flow key. It leaves rows that travel in segments alone.
 */
#ifndef HNC_SIM_FORGER_H
#define HNC_SIM_FORGER_H

#include "tests/sim/knobs.h"
#include "tests/sim/splice.h"

enum forged_body {
    BODY_CODEWORD,
    BODY_RANDOM,
    BODY_NEAR_CODEWORD
};

/* The values of the `lie` setting. */
enum lie {
    LIE_NONE,
    LIE_WIDTH,
    LIE_CLOSED,
    LIE_GENERATION,
    LIE_R,
    LIE_T,
    LIE_LATENCY,
    LIE_SESSION,
    LIE_AGE,
    LIE_FLAGS,
    LIE_LENGTH,
    LIE_ANY
};

#define FORGER_GENERATIONS 256U

struct forger {
    struct knobs knobs; /* the "rogue" ones, which may be changed at any time */
    struct splice *splice;
    uint64_t rows, forged, lies, flooded;
    uint64_t random;
    struct inner *inner;
    struct quota {
        struct generation_key key;
        unsigned seen, forged;
    } quotas[FORGER_GENERATIONS];
};

/* Takes over the splice. */
struct forger *forger_new(struct splice *splice, const struct knobs *knobs, uint64_t seed);
void forger_free(struct forger *forger);

/* Takes a datagram from the sender. Those from the receiver go to splice_back(). */
void forger_take(struct forger *forger, const uint8_t *datagram, size_t length);

#endif
