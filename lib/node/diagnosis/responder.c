#include "node/diagnosis/responder.h"

#include "node/flow/entries.h"
#include "node/session/identity.h"

/* The share of this node's time that the tests of one asker may take. */
#define SHARE 0.2
#define MOST_TIME (300.0 * SECOND)

static void on_timer(struct timer *timer)
{
    struct responder *responder = OWNER(timer, struct responder, timer);
    struct context *context = responder->load.direction->flow->context;
    if (context->now < responder->until)
        hnc_timer_by(&context->timers, timer, responder->until);
    else
        hnc_responder_end(responder);
}

/*
 * Extends the test's lease, and charges the added time to the asker. False if the asker's time is
 * spent.
 */
static bool pay(struct responder *responder, struct flow *flow)
{
    uint64_t now = flow->context->now;
    struct bucket *left =
        flow->settings.remote_end ? &flow->settings.remote_end->test_time : &flow->test_time;
    if (!bucket_fill(left, now, SHARE, MOST_TIME))
        return false;
    left->tokens -= (double)(now + TEST_LEASE - HNC_MAX(responder->until, now));
    responder->until = now + TEST_LEASE;
    responder->timer.fire = on_timer;
    hnc_timer_by(&flow->context->timers, &responder->timer, responder->until);
    return true;
}

/*
 * Starts or continues a test, unless this node is busy. `asker` has the request's test id, and the
 * direction for replies.
 */
static enum speed_report admit(struct responder *responder, const struct load *asker, bool busy)
{
    struct flow *flow = asker->direction->flow;
    struct load *load = &responder->load;
    bool running = load->direction == asker->direction && load->test == asker->test &&
                   flow->context->now < responder->until;
    if (!running && (busy || responder_is_busy(responder, flow->context->now)))
        return REPORT_BUSY;
    if (!running) {
        hnc_responder_end(responder);
        hnc_load_begin(load, asker->direction, asker->entry, asker->test);
    }
    load->entry = asker->entry;
    if (pay(responder, flow))
        return REPORT_READY;
    hnc_responder_end(responder);
    return REPORT_SPENT;
}

void hnc_responder_end(struct responder *responder)
{
    if (responder->load.direction)
        hnc_timer_cancel(&responder->load.direction->flow->context->timers, &responder->timer);
    hnc_load_end(&responder->load);
    responder->until = 0;
    responder->ended = false;
}

void hnc_responder_on_request(struct responder *responder, struct direction *direction,
                              uint64_t stream_id, const struct speed_message *request, bool busy)
{
    struct flow *flow = direction->flow;
    struct direction *back = &flow->directions[!direction->reply];
    uint64_t id = flow->context->identity->id;
    if (!back->has_source || !may_test_from(direction) || (request->node && request->node != id))
        return;
    bool single = flow->settings.remote_end || hnc_entries_is_single(flow);
    struct load asker;
    hnc_load_begin(&asker, back, single ? ALL_ENTRIES : entry_tag(stream_id), request->test);
    flow_keep(flow);
    struct speed_message report = {.node = id, .echo = request->clock};
    report.code = (uint8_t)(request->node ? admit(responder, &asker, busy) : REPORT_READY);
    if (!request->node || report.code != REPORT_READY) {
        hnc_load_tell(&asker, CHANNEL_REPORT, report);
        return;
    }
    responder->ended |= request->code == REQUEST_END;
    if (hnc_load_hear(&responder->load, request) || responder->ended)
        hnc_load_send(&responder->load,
                      request->code == REQUEST_SEND && !responder->ended ? responder->until : 0);
    hnc_load_tell(&responder->load, CHANNEL_REPORT, report);
}
