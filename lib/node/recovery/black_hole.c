#include "node/recovery/black_hole.h"

#define PROOF_RUNS 5U
#define PROOF_TIME (2 * SECOND)
#define RETRY_TIME (10 * SECOND)

void hnc_black_hole_on_row(struct black_hole *hole, uint64_t sent_at, bool arrived)
{
    if (arrived) {
        *hole = (struct black_hole){.arrived = sent_at};
        return;
    }
    hole->first = hole->first ? hole->first : sent_at;
    hole->last = sent_at;
    hole->in_run = true;
}

void hnc_black_hole_on_other_arrival(struct black_hole *hole)
{
    hole->runs += hole->in_run && hole->runs < PROOF_RUNS;
    hole->in_run = false;
}

void hnc_black_hole_on_failed_probes(struct black_hole *hole)
{
    hole->probed = hole->first != 0;
}

uint64_t hnc_black_hole_until(const struct black_hole *hole)
{
    bool proved = hole->runs == PROOF_RUNS && hole->last - hole->first >= PROOF_TIME;
    return proved || hole->probed ? hole->last + RETRY_TIME : 0;
}
