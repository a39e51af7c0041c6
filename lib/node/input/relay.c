#include "node/input/relay.h"

#include "node/endpoint/endpoint.h"
#include "node/flow/status.h"
#include "node/forward/lifecycle.h"
#include "node/forward/next_hops.h"
#include "node/send/repair_policy.h"

#include <stdlib.h>
#include <string.h>

#define FLOW_BYTES 2048U /* about what one takes. Together they get a quarter of the cap, */
#define ASSURED_FLOWS 4U /* but for so many of each peer's */
#define STALE_TIME (LONGEST_PING_INTERVAL + PEER_TIMEOUT)
#define ITEMS_PER_S 200.0  /* from one peer, */
#define ITEMS_PER_FLOW 8.0 /* and so many more for each of its flows, */
#define MOST_ITEMS_PER_S 4000.0

/* Of the two sides, the first is towards the entry. */
struct relayed {
    struct flow *flow;
    uint8_t digest[KEY_BYTES];
    struct side {
        struct relayed *relayed;
        struct peer *peer;
        struct list in_peer;
    } sides[2];
    struct peer *payer; /* one of those */
    struct timer timer;
    uint64_t named_at;
};

static void leave_peers(struct relayed *relayed)
{
    if (!relayed->payer)
        return;
    relayed->payer->via_link->charged--;
    for (size_t i = 0; i < HNC_COUNT(relayed->sides); i++) {
        relayed->sides[i].peer->via_link->flow_count--;
        list_remove(&relayed->sides[i].in_peer);
    }
}

void hnc_relay_drop_flow(struct flow *flow)
{
    struct relayed *relayed = flow->relayed;
    struct context *context = flow->context;
    LIST_EACH (at, &flow->generations)
        hnc_lifecycle_free(OWNER(at, struct generation, in_flow));
    hnc_status_stop(flow);
    hnc_endpoint_free_flow(flow);
    hnc_timer_cancel(&context->timers, &relayed->timer);
    leave_peers(relayed);
    context->relay->flows--;
    free(relayed);
}

void hnc_relay_drop_peer(struct peer *peer)
{
    LIST_EACH (at, &peer->via_link->flows)
        hnc_relay_drop_flow(OWNER(at, struct side, in_peer)->relayed->flow);
}

void hnc_relay_enable(struct context *context, bool enabled)
{
    context->relay->enabled = enabled;
    for (size_t i = 0; !enabled && i < context->peers->count; i++)
        hnc_relay_drop_peer(context->peers->at[i]);
}

static void on_timer(struct timer *timer)
{
    struct relayed *relayed = OWNER(timer, struct relayed, timer);
    struct context *context = relayed->flow->context;
    if (context->now >= relayed->named_at + RELAY_EXPIRY)
        hnc_relay_drop_flow(relayed->flow);
    else
        hnc_timer_by(&context->timers, timer, relayed->named_at + RELAY_EXPIRY);
}

static struct relayed *make(struct context *context, const uint8_t digest[KEY_BYTES])
{
    struct relayed *relayed = calloc(1, sizeof *relayed);
    struct flow *flow = relayed ? hnc_endpoint_new_flow(context, hnc_via_flow_id(digest)) : NULL;
    if (!flow) {
        free(relayed);
        return NULL;
    }
    hnc_flow_apply(flow, &(struct flow_settings){.k = POLICY_USUAL_GENERATION}, NULL, NULL);
    hnc_flow_set_relayed(flow, relayed);
    relayed->flow = flow;
    memcpy(relayed->digest, digest, KEY_BYTES);
    relayed->timer.fire = on_timer;
    hnc_timer_by(&context->timers, &relayed->timer, context->now + RELAY_EXPIRY);
    context->relay->flows++;
    return relayed;
}

/* Without memory the flow ends. */
static bool join_peers(struct relayed *relayed, struct peer *const peers[2], struct peer *payer)
{
    struct hops from = {0};
    struct hops to = {0};
    if (!hnc_hops_make(&from, peers, &(struct hnc_hop){0, 1}, 1) ||
        !hnc_hops_make(&to, peers, &(struct hnc_hop){1, 1}, 1)) {
        free(from.hop);
        hnc_relay_drop_flow(relayed->flow);
        return false;
    }
    hnc_next_hops_replace(relayed->flow, from, to);
    leave_peers(relayed);
    relayed->payer = payer;
    payer->via_link->charged++;
    for (size_t i = 0; i < HNC_COUNT(relayed->sides); i++) {
        relayed->sides[i] = (struct side){relayed, peers[i], {0}};
        list_append(&peers[i]->via_link->flows, &relayed->sides[i].in_peer);
        peers[i]->via_link->flow_count++;
    }
    return true;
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
 * Any peer can claim to pass on another's message. So a flow that is in use moves only at the word
 * of its endpoint, or of the neighbour that it already has on that side.
 */
static bool may_move(const struct relayed *relayed, const struct peer *sender, bool forwards,
                     const struct via_item *item)
{
    const struct peer *holder = relayed->sides[!forwards].peer;
    return item->position == 1 || holder == sender ||
           sender->context->now - relayed->named_at > STALE_TIME;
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
    const struct flow *flow = hnc_flow_find(context->flows, hnc_via_flow_id(digest));
    struct relayed *relayed = flow ? flow->relayed : NULL;
    if (flow && (!relayed || memcmp(relayed->digest, digest, KEY_BYTES) != 0))
        return false;
    if (!relayed || relayed->sides[0].peer != peers[0] || relayed->sides[1].peer != peers[1]) {
        if (!has_quota(sender) || (relayed && !may_move(relayed, sender, forwards, item)))
            return false;
        if (!relayed)
            relayed = make(context, digest);
        if (!relayed || !join_peers(relayed, peers, sender))
            return false;
    }
    relayed->named_at = context->now;
    return true;
}

static bool may_send_item(struct peer *peer)
{
    struct via_link *link = peer->via_link;
    double rate = fmin(ITEMS_PER_S + ITEMS_PER_FLOW * link->flow_count, MOST_ITEMS_PER_S);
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
    hnc_via_send(next, &passed);
}
