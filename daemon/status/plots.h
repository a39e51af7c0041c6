/* The last minutes of each peer and of the whole node, for the plots of the status page. */
#ifndef HNCD_PLOTS_H
#define HNCD_PLOTS_H

#include "daemon/base/failure.h"
#include "daemon/base/text.h"
#include "daemon/status/status.h"

#define PLOT_SAMPLES 150

/* Private. Starts zeroed, and holds nothing while the config has no metrics listener. */
struct plots {
    struct plot *current, *next; /* one for each peer, and then the node's */
    size_t count, next_count;
    uint64_t taken; /* samples so far */
    uint64_t times[PLOT_SAMPLES];
};

/* A peer keeps its past across a reload. Prepare before `conf` is in force. */
bool plots_prepare(struct plots *plots, const struct status *status, const struct conf *conf,
                   struct failure *failure);
void plots_finish(struct plots *plots, bool commit);

/* Once a second. */
void plots_tick(struct plots *plots, const struct status *status);

/* Adds an array for each series to an open JSON object. A `peer` of HNC_NONE is the whole node. */
void plots_json(const struct plots *plots, struct text *json, size_t peer);

#endif
