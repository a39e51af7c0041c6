/* When a packet may leave. Rates are for a microsecond, and a `limit` of 0 is none. */
#ifndef HNC_NODE_CC_PACER_H
#define HNC_NODE_CC_PACER_H

#include "util/rate.h"

#include <stddef.h>

struct pacer {
    struct bucket bytes, repairs;
    size_t since_row; /* bytes of other packets that were charged since the last row */
    bool limited;     /* when it was last asked */
};

/* How many rows of this size may leave now. If none, `*when` is lowered to when one may. */
unsigned hnc_pacer_rows(struct pacer *pacer, double limit, size_t bytes, uint64_t now,
                        uint64_t *when);
unsigned hnc_pacer_repairs(struct pacer *pacer, double rate, uint64_t now, uint64_t *when);

/* Control messages go before rows, but they too keep to the limit. */
bool hnc_pacer_control(struct pacer *pacer, double limit, uint64_t now);

/* A large probe may take the place of the next row. */
bool hnc_pacer_probe(struct pacer *pacer, double limit, size_t mtu, uint64_t now);

static inline void pacer_on_sent(struct pacer *pacer, size_t bytes)
{
    pacer->bytes.tokens -= (double)bytes;
    pacer->since_row = 0;
}

/*
 * Charges for a packet that is no row and did not wait for the pacer. Together such packets delay
 * the next row by the time of one `mtu` at most, so they cannot shut rows out.
 */
void hnc_pacer_on_unpaced(struct pacer *pacer, size_t bytes, size_t mtu);

static inline void pacer_on_repairs(struct pacer *pacer, unsigned rows)
{
    pacer->repairs.tokens -= rows;
}

#endif
