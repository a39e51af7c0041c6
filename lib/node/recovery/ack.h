/* When to acknowledge the packets that arrive on a path, and which. */
#ifndef HNC_NODE_RECOVERY_ACK_H
#define HNC_NODE_RECOVERY_ACK_H

#include "node/recovery/loss_stats.h"
#include "wire/control.h"
#include "wire/window.h"

#define ACK_HISTORY 32U
#define ACK_TELLINGS 6U /* how many acks should cover each packet */

/* All zeros is a path on which nothing has arrived. */
struct acks {
    uint64_t due; /* 0 if none is */
    uint64_t sent_at, largest_at;
    uint64_t elicited_at; /* when the neighbour last asked for one */
    uint64_t largest[ACK_HISTORY];
    /* For each of the last acks, the lowest packet that came out of order before it. */
    uint64_t late[ACK_TELLINGS];
    uint64_t untold, bottom; /* the late packets that the last ack did not reach, or 0 */
    unsigned count, further, gaps, repeats;
    double usual_gaps;
    uint64_t spacing;                        /* between small packets, that the way out can bear */
    uint64_t own_spacing, slack;             /* that of these acks; and how late one may be */
    uint64_t counted, count_until, count_at; /* for the loss statistics */
};

/* Starts afresh, on the window of a new session. */
void hnc_acks_start(struct acks *acks, const struct window *window, uint64_t now);

/* Adds the packets that have had time to arrive to `in`. Returns how many of them are lost. */
uint64_t hnc_acks_count_loss(struct acks *acks, const struct window *window, struct loss_stats *in,
                             uint64_t now);

/* Schedules an ack for a packet. Call before the packet is marked in the window. */
void hnc_acks_on_packet(struct acks *acks, const struct window *window, const struct frame *frame,
                        bool feedback, uint64_t now);

/*
 * Adapts the time between acks to the queue on their way out. Call before each hnc_acks_write().
 * Acks obey no window, so nothing else keeps them from filling a thin link. `rate` is that of
 * all that the path sends, in bytes a microsecond.
 */
void hnc_acks_thin(struct acks *acks, double queue, double rtt, double rate, uint64_t now);

/* Writes an ack of at most `room` bytes, and returns its length. */
size_t hnc_acks_write(struct acks *acks, const struct window *window, unsigned key_phase,
                      uint64_t now, uint8_t *to, size_t room);

/*
 * Writes a further ack, for late packets that the last had no room to reach. Returns 0 if none is
 * left.
 */
size_t hnc_acks_write_further(struct acks *acks, const struct window *window, unsigned key_phase,
                              uint64_t now, uint8_t *to, size_t room);

/*
 * Schedules repeats of the ack just sent, up to `copies` in all. The last ack of a burst has no
 * later one to cover its loss.
 */
void hnc_acks_repeat(struct acks *acks, unsigned copies, uint64_t now);

#endif
