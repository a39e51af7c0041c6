/* Whether what is sent on a path is known to arrive, and if not, whether anything comes back. */
#ifndef HNC_NODE_RECOVERY_LIVENESS_H
#define HNC_NODE_RECOVERY_LIVENESS_H

#include "util/bytes.h"
#include "util/rate.h"

/* An ack that takes longer may have waited in a stalled queue, and is old news. */
#define MOST_ACK_TIME (500 * MS)

/* All zeros is a path on which nothing has happened. */
struct liveness {
    uint64_t confirmed_at;     /* the neighbour last showed that it hears this side */
    uint64_t unanswered_since; /* since when an ack has been owed, or 0 */
    uint64_t asked_number;     /* of the last packet that asked for one */
    uint64_t met_at;           /* the neighbour's running session was accepted */
    uint64_t stalled_below;    /* the highest packet that has come while an ack was overdue */
    uint64_t heard_at;
    uint64_t heard_since; /* since when packets have come without a confirmation, or 0 */
};

/* A packet has left that asks for an ack. */
static inline void liveness_on_asked(struct liveness *liveness, uint64_t number, uint64_t now)
{
    liveness->asked_number = number;
    if (!liveness->unanswered_since)
        liveness->unanswered_since = now;
}

/* The neighbour heard this side at the time `at`, and has acknowledged up to `largest_acked`. */
void hnc_liveness_confirm(struct liveness *liveness, uint64_t largest_acked, uint64_t at);

/* An ack has come for a packet that left at `sent_at`, after `delay` at the neighbour. */
void hnc_liveness_on_ack(struct liveness *liveness, uint64_t largest_acked, uint64_t sent_at,
                         uint64_t delay, uint64_t now);

void hnc_liveness_on_session(struct liveness *liveness, uint64_t now);

/* For how long the running session has owed an ack. */
static inline uint64_t liveness_owed(const struct liveness *liveness, uint64_t now)
{
    uint64_t since = liveness->unanswered_since;
    return since ? now - HNC_MAX(since, liveness->met_at) : 0;
}

/*
 * Records a new packet from the neighbour. Packets within `memory` of each other count as one
 * period of being heard.
 */
void hnc_liveness_on_heard(struct liveness *liveness, uint64_t memory, uint64_t now);

/* Until when the path is up. An idle one owes nothing, and so stays up. */
uint64_t hnc_liveness_up_until(const struct liveness *liveness, uint64_t rtt);
void hnc_liveness_on_down(struct liveness *liveness, uint64_t now);

/* Of a path that is down: until when the neighbour counts as heard. */
uint64_t hnc_liveness_heard_until(const struct liveness *liveness, uint64_t memory);

/* For a path that is down: when to stop sending to a learned address. */
uint64_t hnc_liveness_abandon_at(const struct liveness *liveness);

#endif
