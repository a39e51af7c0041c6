#include "node/endpoint/request.h"

#include "node/endpoint/sink.h"
#include "node/endpoint/source.h"
#include "node/flow/status.h"
#include "node/send/block_repair.h"
#include "node/send/repair_policy.h"

#include <string.h>

#define REQUEST_WORK 3e6 /* so that made-up generations buy few requests */

static void count_one(struct requests *requests)
{
    requests->count = (uint8_t)HNC_MIN(requests->count + 1, UINT8_MAX);
}

static void ask_upstream(struct generation *generation, const struct peer *except, unsigned missing,
                         bool tainted)
{
    const struct hops *inputs = generation->direction->inputs;
    unsigned rank = generation->buffer ? generation->buffer->span.rank : 0;
    struct control_item item = {.type = CONTROL_REQUEST};
    item.request = (struct request){generation->key, (uint8_t)rank, (uint8_t)missing, tainted};
    for (size_t i = 0; i < inputs->count; i++) {
        struct peer *peer = inputs->hop[i]->peer;
        if (peer != except && peer->settings.feedback && peer_is_linked(peer))
            hnc_control_add(peer, &item);
    }
    struct requests *requests = &generation->requests;
    count_one(requests);
    requests->at = generation_context(generation)->now;
    requests->missing = (uint8_t)missing;
    requests->tainted = tainted;
}

/*
 * Returns the generation's request counters, reset if it has a new row buffer or has been proven
 * since. Earlier requests may have been made only to use up its allowance.
 */
static struct requests *requests_of(struct generation *generation)
{
    struct requests *requests = &generation->requests;
    uint16_t stage = (uint16_t)(2 * generation->buffers + generation_is_proven(generation));
    if (stage != requests->stage) {
        requests->stage = stage;
        requests->own = 0;
        memset(requests->passed, 0, sizeof requests->passed);
    }
    return requests;
}

/*
 * Forwards a request upstream. Each output has its own allowance, and a recent request suppresses
 * this one only if it asked for at least as much.
 */
static void pass_on(struct generation *generation, size_t output, const struct request *request)
{
    const struct row_buffer *buffer = generation->buffer;
    struct requests *requests = requests_of(generation);
    if (requests->passed[output] >= POLICY_MOST_REQUESTS ||
        (buffer && generation->full && !request->tainted))
        return;
    unsigned missing = request->missing;
    if (buffer && generation->closed && !request->tainted)
        missing = HNC_MIN(missing, generation_extent(generation) - buffer->span.rank);
    if (generation_context(generation)->now - requests->at < generation->latency / 8 &&
        missing <= requests->missing && request->tainted <= requests->tainted)
        return;
    if (!buffer)
        hnc_generation_reopen(generation);
    requests->passed[output]++;
    ask_upstream(generation, generation->direction->outputs->hop[output]->peer, missing,
                 request->tainted);
}

bool hnc_request_receive(struct peer *peer, const struct request *request)
{
    struct context *context = peer->context;
    const struct hop *hop = hnc_flow_output(peer, key_direction_id(&request->key));
    if (!hop || !hnc_key_is_valid(&request->key) || !peer_may(peer, BUDGET_WORK))
        return false;
    struct generation *generation = hnc_generation_find(context, &request->key);
    /*
     * Requests for generations never held here may use only the top half of the budget. A relay
     * forwards made-up requests too, and they must leave room for its real ones.
     */
    if (!(generation && generation->buffers) &&
        budget_left(&peer->budget, BUDGET_WORK) < MOST_WORK / 2)
        return false;
    /*
     * Ignore a request for lost rows while the hop has a backlog. An answer would delay the queued
     * rows, which would then be requested too.
     */
    if (!request->tainted && queue_has_backlog(&hop->queue))
        return true;
    budget_spend(&peer->budget, BUDGET_WORK, REQUEST_WORK);
    struct direction *direction = hop->direction;
    if (!generation && direction->inputs->count && !hnc_source_will_send(direction, &request->key))
        generation = hnc_generation_get(direction, &request->key, &peer->account);
    if (!generation)
        return true;
    struct row_buffer *buffer = generation->buffer;
    struct transfer *transfer = buffer ? transfer_to(buffer, hop) : NULL;
    if (transfer) {
        hnc_generation_on_rank(generation, buffer->span.rank);
        hnc_block_repair_answer(transfer, request);
        if (request->tainted)
            buffer_want_parity(buffer);
        generation_touch(generation);
    }
    if (generation->own)
        count_one(&generation->requests);
    else
        pass_on(generation, hop->index, request);
    return true;
}

/*
 * Finds the longest time that the input links may still spend on repair, and their shortest round
 * trip. False if no input can be asked.
 */
static bool time_inputs(const struct generation *generation, uint64_t *stall, uint64_t *rtt)
{
    const struct hops *inputs = generation->direction->inputs;
    *stall = 0;
    *rtt = HNC_NEVER;
    for (size_t i = 0; i < inputs->count; i++) {
        const struct peer *peer = inputs->hop[i]->peer;
        if (!peer->settings.feedback || !peer_is_linked(peer))
            continue;
        uint64_t time = hnc_policy_stall_time(peer->path, generation->latency);
        *stall = HNC_MAX(*stall, HNC_MIN(time, generation->latency));
        *rtt = HNC_MIN(*rtt, peer_rtt(peer));
    }
    return *stall > 0;
}

uint64_t hnc_request_review(struct generation *generation)
{
    const struct row_buffer *buffer = generation->buffer;
    uint64_t now = generation_context(generation)->now;
    uint64_t stall = 0;
    uint64_t rtt = 0;
    unsigned missing = hnc_sink_missing(generation);
    if (!missing || generation->stale || requests_of(generation)->own >= POLICY_MOST_REQUESTS ||
        hnc_status_wrong_key(generation->direction) || !hnc_sink_is_credible(generation) ||
        !time_inputs(generation, &stall, &rtt))
        return HNC_NEVER;

    /* No link will repair a forged row, so there is nothing to wait for. */
    bool forged = buffer && buffer->tainted;
    uint64_t due = forged ? generation->requests.at + stall
                          : HNC_MAX(generation->active_at, generation->requests.at) + stall;
    if (HNC_MAX(due, now) + rtt > generation->active_at + generation->latency * 3 / 2)
        return HNC_NEVER;
    if (now < due)
        return due;

    unsigned rank = buffer ? buffer->span.rank : 0;
    unsigned extent = generation_extent(generation);
    bool tainted = forged || (buffer && (rank >= extent || buffer->damaged));
    if (tainted)
        missing = HNC_MAX(missing, generation_r(generation));
    else
        missing = extent ? extent - rank : HNC_MAX_ROWS;
    struct peer *payer = buffer && !generation_is_proven(generation) ? buffer->last_from : NULL;
    if (payer && !peer_may(payer, BUDGET_WORK))
        return HNC_NEVER;
    if (payer)
        budget_spend(&payer->budget, BUDGET_WORK, REQUEST_WORK);
    generation->requests.own++;
    ask_upstream(generation, NULL, missing, tainted);
    return now + stall;
}
