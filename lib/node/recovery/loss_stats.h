/* The loss and burstiness of one direction of a path, from the fate of each packet in turn. */
#ifndef HNC_NODE_RECOVERY_LOSS_STATS_H
#define HNC_NODE_RECOVERY_LOSS_STATS_H

#include <stdbool.h>
#include <stdint.h>

#define LOSS_PERIODS 20U

struct tally {
    uint32_t sent, lost, runs;
};

/* All zeros is a path on which nothing has been seen. */
struct loss_stats {
    struct tally periods[LOSS_PERIODS]; /* the latest first; it is still filling */
    struct tally total;
    uint64_t since;
    unsigned run; /* losses in a row, so far */
};

void hnc_loss_stats_add(struct loss_stats *stats, bool lost, uint64_t now);

double hnc_loss_stats_rate(const struct loss_stats *stats);

/* The loss rate to plan for: the measured rate, plus a margin that grows as the sample shrinks. */
double hnc_loss_stats_upper(const struct loss_stats *stats);

/* The mean length of a run of losses, or 0 if there was none. */
double hnc_loss_stats_burst(const struct loss_stats *stats);

/*
 * How many copies to send of an ack, and of a request. A request may get more, since it has several
 * links to cross.
 */
unsigned hnc_loss_stats_ack_copies(const struct loss_stats *out);
unsigned hnc_loss_stats_request_copies(const struct loss_stats *out);

/* After how many timeouts in a row a path is taken to have failed. */
unsigned hnc_loss_stats_most_timeouts(const struct loss_stats *in, const struct loss_stats *out);

#endif
