#include "node/peer/allowance.h"

#define LEAST_RATE (ALLOWANCE_SHARE * 4000 / SECOND) /* that share of 32 kbit/s */
#define ROUND_BYTES 1500.0                           /* any queue holds one packet */
#define FLOWS_PER_ROUND 64.0                         /* that earn as much again */
#define LEAST_RTT (10.0 * MS)                        /* a shorter one says nothing of the rate */
#define SHORT_QUEUE (10.0 * MS)                      /* halves the rate */
#define RTT_MEMORY (60.0 * SECOND)
#define BURST_BYTES 3000.0
#define BURST_TIME (50.0 * MS)

/* Returns how far the round trip is above its least, which is forgotten slowly. */
static double follow_queue(struct allowance *allowance, double rtt, uint64_t now)
{
    double kept = exp(-(double)(now - allowance->bytes.at) / RTT_MEMORY);
    double queue = allowance->least_rtt > 0 ? fmax(rtt - allowance->least_rtt, 0) * kept : 0;
    allowance->least_rtt = rtt - queue;
    return queue;
}

/*
 * A link that is not full has no known rate. It gets a fixed amount in each round trip, and less as
 * a queue builds up either way, since many links may share the line that has the queue.
 */
static double rate_for(const struct link_load *load, double queue)
{
    if (load->capacity > 0)
        return ALLOWANCE_SHARE * load->capacity;
    double round = ROUND_BYTES * (1 + load->flows / FLOWS_PER_ROUND) / (1 + queue / SHORT_QUEUE);
    return round / fmax(load->rtt, LEAST_RTT) + ALLOWANCE_SHARE * load->delivered;
}

static double depth(const struct allowance *allowance)
{
    return BURST_BYTES + allowance->rate * BURST_TIME;
}

void hnc_allowance_refill(struct allowance *allowance, const struct link_load *load, uint64_t now)
{
    allowance->rate = fmax(rate_for(load, follow_queue(allowance, load->rtt, now)), LEAST_RATE);
    bucket_fill(&allowance->bytes, now, allowance->rate, depth(allowance));
}

uint64_t hnc_allowance_ready(const struct allowance *allowance, double demand)
{
    struct bucket spare = allowance->bytes;
    spare.tokens -= depth(allowance) * demand / (demand + allowance->rate);
    return spare.tokens > 0 ? spare.at : bucket_ready(&spare, allowance->rate);
}
