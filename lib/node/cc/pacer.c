#include "node/cc/pacer.h"

#include "wire/rows.h"

#include <hnc/node.h>

#define BURST_TIME (3.0 * MS)
#define REPAIR_BURST 8.0
#define REPAIR_BURST_TIME (2.0 * MS)

static bool fill(struct pacer *pacer, double limit, uint64_t now)
{
    /* What was sent without a limit is no debt: at a low one it would take seconds to pay. */
    if (!pacer->limited)
        pacer->bytes.tokens = 0;
    pacer->limited = limit > 0;
    return !pacer->limited || bucket_fill(&pacer->bytes, now, limit, limit * BURST_TIME);
}

unsigned hnc_pacer_rows(struct pacer *pacer, double limit, size_t bytes, uint64_t now,
                        uint64_t *when)
{
    if (!fill(pacer, limit, now)) {
        *when = earlier(*when, bucket_ready(&pacer->bytes, limit));
        return 0;
    }
    return limit > 0 ? 1 + (unsigned)fmin(pacer->bytes.tokens / (double)bytes, HNC_MAX_ROWS)
                     : HNC_MAX_ROWS;
}

unsigned hnc_pacer_repairs(struct pacer *pacer, double rate, uint64_t now, uint64_t *when)
{
    struct bucket *bucket = &pacer->repairs;
    if (bucket_fill(bucket, now, rate, fmax(REPAIR_BURST, rate * REPAIR_BURST_TIME)))
        return (unsigned)ceil(bucket->tokens);
    /* Waking for each row would cost more than the row. */
    *when = earlier(*when, HNC_MAX(bucket_ready(bucket, rate), now + MS / 2));
    return 0;
}

bool hnc_pacer_control(struct pacer *pacer, double limit, uint64_t now)
{
    /* Rows stop at a debt of one row, and so leave room for this. */
    return fill(pacer, limit, now) || pacer->bytes.tokens > -2.0 * CONTENT_MAX_BYTES;
}

bool hnc_pacer_probe(struct pacer *pacer, double limit, size_t mtu, uint64_t now)
{
    return fill(pacer, limit, now) || pacer->bytes.tokens > -(double)mtu;
}

void hnc_pacer_on_unpaced(struct pacer *pacer, size_t bytes, size_t mtu)
{
    double spare = fmin((double)bytes, fmax(pacer->bytes.tokens, 0));
    size_t debt = pacer->since_row < mtu ? bytes - (size_t)spare : 0;
    pacer->since_row += debt;
    pacer->bytes.tokens -= spare + (double)debt;
}
