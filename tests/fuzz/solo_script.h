/*
 * How the parties react to the node's packets. Each neighbour also answers for the nodes beyond it,
 * so handshakes, diagnoses and speed tests go on without help from the input.
 */
#ifndef HNC_FUZZ_SOLO_SCRIPT_H
#define HNC_FUZZ_SOLO_SCRIPT_H

/* Runs the node and lets the parties react, for at most so many round trips of 1 ms. */
void script_play(unsigned round_trips);

#endif
