/* The loss that is left after repair, over the last seconds. */
#ifndef HNC_NODE_RECOVERY_RESIDUAL_H
#define HNC_NODE_RECOVERY_RESIDUAL_H

#include "util/rate.h"

/* All zeros has seen no rows. */
struct residual {
    struct rate due, lost;
};

void hnc_residual_add(struct residual *residual, unsigned due, unsigned arrived, uint64_t now);

/* From 0 to 1, or negative if there have been no rows. */
double hnc_residual_loss(const struct residual *residual, uint64_t now);

#endif
