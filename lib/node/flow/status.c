#include "node/flow/status.h"

#include "node/flow/reachability.h"

#define WRONG_KEY_ROWS 3U
#define WRONG_KEY_TIME (2 * SECOND)
/* An exit reports trouble with replies for this long after sending one. */
#define REPLYING_TIME (30 * SECOND)

bool hnc_status_wrong_key(const struct direction *direction)
{
    return direction->has_sink && direction->replay.failures >= WRONG_KEY_ROWS &&
           !hnc_key_source_is_fresh(&direction->flow->settings.keys) &&
           direction->flow->context->now - direction->replay.opened_at > WRONG_KEY_TIME;
}

static bool all_down(const struct hops *hops)
{
    for (size_t i = 0; i < hops->count; i++)
        if (!status_has_failed(hop_status(hops->hop[i])))
            return false;
    return hops->count > 0;
}

/* What this node's own links and the rows of the flow show. */
static enum hnc_trouble trouble_seen(const struct flow *flow)
{
    bool is_exit = flow->directions[0].has_sink;
    if (all_down(&flow->from) || (!is_exit && all_down(&flow->to)))
        return HNC_LINKS_DOWN;
    if (hnc_status_wrong_key(&flow->directions[0]) || hnc_status_wrong_key(&flow->directions[1]))
        return HNC_WRONG_KEY;
    return HNC_FINE;
}

void hnc_status_of(const struct flow *flow, struct hnc_flow_stats *stats)
{
    static const struct {
        enum hnc_trouble trouble;
        enum hnc_doubt doubt;
    } meanings[] = {
        [REACH_UNKNOWN_FLOW].trouble = HNC_UNKNOWN_FLOW,
        [REACH_BLOCKED].trouble = HNC_BLOCKED_FURTHER,
        [REACH_WRONG_KEY].trouble = HNC_WRONG_KEY,
        [REACH_NO_FEEDBACK].doubt = HNC_DOUBT_NO_FEEDBACK,
        [REACH_RELEASE].doubt = HNC_DOUBT_RELEASE,
        [REACH_UNANSWERED].doubt = HNC_DOUBT_UNANSWERED,
    };
    const struct direction *direction = &flow->directions[flow->directions[0].has_sink];
    bool checked = !(direction->reply && flow->settings.one_way);
    struct reachability reach = checked ? hnc_reachability_of(direction) : (struct reachability){0};
    if (direction->reply && reach.code != REACH_WRONG_KEY &&
        flow->context->now - flow->sent_at > REPLYING_TIME)
        reach = (struct reachability){0};
    enum hnc_trouble seen = trouble_seen(flow);
    stats->trouble = seen == HNC_FINE ? meanings[reach.code].trouble : seen;
    stats->doubt = stats->trouble == HNC_FINE ? meanings[reach.code].doubt : HNC_NO_DOUBT;
    bool named = reach.code != REACH_ARRIVES && stats->trouble == meanings[reach.code].trouble;
    hnc_control_copy_name(stats->node, reach.node, named ? HNC_MAX_NAME : 0);
}

static enum hnc_trouble trouble_of(const struct flow *flow)
{
    struct hnc_flow_stats stats;
    hnc_status_of(flow, &stats);
    return stats.trouble;
}

static void tell_change(struct flow *flow)
{
    enum hnc_trouble trouble = trouble_of(flow);
    if (trouble != flow->told && flow->handle != HNC_NONE && !flow->context->configuring) {
        flow->told = trouble;
        hnc_context_tell(flow->context, HNC_EVENT_FLOW_TROUBLE, HNC_NONE, flow->handle, trouble);
    }
}

static void on_timer(struct timer *timer)
{
    struct flow *flow = OWNER(timer, struct flow, timer);
    hnc_timer_by(&flow->context->timers, timer, hnc_reachability_service(flow));
    /* Do not report HNC_LINKS_DOWN for an idle flow, since the links' own events already say so. */
    if (flow->told != HNC_FINE || trouble_of(flow) != HNC_LINKS_DOWN)
        tell_change(flow);
}

void hnc_status_init(struct flow *flow)
{
    flow->timer.fire = on_timer;
}

void hnc_status_on_change(struct flow *flow)
{
    hnc_timer_by(&flow->context->timers, &flow->timer, flow->context->now);
}

void hnc_status_on_news(struct peer *peer)
{
    LIST_EACH (at, &peer->hops) {
        struct hop *hop = OWNER(at, struct hop, in_peer);
        hnc_reachability_on_news(hop);
        hnc_status_on_change(hop->direction->flow);
    }
}

void hnc_status_receive(struct peer *peer, const struct control_item *item)
{
    struct flow *flow = hnc_reachability_receive(peer, item);
    if (flow)
        hnc_status_on_change(flow);
}

void hnc_status_review(struct direction *direction, struct hop *input)
{
    tell_change(direction->flow);
    if (input)
        hnc_reachability_notify(direction, input, hnc_status_wrong_key(direction));
}

void hnc_status_unknown_flow(struct peer *peer, uint64_t direction_id)
{
    peer->stats.unknown_flow_rows++;
    if (!hnc_reachability_refuse(peer, direction_id))
        return;
    const struct flow *flow = hnc_flow_find(peer->context->flows, direction_id >> 1);
    hnc_context_tell(peer->context, HNC_EVENT_UNKNOWN_FLOW, peer->handle,
                     flow ? flow->handle : HNC_NONE, 0);
}
