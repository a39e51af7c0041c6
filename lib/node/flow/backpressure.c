#include "node/flow/backpressure.h"

#include "node/flow/reachability.h"

#define WANTED_WAIT (6.0 * MS)
#define WANTED_BYTES 3000.0 /* on a slow link */
#define MEASURING_TIME (30.0 * MS)
#define ACTIVE_TIME (1 * SECOND) /* after the last backlog */
#define CAP_LIFE (150 * MS)      /* and a round trip */
#define BURST_TIME (3.0 * MS)
#define LEAST_RATE 0.004

struct totals {
    size_t backlog;
    uint64_t sent;
    double capacity;
    double wait; /* that is wanted */
    bool any;
};

double hnc_backpressure_rate(const struct hop *hop)
{
    double rate = hnc_bond_rate(hop->peer);
    return hop->peer->context->now < hop->cap.until ? fmin(rate, hop->cap.rate) : rate;
}

/* A peer's furthest path is used only when the wait for its nearest is longer than this. */
static double further_delay(const struct peer *peer)
{
    double nearest = hnc_cc_rtt(&peer->path->cc);
    return peer->paths->count > 1 ? fmax((double)hnc_bond_rtt(peer) - nearest, 0) / 2 : 0;
}

/* Outputs that share the rows add up. Of those that each carry all, the fastest sets the pace. */
static struct totals add_outputs(const struct direction *direction)
{
    struct totals totals = {.wait = WANTED_WAIT};
    bool spread = direction_is_spread(direction);
    for (size_t i = 0; i < direction->outputs->count; i++) {
        const struct hop *hop = direction->outputs->hop[i];
        const struct queue *queue = &hop->queue;
        totals.sent =
            spread ? totals.sent + queue->fresh_sent : HNC_MAX(totals.sent, queue->fresh_sent);
        if (!peer_can_send(hop->peer) || hnc_reachability_blocks(hop))
            continue;
        if (!spread && totals.any && queue->fresh_bytes >= totals.backlog)
            continue;
        totals.backlog = queue->fresh_bytes + (spread ? totals.backlog : 0);
        totals.capacity = hnc_backpressure_rate(hop) + (spread ? totals.capacity : 0);
        totals.wait = fmax(totals.wait, WANTED_WAIT + further_delay(hop->peer));
        totals.any = true;
    }
    return totals;
}

static bool is_held_back(const struct direction *direction, uint64_t now)
{
    for (size_t i = 0; i < direction->outputs->count; i++) {
        const struct queue *queue = &direction->outputs->hop[i]->queue;
        if (queue->fresh_bytes && (double)(now - queue->backlog_since) > WANTED_WAIT)
            return true;
    }
    return false;
}

void hnc_backpressure_review(struct direction *direction, struct hop *input)
{
    struct outflow *outflow = &direction->outflow;
    uint64_t now = direction->flow->context->now;
    if (direction->has_sink || !peer_has_feature(input->peer, FEATURE_RATE))
        return;
    struct totals totals = add_outputs(direction);
    double time = (double)(now - outflow->at);
    if (time > 0) {
        double rate = (double)(totals.sent - HNC_MIN(outflow->sent, totals.sent)) / time;
        outflow->rate += (rate - outflow->rate) * fmin(time / MEASURING_TIME, 1);
        outflow->sent = totals.sent;
        outflow->at = now;
    }
    bool held_back = totals.backlog && is_held_back(direction, now);
    if (held_back && (double)totals.backlog > WANTED_BYTES)
        outflow->backlog_at = now;
    if (!totals.any || now - outflow->backlog_at > ACTIVE_TIME)
        return;

    /*
     * Correct the backlog over two round trips. Faster steering would overshoot, since a limit
     * takes a round trip to have an effect.
     */
    double rate = held_back ? outflow->rate : fmax(1.25 * outflow->rate, totals.capacity);
    double wanted = fmax(rate * totals.wait, WANTED_BYTES);
    rate +=
        (wanted - (double)totals.backlog) / (2 * (double)peer_rtt(input->peer) + MEASURING_TIME);
    /*
     * Never limit an input to less than its share of the outflow. Only an arriving row triggers a
     * review, so a halted input would stay halted until its cap lapsed. The floor also keeps an
     * input that ignores its limit from starving the others.
     */
    rate = fmax(rate, outflow->rate / (double)HNC_MAX(direction->inputs->count, 2U));
    struct control_item item = {.type = CONTROL_RATE};
    item.rate.direction_id = direction_id_of(direction);
    item.rate.bytes_per_ms = (uint32_t)fmin(fmax(rate * MS, 0), UINT32_MAX);
    hnc_control_add(input->peer, &item);
}

void hnc_backpressure_receive(struct peer *peer, const struct rate_limit *limit)
{
    struct hop *hop = hnc_flow_output(peer, limit->direction_id);
    if (!hop)
        return;
    hop->cap.rate = fmax((double)limit->bytes_per_ms / MS, LEAST_RATE);
    hop->cap.until = peer->context->now + CAP_LIFE + peer_rtt(peer);
}

bool hnc_backpressure_allows(struct hop *hop, uint64_t *when)
{
    struct rate_cap *cap = &hop->cap;
    uint64_t now = hop->peer->context->now;
    if (now >= cap->until) {
        cap->bucket.tokens = 0;
        return true;
    }
    if (bucket_fill(&cap->bucket, now, cap->rate, cap->rate * BURST_TIME))
        return true;
    *when = earlier(*when, earlier(bucket_ready(&cap->bucket, cap->rate), cap->until));
    return false;
}
