#include "node/diagnosis/peer_flow.h"

#include "node/forward/flows.h"
#include "node/send/repair_policy.h"
#include "node/session/identity.h"

#define NAME "" /* which no other flow can have */
#define IDLE_TIME (10 * SECOND)
/* As the daemon's flows have them, unless they are set. */
#define LATENCY_MS 100U
#define PARITY 2U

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

/* `wanted` is the id that it has to have, or NULL. */
static struct flow *open_flow(struct peer *peer, bool is_exit, const uint64_t *wanted)
{
    struct flow_settings settings = {.keys.peer = peer,
                                     .ip = true,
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
    if (flow) {
        flow_keep(flow);
        return flow->owner == FLOW_DIAGNOSTIC ? flow : NULL;
    }
    flow = hnc_flows_open(peer->context, id, FLOW_DIAGNOSTIC, IDLE_TIME);
    if (flow)
        hnc_flows_apply(flow, &settings, NULL, NULL);
    return flow;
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
