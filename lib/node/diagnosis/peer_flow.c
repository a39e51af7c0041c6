#include "node/diagnosis/peer_flow.h"

#include "node/endpoint/endpoint.h"
#include "node/flow/status.h"
#include "node/forward/lifecycle.h"
#include "node/forward/next_hops.h"
#include "node/send/repair_policy.h"
#include "node/session/identity.h"

#include <stdlib.h>

#define NAME "" /* which no other flow can have */
#define IDLE_TIME (10 * SECOND)
/* As the daemon's flows have them, unless they are set. */
#define LATENCY_MS 100U
#define PARITY 2U

struct peer_flow {
    struct flow *flow;
    struct timer timer;
    uint64_t used_at;
};

static void close_flow(struct peer_flow *own)
{
    struct flow *flow = own->flow;
    hnc_timer_cancel(&flow->context->timers, &own->timer);
    LIST_EACH (at, &flow->generations)
        hnc_lifecycle_free(OWNER(at, struct generation, in_flow));
    hnc_status_stop(flow);
    hnc_endpoint_free_flow(flow);
    free(own);
}

static void on_timer(struct timer *timer)
{
    struct peer_flow *own = OWNER(timer, struct peer_flow, timer);
    struct context *context = own->flow->context;
    if (context->now >= own->used_at + IDLE_TIME)
        close_flow(own);
    else
        hnc_timer_by(&context->timers, timer, own->used_at + IDLE_TIME);
}

void hnc_peer_flow_keep(struct flow *flow)
{
    if (flow->peer_flow)
        flow->peer_flow->used_at = flow->context->now;
}

/* Peers that share a key have no relays between them, and so no token. */
static bool token_of(const struct peer *peer, uint64_t *token)
{
    *token = 0;
    return !agreement_exists(peer->agreement) ||
           hnc_via_token(peer->agreement->statics.tokens, NAME, token);
}

static bool identify(const struct peer *peer, bool is_exit, uint64_t *token, uint64_t *id)
{
    const uint64_t ends[] = {peer->context->identity->id, peer_node_id(peer)};
    uint8_t digest[KEY_BYTES];
    if (!token_of(peer, token) ||
        !hnc_via_flow_digest(ends[is_exit], ends[!is_exit], *token, digest))
        return false;
    *id = hnc_via_flow_id(digest);
    return true;
}

static struct flow *make(struct context *context, uint64_t id, const struct flow_settings *settings)
{
    struct peer_flow *own = malloc(sizeof *own);
    struct flow *flow = own ? hnc_endpoint_new_flow(context, id) : NULL;
    if (!flow) {
        free(own);
        return NULL;
    }
    *own = (struct peer_flow){.flow = flow, .timer.fire = on_timer, .used_at = context->now};
    hnc_timer_by(&context->timers, &own->timer, context->now + IDLE_TIME);
    hnc_flow_set_peer_flow(flow, own);
    hnc_flow_apply(flow, settings, NULL, NULL);
    hnc_next_hops_apply(flow, true);
    return flow;
}

/* `wanted` is the id that it has to have, or NULL. */
static struct flow *open_flow(struct peer *peer, bool is_exit, const uint64_t *wanted)
{
    struct flow_settings settings = {.ip = true,
                                     .grows = true,
                                     .latency_ms = LATENCY_MS,
                                     .k = POLICY_USUAL_GENERATION,
                                     .r = PARITY,
                                     .t = PARITY,
                                     .remote_end = peer,
                                     .is_exit = is_exit};
    uint64_t id = 0;
    if (!identify(peer, is_exit, &settings.token, &id) || (wanted && *wanted != id))
        return NULL;
    struct flow *flow = hnc_flow_find(peer->context->flows, id);
    if (!flow)
        return make(peer->context, id, &settings);
    hnc_peer_flow_keep(flow);
    return flow->peer_flow ? flow : NULL;
}

struct flow *hnc_peer_flow_open(struct peer *peer)
{
    return open_flow(peer, false, NULL);
}

void hnc_peer_flow_on_question(struct peer *peer, uint64_t direction_id)
{
    if (!hnc_flow_find(peer->context->flows, direction_id >> 1))
        open_flow(peer, true, &(uint64_t){direction_id >> 1});
}

void hnc_peer_flow_on_ping(struct peer *peer, const struct via_item *item)
{
    uint64_t token = 0;
    if (!item->token_count || !token_of(peer, &token))
        return;
    for (unsigned i = 0; i < item->token_count; i++)
        if (item->tokens[i] == (token | 1))
            open_flow(peer, true, NULL);
}

void hnc_peer_flow_close_all(struct context *context)
{
    for (size_t i = 0; i < context->peers->count; i++)
        LIST_EACH (at, &context->peers->at[i]->via_paths->flows)
            if (OWNER(at, struct flow, in_remote_end)->peer_flow)
                close_flow(OWNER(at, struct flow, in_remote_end)->peer_flow);
}
