#include "node/recovery/residual.h"

#define SLOWER 4U /* than other rates forget */

void hnc_residual_add(struct residual *residual, unsigned due, unsigned arrived, uint64_t now)
{
    rate_add(&residual->due, now / SLOWER, due);
    rate_add(&residual->lost, now / SLOWER, due > arrived ? due - arrived : 0);
}

double hnc_residual_loss(const struct residual *residual, uint64_t now)
{
    double due = rate_of(&residual->due, now / SLOWER);
    return due * RATE_MEMORY >= 1 ? rate_of(&residual->lost, now / SLOWER) / due : -1;
}
