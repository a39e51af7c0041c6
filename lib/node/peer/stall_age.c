#include "node/peer/stall_age.h"

/* A stall makes the round trip look long, and a lossy path needs many tries. */
static uint64_t patience_of(const struct path *path)
{
    uint64_t timeout = HNC_MIN(hnc_sent_timeout(&path->sent, URGENCY_LAZY),
                               2 * (uint64_t)hnc_cc_rtt(&path->cc) + BUSY_KEEPALIVE);
    return timeout +
           hnc_loss_stats_most_timeouts(&path->in, &path->out) * ack_interval(URGENCY_LAZY);
}

uint64_t hnc_stall_age_on_packet(struct path *path, uint64_t number)
{
    uint64_t now = path_now(path);
    /* Most packets come well within any patience, which is not worth working out for them. */
    bool recent = liveness_owed(&path->liveness, now) <=
                  (uint64_t)hnc_cc_rtt(&path->cc) + ack_interval(URGENCY_LAZY);
    uint64_t stall_age = hnc_liveness_stall_age(&path->liveness, number,
                                                recent ? HNC_NEVER : patience_of(path), now);
    return stall_age && !path_is_up(path) ? HNC_NEVER : stall_age;
}
