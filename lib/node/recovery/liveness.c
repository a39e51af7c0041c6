#include "node/recovery/liveness.h"

/* A path is down when both have passed, so that under traffic either side knows within 3 s. */
#define UNCONFIRMED_TIME (2700 * MS)
#define UNANSWERED_TIME (2200 * MS)
#define MOST_UNANSWERED_TIME (4 * SECOND) /* a stall makes the round trip look long */

#define HEARING_TIME (1 * SECOND) /* longer than a handshake, in which one side hears first */
#define ABANDON_TIME (75 * SECOND)

void hnc_liveness_confirm(struct liveness *liveness, uint64_t largest_acked, uint64_t at)
{
    liveness->confirmed_at = HNC_MAX(liveness->confirmed_at, at);
    liveness->unanswered_since =
        liveness->asked_number > largest_acked ? HNC_MAX(liveness->unanswered_since, at) : 0;
    liveness->heard_since = 0;
}

void hnc_liveness_on_ack(struct liveness *liveness, uint64_t largest_acked, uint64_t sent_at,
                         uint64_t delay, uint64_t now)
{
    /*
     * Date the confirmation at most MOST_ACK_TIME after the packet left. A delay of a second may be
     * the saturated field, so then only the sending time is certain.
     */
    uint64_t at = delay < SECOND ? HNC_MIN(now - delay, sent_at + MOST_ACK_TIME) : sent_at;
    hnc_liveness_confirm(liveness, largest_acked, at);
}

void hnc_liveness_on_session(struct liveness *liveness, uint64_t now)
{
    liveness->met_at = now;
    liveness->stalled_below = 0;
}

void hnc_liveness_on_heard(struct liveness *liveness, uint64_t memory, uint64_t now)
{
    if (!liveness->heard_since || now - liveness->heard_at > memory)
        liveness->heard_since = now;
    liveness->heard_at = now;
}

uint64_t hnc_liveness_up_until(const struct liveness *liveness, uint64_t rtt)
{
    if (!liveness->confirmed_at || !liveness->unanswered_since)
        return liveness->confirmed_at ? UINT64_MAX : 0;
    return HNC_MAX(liveness->confirmed_at + UNCONFIRMED_TIME,
                   liveness->unanswered_since +
                       HNC_MAX(UNANSWERED_TIME, HNC_MIN(3 * rtt, MOST_UNANSWERED_TIME)));
}

void hnc_liveness_on_down(struct liveness *liveness, uint64_t now)
{
    if (now - liveness->heard_at > HEARING_TIME)
        liveness->heard_since = 0;
}

uint64_t hnc_liveness_heard_until(const struct liveness *liveness, uint64_t memory)
{
    bool heard =
        liveness->heard_since && liveness->heard_at - liveness->heard_since >= HEARING_TIME;
    return heard ? liveness->heard_at + memory : 0;
}

uint64_t hnc_liveness_abandon_at(const struct liveness *liveness)
{
    return HNC_MAX(liveness->unanswered_since, liveness->heard_at) + ABANDON_TIME;
}
