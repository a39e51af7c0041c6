#include "node/flow/status.h"

#include "node/flow/reachability.h"

#include <string.h>

#define NOTICE_INTERVAL (100 * MS)
#define NOTICE_LIFE (600 * MS) /* of sending, with no further notice */
#define WRONG_KEY_ROWS 3U
#define WRONG_KEY_TIME (2 * SECOND)
#define NOTICE_SHOWN (2 * SECOND)   /* although the neighbour says that rows would arrive */
#define REPLYING_TIME (30 * SECOND) /* after a reply, in which an exit minds where replies get */

bool hnc_status_blocks(const struct hop *hop)
{
    return hop->notice && (!hop->tried_at || hop->peer->context->now - hop->tried_at <
                                                 NOTICE_LIFE + peer_rtt(hop->peer));
}

void hnc_status_on_row_sent(struct hop *hop)
{
    if (hop->notice && !hop->tried_at)
        hop->tried_at = hop->peer->context->now;
}

bool hnc_status_wrong_key(const struct direction *direction)
{
    return direction->has_sink && direction->replay.failures >= WRONG_KEY_ROWS &&
           !hnc_flow_has_new_keys(direction->flow) &&
           direction->flow->context->now - direction->replay.opened_at > WRONG_KEY_TIME;
}

/* Why rows that leave by these hops get nowhere, as a notice; 0 if some do. None goes back. */
static unsigned notice_for(const struct hops *hops, const struct peer *from)
{
    unsigned notice = NOTICE_BLOCKED;
    for (size_t i = 0; i < hops->count; i++) {
        const struct hop *hop = &hops->hop[i];
        if (hop->peer == from || !status_works(hop_status(hop)))
            continue;
        if (!hnc_status_blocks(hop))
            return 0;
        notice = hop->notice == NOTICE_BLOCKED ? notice : hop->notice;
    }
    return notice;
}

static bool all_down(const struct hops *hops)
{
    for (size_t i = 0; i < hops->count; i++)
        if (!status_has_failed(hop_status(&hops->hop[i])))
            return false;
    return hops->count > 0;
}

/* Without rows no notice lapses, so an old one gives way to what the neighbour has said since. */
static bool is_outdated(const struct hops *hops)
{
    for (size_t i = 0; i < hops->count; i++) {
        const struct hop *hop = &hops->hop[i];
        const struct reachability *reach = reachability_heard(hop);
        if (reach && reach->code == REACH_ARRIVES && hop->notice &&
            hop->peer->context->now - hop->noticed_at >= NOTICE_SHOWN)
            return true;
    }
    return false;
}

/* What this node's own links and the rows of the flow show. */
static enum hnc_trouble trouble_seen(const struct flow *flow)
{
    bool is_exit = flow->directions[0].has_sink;
    if (all_down(&flow->from) || (!is_exit && all_down(&flow->to)))
        return HNC_LINKS_DOWN;
    if (hnc_status_wrong_key(&flow->directions[0]) || hnc_status_wrong_key(&flow->directions[1]))
        return HNC_WRONG_KEY;
    unsigned notice = is_exit || is_outdated(&flow->to) ? 0 : notice_for(&flow->to, NULL);
    if (notice == NOTICE_UNKNOWN_FLOW || notice == NOTICE_WRONG_KEY)
        return notice == NOTICE_WRONG_KEY ? HNC_WRONG_KEY : HNC_UNKNOWN_FLOW;
    /* A link that has just gone silent is not yet down, and is nobody else's fault. */
    for (size_t i = 0; notice && i < flow->to.count; i++)
        if (peer_works(flow->to.hop[i].peer))
            return HNC_BLOCKED_FURTHER;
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
    bool checked = flow->timer.fire && !(direction->reply && flow->settings.one_way);
    struct reachability reach =
        checked ? hnc_reachability_of(direction, NULL) : (struct reachability){0};
    if (direction->reply && reach.code != REACH_WRONG_KEY &&
        flow->context->now - flow->sent_at > REPLYING_TIME)
        reach = (struct reachability){0};
    enum hnc_trouble seen = trouble_seen(flow);
    stats->trouble = seen == HNC_FINE ? meanings[reach.code].trouble : seen;
    stats->doubt = stats->trouble == HNC_FINE ? meanings[reach.code].doubt : HNC_NO_DOUBT;
    bool named = reach.code != REACH_ARRIVES && stats->trouble == meanings[reach.code].trouble;
    hnc_control_copy_name(stats->node, reach.node, named ? HNC_MAX_NAME : 0);
}

static void send_notice(struct peer *peer, uint64_t direction_id, unsigned code)
{
    hnc_control_add(peer, &(struct control_item){
                              .type = CONTROL_NOTICE,
                              .notice = {direction_id, (uint8_t)code},
                          });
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
    if (trouble != flow->told && flow->index != HNC_NONE && !flow->context->configuring) {
        flow->told = trouble;
        hnc_context_tell(flow->context, HNC_EVENT_FLOW_TROUBLE, HNC_NONE, flow->index, trouble);
    }
}

static void review_by(struct flow *flow, uint64_t when)
{
    if (flow->timer.fire)
        hnc_timer_by(&flow->context->timers, &flow->timer, when);
}

static void on_timer(struct timer *timer)
{
    struct flow *flow = OWNER(timer, struct flow, timer);
    review_by(flow, hnc_reachability_service(flow));
    for (size_t i = 0; i < flow->to.count; i++)
        if (flow->to.hop[i].noticed_at + NOTICE_SHOWN > flow->context->now)
            review_by(flow, flow->to.hop[i].noticed_at + NOTICE_SHOWN);
    /* While nothing is sent, the links' own events say enough of them. */
    if (flow->told != HNC_FINE || trouble_of(flow) != HNC_LINKS_DOWN)
        tell_change(flow);
}

void hnc_status_start(struct flow *flow)
{
    flow->timer.fire = on_timer;
    hnc_reachability_start(flow);
    review_by(flow, flow->context->now);
}

void hnc_status_stop(struct flow *flow)
{
    hnc_reachability_stop(flow);
    hnc_timer_cancel(&flow->context->timers, &flow->timer);
    flow->timer.fire = NULL;
}

void hnc_status_on_news(struct peer *peer)
{
    LIST_EACH (at, &peer->hops) {
        struct hop *hop = OWNER(at, struct hop, reach.in_peer);
        hnc_reachability_on_news(hop);
        review_by(hop->direction->flow, peer->context->now);
    }
}

void hnc_status_receive_check(struct peer *peer, const struct control_item *item)
{
    struct flow *flow = hnc_reachability_receive(peer, item);
    if (flow)
        review_by(flow, peer->context->now);
}

void hnc_status_review(struct direction *direction, struct hop *input)
{
    uint64_t now = direction->flow->context->now;
    tell_change(direction->flow);
    if (!input || now - input->told_at < NOTICE_INTERVAL)
        return;
    unsigned notice = hnc_status_wrong_key(direction) ? NOTICE_WRONG_KEY : 0;
    if (!direction->has_sink)
        notice = notice_for(direction->outputs, input->peer);
    if (notice) {
        input->told_at = now;
        send_notice(input->peer, direction_id_of(direction), notice);
    }
}

void hnc_status_unknown_flow(struct peer *peer, uint64_t direction_id)
{
    peer->stats.unknown_flow_rows++;
    if (!hnc_control_may_refuse(peer, direction_id, NOTICE_INTERVAL))
        return;
    send_notice(peer, direction_id, NOTICE_UNKNOWN_FLOW);
    const struct direction *direction =
        hnc_flow_direction(peer->context, direction_id & ~UINT64_C(1));
    hnc_context_tell(peer->context, HNC_EVENT_UNKNOWN_FLOW, peer->index,
                     direction ? direction->flow->index : HNC_NONE, 0);
}

void hnc_status_receive(struct peer *peer, const struct notice *notice)
{
    struct hop *hop = hnc_flow_output(peer, notice->direction_id);
    if (!hop || !notice->code)
        return;
    hop->notice = notice->code <= NOTICE_WRONG_KEY ? notice->code : NOTICE_BLOCKED;
    hop->tried_at = 0;
    hop->noticed_at = peer->context->now;
    review_by(hop->direction->flow, hop->noticed_at + NOTICE_SHOWN);
    tell_change(hop->direction->flow);
}
