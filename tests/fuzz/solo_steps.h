/* The loop of the fuzzers of one node, and the steps that they share. */
#ifndef HNC_FUZZ_SOLO_STEPS_H
#define HNC_FUZZ_SOLO_STEPS_H

#include "tests/fuzz/solo_party.h"

#define DEEP_INPUT 0xf8U /* an input whose first byte is at least this may cost more work */

struct scenario {
    void (*const *steps)(void); /* a byte of input picks one, which reads its own arguments */
    size_t step_count;
    void (*watch)(void); /* called whenever time has passed; may be NULL */
};

/* Prepares the cast, and adds random inputs to the corpus. For LLVMFuzzerInitialize(). */
void steps_init(int *argc, char ***argv);

/* Adds another. fuzz_seed() numbers its files in each source file anew, so use this one. */
void steps_seed(const uint8_t *data, size_t size);

/* Begins an input, and resets the parties. */
void steps_begin(const uint8_t *data, size_t size);

/* Starts the node, and lets its links and paths come up. */
void steps_start(const struct scenario *scenario, const struct plan *plan);

/* Takes steps until the input is used up, then lets timers run out and frees the node. */
void steps_finish(void);

/*
 * Lets time pass, and returns whether the input may cost more work. The node runs once at the end,
 * however many of its timers are due, so a long pause is as cheap as a short one.
 */
bool steps_pass(unsigned ms);

/* Each of these reads input. Parties and flows are mostly the usual ones. */
unsigned take(unsigned bytes);
unsigned take_party(void);
unsigned take_flow(void);
unsigned take_neighbour(unsigned flow); /* mostly one that the flow comes through */

/* Changes a few bytes, and perhaps the length, which may grow up to `room`. */
size_t take_patch(uint8_t *bytes, size_t length, size_t room);

/* Flips one option of a plan. */
void take_change(struct plan *plan);

void step_wait(void);
void step_send(void);    /* the node's application sends datagrams */
void step_deliver(void); /* a party sends a datagram to that application */
void step_replay(void);  /* a party sends the row of the last one again, perhaps changed */
void step_manner(void);  /* a party changes how it reacts */
void step_reload(void);
void step_restart(void); /* of a party, or of the node */

#endif
