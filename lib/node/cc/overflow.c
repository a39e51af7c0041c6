#include "node/cc/overflow.h"

#define MEMORY (8 * SECOND)
#define COUNTED_BYTES (1000 * CC_PACKET)
#define PROOF_BYTES (3 * CC_PACKET)
#define PROOF_RUNS 8
#define TOLERATED_LOSS 0.03 /* beyond twice the random loss */

/* The tail of a burst is dropped, and shows as missing only once the queue has gone. */
bool hnc_overflow_is_near(struct overflow *overflow, const struct estimator *path, double target,
                          uint32_t missed)
{
    bool was_near = overflow->near;
    overflow->near =
        estimator_latest_queue(path) > 0.75 * fmax(estimator_longest_queue(path), target);
    return overflow->near || (was_near && missed);
}

/* A cumulative sum test (Page, 1954). Until much has been counted, it assumes a loss of 5%. */
bool hnc_overflow_on_ack(struct overflow *overflow, bool near, uint32_t bytes, uint32_t missed)
{
    if (!near) {
        double kept = 1 - fmin(bytes / COUNTED_BYTES, 1);
        overflow->low_bytes = kept * overflow->low_bytes + bytes;
        overflow->low_missed = kept * overflow->low_missed + missed;
        overflow->low_runs = kept * overflow->low_runs + (missed > 0);
        return false;
    }
    double random =
        (overflow->low_missed + 0.5 * CC_PACKET) / (overflow->low_bytes + 10 * CC_PACKET);
    overflow->excess = fmax(overflow->excess + missed - (2 * random + TOLERATED_LOSS) * bytes, 0);
    /* Where random losses come in runs, one run may meet a pause by chance, and proves nothing. */
    return overflow->excess > PROOF_BYTES + PROOF_RUNS * overflow_run_bytes(overflow);
}

void hnc_overflow_note(struct overflow *overflow, const struct estimator *path, uint64_t now)
{
    overflow->depth = estimator_longest_queue(path);
    overflow->at = now;
    overflow->excess = 0;
}

bool hnc_overflow_holds(const struct overflow *overflow, const struct estimator *path, uint64_t now)
{
    return now - overflow->at < MEMORY && estimator_longest_queue(path) <= 1.25 * overflow->depth;
}
