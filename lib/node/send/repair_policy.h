/* How much repair to send, and when. send/transfer applies these rules. See docs/repair.md. */
#ifndef HNC_NODE_SEND_REPAIR_POLICY_H
#define HNC_NODE_SEND_REPAIR_POLICY_H

#include "node/peer/path.h"

#define POLICY_USUAL_GENERATION 32U
#define POLICY_LONG_GENERATION 96U
#define POLICY_MOST_REQUESTS 6U /* for one generation */

/* Some rows that a path has lost. */
struct shortfall {
    unsigned rows;
    unsigned attempt; /* how often the rows have been lost, from 1 */
    uint64_t waited;  /* since they came to this node */
    uint64_t age;     /* how late they are, over the whole path */
};

/* How long the entry keeps a generation open. */
static inline uint64_t policy_generation_time(uint64_t latency)
{
    return latency * 85 / 100;
}

/* How many times a row can be resent within `budget`. */
unsigned hnc_policy_rounds(const struct path *path, uint64_t budget);

/*
 * How long rows may accumulate before their proactive FEC is sent. 0 means until the generation
 * ends.
 */
uint64_t hnc_policy_gather_time(const struct path *path, uint64_t latency);

/* Whether the path sends any repair before a loss is reported. */
bool hnc_policy_is_proactive(const struct path *path, uint64_t latency);

/* The repair rows to send after a block of rows. `fraction` carries a part of one over. */
unsigned hnc_policy_proactive(const struct path *path, double *fraction, unsigned rows,
                              uint64_t latency);

/* The repair rows to send along with rows that are resent. */
unsigned hnc_policy_reactive(const struct path *path, const struct shortfall *lost,
                             uint64_t latency);

/* For how long after it came to this node a row is resent. */
uint64_t hnc_policy_resend_time(const struct path *path, unsigned attempt, uint64_t latency);

/* Whether the path relies on proactive FEC alone. Longer generations need less of it per row. */
bool hnc_policy_wants_long_generations(const struct path *path, uint64_t latency);

/*
 * How long a generation of IP packets may stay open. TCP takes a packet that is a quarter of a
 * round trip late for lost (RFC 8985), so on a path with room to spare, repair is sent that early.
 */
uint64_t hnc_policy_reordering_time(const struct path *path, uint64_t latency);

/* How soon to ask for an ack on a row. */
enum urgency hnc_policy_urgency(const struct path *path, uint64_t latency);

/* The most repair rows to send a microsecond. */
double hnc_policy_repair_rate(const struct path *path);

/*
 * How long a row may wait in the queue for its path. `backlog` is how long that queue has been
 * standing.
 */
uint64_t hnc_policy_queue_time(uint64_t backlog, uint64_t latency);

/* How long an exit waits for the links to repair a generation before it sends a request. */
uint64_t hnc_policy_stall_time(const struct path *path, uint64_t latency);

#endif
