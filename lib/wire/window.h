/*
 * Which sequence numbers of a link have arrived. It rejects replays, and supplies the runs for
 * acks.
 */
#ifndef HNC_WIRE_WINDOW_H
#define HNC_WIRE_WINDOW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define WINDOW_BITS 8192U

struct window {
    uint64_t first; /* nothing below it is taken */
    uint64_t top;
    uint64_t bits[WINDOW_BITS / 64];
};

/* Starts with `sequence` as the first and only arrival. */
void hnc_window_start(struct window *window, uint64_t sequence);

bool hnc_window_is_new(const struct window *window, uint64_t sequence);

/* `sequence` is new. */
void hnc_window_mark(struct window *window, uint64_t sequence);

/* Writes at most `room` runs from `top` down to `bottom`, and returns how many. */
size_t hnc_window_runs(const struct window *window, uint64_t top, uint64_t bottom, uint8_t *runs,
                       size_t room);

#endif
