/* A seeded generation, sent through the paper's channel with a chosen number of each fault. */
#ifndef TESTS_CHANNEL_H
#define TESTS_CHANNEL_H

#include "code/hybrid.h"
#include "code/outer.h"

enum forgery {
    FORGE_RANDOM,   /* random bytes */
    FORGE_CODEWORD, /* a codeword of the inner code */
    FORGE_NEAR,     /* such a codeword with a few symbols changed, as the errors change them */
    FORGE_QUIET,    /* a genuine row with one byte changed, so that only one column shows it */
    FORGE_ALIGNED,  /* each differs from a genuine row by a multiple, over F, of one payload */
    FORGE_RIVAL,    /* a row of a codeword at the least distance from the one sent */
    FORGE_OVERSIZE, /* a codeword of the inner code that is wider and longer than the generation */
    FORGERIES,
};

enum damage {
    DAMAGE_BYTE,     /* one byte of each wrong symbol, in a lane of its own choice */
    DAMAGE_ONE_LANE, /* the same, but all in one lane */
    DAMAGE_SYMBOL,   /* all eight bytes */
};

struct faults {
    unsigned k, r;
    size_t longest; /* source rows have any length up to this, and one has it */
    unsigned losses, gains, errors, erasures;
    unsigned repeats; /* rows beyond a basis */
    bool unmixed;     /* rows arrive as they were sent or forged, and whole rows are lost */
    enum forgery forgery;
    enum damage damage;
    unsigned hits; /* errors strike this many rows, which are then mixed; 0 for every row apart */
};

struct held_row {
    struct row row;
    uint8_t vector[ROW_MAX_WIDTH + 1];
    uint8_t body[ROW_BYTES];
};

struct channel {
    uint64_t seed;
    const struct inner *inner;
    struct faults faults;
    size_t padded;
    unsigned lane; /* of DAMAGE_ONE_LANE */
    struct held_row sent[OUTER_MAX_ROWS], rival[OUTER_MAX_ROWS];
    struct held_row received[HYBRID_MAX_ROWS], spare[HYBRID_MAX_ROWS];
    size_t count;
    uint8_t decoded[OUTER_MAX_ROWS][ROW_BYTES];
    struct hybrid_report report;
    uint64_t spent;
    unsigned asked; /* calls of `accept` */
};

enum outcome {
    RECOVERED,
    REFUSED,
    OVER_BUDGET,
    WRONG
};

/* Too large for the stack; free() it. */
struct channel *channel_make(uint64_t seed);

unsigned channel_pick(struct channel *channel, size_t least, size_t most);

/* Makes a row of zeros, and returns it. */
struct row *channel_blank(struct held_row *held, size_t width, size_t length);

/* Encodes a new generation to `sent`, and fills in `received`. */
void channel_send(struct channel *channel, const struct inner *inner, const struct faults *faults);

/* Replaces the received rows by as many combinations of them, with the same span. */
void channel_mix(struct channel *channel);

/* With `tagged`, the decoder may ask whether a candidate is right, as an exit asks the tags. */
enum outcome channel_decode(struct channel *channel, enum hybrid_method method, uint64_t budget,
                            bool tagged);

#endif
