/* The last minutes of each peer and of the whole node, for the plots of the status page. */
#ifndef HNCD_PLOTS_H
#define HNCD_PLOTS_H

#include "daemon/base/text.h"
#include "daemon/status/status.h"

#define PLOT_SAMPLES 150

/* Private. Starts zeroed, and holds nothing while the config has no metrics listener. */
struct plots {
    struct plot *node; /* each peer holds its own */
    uint64_t taken;    /* samples so far */
    uint64_t times[PLOT_SAMPLES];
};

/* Frees the node's plot and those of the peers. */
void plots_clear(struct plots *plots, const struct status *status);

/* Once a second. */
void plots_tick(struct plots *plots, const struct status *status);

/* Adds an array for each series to an open JSON object. A `peer` of NULL is the whole node. */
void plots_json(const struct plots *plots, struct text *json, const struct daemon_peer *peer);

#endif
