/*
 * The live network of the wire fuzzers: entry, relay and exit, with replies. The input's first
 * bytes choose its settings and the direction of a link to meddle with; the rest is steps.
 */
#ifndef HNC_FUZZ_NETWORK_H
#define HNC_FUZZ_NETWORK_H

#include "tests/fuzz/fuzz.h"
#include "tests/sim/traffic.h"

struct network {
    struct fuzz_input input;
    struct sim *sim;
    struct sim_source *source;
    struct sim_end *end;
    unsigned steps;
};

/* Nothing has run yet. */
void network_open(struct network *network, const uint8_t *data, size_t size);

/* Sends some traffic and lets some time pass. False when the input is used up. */
bool network_step(struct network *network);

/* Changes a few bytes, and perhaps the length, which may grow up to `room`. */
size_t network_patch(struct network *network, uint8_t *bytes, size_t length, size_t room);

/* Lets timers run out, and aborts if any node did what it never may. */
void network_close(struct network *network);

/* Random inputs, which as lists of steps already reach far. */
void network_seed(void);

#endif
