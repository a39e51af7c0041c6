#include "node/cc/overflow.h"

#define PACKET 1500.0
#define MEMORY (8 * SECOND)
#define COUNTED_BYTES (1000 * PACKET)
#define PROOF_BYTES (3 * PACKET)
#define TOLERATED_LOSS 0.03 /* beyond twice the random loss */

/* The tail of a burst is dropped, and shows as missing only once the queue has gone. */
bool hnc_overflow_is_near(struct overflow *overflow, const struct delay *delay, double target,
                          uint32_t missed)
{
    bool was_near = overflow->near;
    overflow->near = delay_queue(delay) > 0.75 * fmax(delay_longest(delay), target);
    return overflow->near || (was_near && missed);
}

/* A cumulative sum test (Page, 1954). Until much has been counted, it assumes a loss of 5%. */
bool hnc_overflow_on_ack(struct overflow *overflow, bool near, uint32_t bytes, uint32_t missed)
{
    if (!near) {
        double kept = 1 - fmin(bytes / COUNTED_BYTES, 1);
        overflow->low_bytes = kept * overflow->low_bytes + bytes;
        overflow->low_missed = kept * overflow->low_missed + missed;
        return false;
    }
    double random = (overflow->low_missed + 0.5 * PACKET) / (overflow->low_bytes + 10 * PACKET);
    overflow->excess = fmax(overflow->excess + missed - (2 * random + TOLERATED_LOSS) * bytes, 0);
    return overflow->excess > PROOF_BYTES;
}

void hnc_overflow_note(struct overflow *overflow, const struct delay *delay, uint64_t now)
{
    overflow->depth = delay_longest(delay);
    overflow->at = now;
    overflow->excess = 0;
}

bool hnc_overflow_holds(const struct overflow *overflow, const struct delay *delay, uint64_t now)
{
    return now - overflow->at < MEMORY && delay_longest(delay) <= 1.25 * overflow->depth;
}
