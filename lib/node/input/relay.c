#include "node/input/relay.h"

#include "node/forward/flows.h"
#include "node/forward/next_hops.h"
#include "node/send/repair_policy.h"

#include <stdlib.h>
#include <string.h>

/* Roughly the memory of one relayed flow. Together they may take a quarter of the cap. */
#define FLOW_BYTES 2048U
#define ASSURED_FLOWS 4U /* flows that each peer gets regardless of that limit */
#define STALE_TIME (LONGEST_PING_INTERVAL + PEER_TIMEOUT)
#define ITEMS_PER_S 200.0  /* via items accepted from one peer */
#define ITEMS_PER_FLOW 8.0 /* further items a second for each of its flows */
#define MOST_ITEMS_PER_S 4000.0

/*
 * The owner's state of a relayed flow. Such a flow has one hop on each side, and pings keep it
 * open.
 */
struct relayed {
    uint8_t digest[KEY_BYTES];
    struct peer *payer; /* the neighbour against whose quota it counts */
};

static struct peer *neighbour(const struct flow *flow, bool towards_exit)
{
    return (towards_exit ? &flow->to : &flow->from)->hop[0]->peer;
}

/* Adds the flow to its neighbours' counts, or with -1 takes it off. */
static void count(const struct flow *flow, int step)
{
    const struct relayed *relayed = flow->owner_state;
    relayed->payer->via_link->charged += (unsigned)step;
    neighbour(flow, false)->relayed_flows += (unsigned)step;
    neighbour(flow, true)->relayed_flows += (unsigned)step;
}

static void on_close(struct flow *flow)
{
    count(flow, -1);
    flow->context->relay->flows--;
    free(flow->owner_state);
}

void hnc_relay_enable(struct context *context, bool enabled)
{
    context->relay->enabled = enabled;
    if (enabled || !context->relay->flows)
        return;
    LIST_EACH (at, &context->flows->all)
        if (OWNER(at, struct flow, in_table)->owner == FLOW_RELAYED)
            hnc_flows_close(OWNER(at, struct flow, in_table));
}

static struct flow *open_flow(struct context *context, const uint8_t digest[KEY_BYTES])
{
    struct relayed *relayed = calloc(1, sizeof *relayed);
    struct flow *flow =
        relayed ? hnc_flows_open(context, hnc_via_flow_id(digest), FLOW_RELAYED, RELAY_EXPIRY)
                : NULL;
    if (!flow) {
        free(relayed);
        return NULL;
    }
    memcpy(relayed->digest, digest, KEY_BYTES);
    flow->owner_state = relayed;
    flow->on_close = on_close;
    context->relay->flows++;
    return flow;
}

/*
 * Sets a flow's two neighbours, first opening the flow if `flow` is NULL. Returns the flow, or NULL
 * without memory.
 */
static struct flow *join(struct flow *flow, const uint8_t digest[KEY_BYTES],
                         struct peer *const peers[2], struct peer *payer)
{
    struct hops from = {0};
    struct hops to = {0};
    if (!hnc_next_hops_append(&from, peers[0], NULL, 1) ||
        !hnc_next_hops_append(&to, peers[1], NULL, 1))
        flow = NULL;
    else if (flow)
        count(flow, -1);
    else
        flow = open_flow(payer->context, digest);
    if (flow) {
        hnc_flows_apply(flow, &(struct flow_settings){.k = POLICY_USUAL_GENERATION}, &from, &to);
        ((struct relayed *)flow->owner_state)->payer = payer;
        count(flow, 1);
    }
    hnc_next_hops_discard(&from);
    hnc_next_hops_discard(&to);
    return flow;
}

static bool has_quota(const struct peer *peer)
{
    const struct context *context = peer->context;
    unsigned charged = peer->via_link->charged;
    return charged < ASSURED_FLOWS ||
           (charged < RELAY_QUOTA &&
            context->relay->flows < context->memory->pool.cap / 4 / FLOW_BYTES);
}

/*
 * Whether an item may give a flow other neighbours. Any peer can claim to forward another's
 * message. So a flow in use moves only if the item comes straight from the endpoint, or from the
 * flow's neighbour on that side.
 */
static bool may_move(const struct flow *flow, const struct peer *sender, bool forwards,
                     const struct via_item *item)
{
    const struct peer *holder = neighbour(flow, !forwards);
    return item->position == 1 || holder == sender ||
           sender->context->now - flow->kept_at > STALE_TIME;
}

/* Returns whether the flow is now carried between these two. */
static bool carry(struct peer *sender, struct peer *next, const struct via_item *item,
                  uint64_t token)
{
    struct context *context = sender->context;
    bool forwards = token & 1;
    const uint64_t ends[] = {item->source_route.nodes[0],
                             item->source_route.nodes[item->source_route.count - 1]};
    struct peer *const peers[] = {forwards ? sender : next, forwards ? next : sender};
    uint8_t digest[KEY_BYTES];
    if (!hnc_via_flow_digest(ends[!forwards], ends[forwards], token, digest))
        return false;
    struct flow *flow = hnc_flow_find(context->flows, hnc_via_flow_id(digest));
    if (flow && (flow->owner != FLOW_RELAYED ||
                 memcmp(((struct relayed *)flow->owner_state)->digest, digest, KEY_BYTES) != 0))
        return false;
    if (!flow || neighbour(flow, false) != peers[0] || neighbour(flow, true) != peers[1]) {
        if (!has_quota(sender) || (flow && !may_move(flow, sender, forwards, item)))
            return false;
        flow = join(flow, digest, peers, sender);
        if (!flow)
            return false;
    }
    flow_keep(flow);
    return true;
}

static bool may_send_item(struct peer *peer)
{
    struct via_link *link = peer->via_link;
    double rate = fmin(ITEMS_PER_S + ITEMS_PER_FLOW * peer->relayed_flows, MOST_ITEMS_PER_S);
    return bucket_take(&link->items, peer->context->now, rate / SECOND, rate);
}

void hnc_relay_receive(struct peer *peer, const struct via_item *item)
{
    struct via_item passed = *item;
    struct peer *next =
        hnc_via_find_peer(peer->context, item->source_route.nodes[++passed.position]);
    if (!may_send_item(peer))
        return;
    if (!peer->context->relay->enabled || !next) {
        hnc_via_refuse(peer, item,
                       peer->context->relay->enabled ? REFUSAL_UNKNOWN_PEER : REFUSAL_NOT_A_RELAY,
                       item->position);
        return;
    }
    enum refusal obstacle = hnc_via_obstacle(next);
    if (obstacle != REFUSAL_NONE) {
        peer_on_traffic(next);
        hnc_via_refuse(peer, item, obstacle, item->position + (obstacle == REFUSAL_NOT_A_RELAY));
        return;
    }
    bool carried = true;
    for (unsigned i = 0; i < item->token_count; i++)
        carried &= carry(peer, next, item, item->tokens[i]);
    if (!carried)
        hnc_via_refuse(peer, item, REFUSAL_FULL, item->position);
    hnc_via_offer(next, &passed, peer);
}
