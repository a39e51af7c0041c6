#include "node/config/flow_change.h"

#include "node/config/check.h"
#include "node/diagnosis/diagnoses.h"
#include "node/forward/flows.h"
#include "node/forward/next_hops.h"
#include "node/send/repair_policy.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

static struct flow_change *stage(struct change *change)
{
    struct flow_change *staged = calloc(1, sizeof *staged);
    if (staged)
        list_append(&change->flows, &staged->in_change);
    return staged;
}

static int list_hops(struct change *change, const struct hnc_hop *hops, size_t count,
                     const struct handles *peers, struct hops *list)
{
    for (size_t i = 0; i < count; i++) {
        struct peer *peer = handles_find(peers, hops[i].peer);
        if (!peer)
            return HNC_INVALID;
        if (!hnc_peer_change_of(change, peer) ||
            !hnc_next_hops_append(list, peer, NULL, hops[i].share))
            return HNC_NO_MEMORY;
    }
    return HNC_OK;
}

static bool are_direct(const struct hops *list)
{
    for (size_t i = 0; i < list->count; i++)
        if (!hnc_peer_change_is_direct(list->hop[i]->peer->change))
            return false;
    return true;
}

/*
 * Makes the flow's only peer its remote end, and derives the flow id from both ends' static keys.
 * The listed hop is discarded, since such a flow takes its hops from the paths to that peer.
 */
static int take_remote_end(struct flow_change *staged, uint64_t *id)
{
    struct flow_settings *settings = &staged->settings;
    struct hops *list = settings->is_exit ? &staged->from : &staged->to;
    settings->remote_end = settings->keys.peer = list->hop[0]->peer;
    hnc_next_hops_discard(list);
    const struct peer_description *peer = &settings->remote_end->change->next;
    const uint64_t *ends = peer->statics.ids;
    uint8_t digest[KEY_BYTES];
    if (!peer->has_public_key)
        return HNC_INVALID;
    if (!hnc_via_token(peer->statics.tokens, settings->name, &settings->token) ||
        !hnc_via_flow_digest(ends[settings->is_exit], ends[!settings->is_exit], settings->token,
                             digest))
        return HNC_NO_MEMORY;
    *id = hnc_via_flow_id(digest);
    return HNC_OK;
}

static int describe(struct change *change, const struct hnc_flow_config *config,
                    const struct handles *peers, struct flow_change *staged, uint64_t *id)
{
    staged->settings = (struct flow_settings){
        .is_exit = config->from_count > 0,
        .spread = config->spread,
        .one_way = config->one_way,
        .ordered = config->ordered,
        .ip = config->ip,
        .grows = !config->generation && !config->dimension_reserve,
        .latency_ms = config->latency_ms,
        .k = config->generation ? config->generation : POLICY_USUAL_GENERATION,
        .r = config->dimension_parity,
        .t = config->symbol_parity,
        .reserve = config->dimension_reserve,
    };
    memcpy(staged->settings.name, config->name, strlen(config->name));
    int status = list_hops(change, config->from, config->from_count, peers, &staged->from);
    if (status == HNC_OK)
        status = list_hops(change, config->to, config->to_count, peers, &staged->to);
    if (status != HNC_OK)
        return status;
    if (config_has_remote_end(config))
        return take_remote_end(staged, id);
    if (!are_direct(&staged->from) || !are_direct(&staged->to))
        return HNC_INVALID;
    bool made = hnc_key_source_derive(&staged->settings.keys, config->name, config->key,
                                      config->accept_key) &&
                hnc_keys_flow_id(config->name, id);
    return made ? HNC_OK : HNC_NO_MEMORY;
}

static bool same_hops(const struct hops *a, const struct hops *b)
{
    for (size_t i = 0; a->count == b->count && i < a->count; i++)
        if (a->hop[i]->peer != b->hop[i]->peer || a->hop[i]->share != b->hop[i]->share)
            return false;
    return a->count == b->count;
}

static bool changes_nothing(const struct flow_change *staged)
{
    const struct flow *flow = staged->flow;
    const struct flow_settings *a = &flow->settings;
    const struct flow_settings *b = &staged->settings;
    return !CRYPTO_memcmp(a->keys.keys, b->keys.keys, sizeof a->keys.keys) &&
           a->is_exit == b->is_exit && a->spread == b->spread && a->one_way == b->one_way &&
           a->ordered == b->ordered && a->ip == b->ip && a->grows == b->grows &&
           a->latency_ms == b->latency_ms && a->k == b->k && a->r == b->r && a->t == b->t &&
           a->reserve == b->reserve &&
           (a->remote_end ||
            (same_hops(&flow->from, &staged->from) && same_hops(&flow->to, &staged->to)));
}

/*
 * Whether a running flow is the one that `settings` describe. Flow ids have only 39 bits, so two
 * different flows may share one.
 */
static bool is_same_flow(const struct flow *flow, const struct flow_settings *settings)
{
    const struct flow_settings *old = &flow->settings;
    return flow->owner == FLOW_LISTED && !strcmp(old->name, settings->name) &&
           old->remote_end == settings->remote_end &&
           (!old->remote_end || old->is_exit == settings->is_exit);
}

int hnc_flow_change_put(struct change *change, const struct hnc_flow_config *given,
                        const struct handles *peers, struct flow **flow)
{
    struct hnc_flow_config config;
    uint64_t id = 0;
    if (!hnc_config_read_flow(given, &config))
        return HNC_INVALID;
    struct flow_change *staged = stage(change);
    int status = staged ? describe(change, &config, peers, staged, &id) : HNC_NO_MEMORY;
    if (status != HNC_OK)
        return status;

    *flow = hnc_flow_find(change->context->flows, id);
    /*
     * A listed flow displaces a relayed flow with the same id. Otherwise a neighbour could block
     * the listed flow by having this node relay one with that id.
     */
    if (*flow && (*flow)->owner == FLOW_RELAYED) {
        hnc_flows_close(*flow);
        *flow = NULL;
    }
    if (*flow && ((*flow)->change || !is_same_flow(*flow, &staged->settings)))
        return HNC_INVALID;
    if (!*flow) {
        *flow = hnc_flows_open(change->context, id, FLOW_LISTED, 0);
        if (!*flow)
            return HNC_NO_MEMORY;
        staged->kind = CHANGE_ADD;
        change->new_flows++;
    }
    staged->flow = *flow;
    (*flow)->change = staged;
    if (staged->kind == CHANGE_NONE && !changes_nothing(staged))
        staged->kind = CHANGE_EDIT;
    return HNC_OK;
}

int hnc_flow_change_remove(struct change *change, struct flow *flow)
{
    flow->change = stage(change);
    if (!flow->change)
        return HNC_NO_MEMORY;
    flow->change->flow = flow;
    flow->change->kind = CHANGE_REMOVE;
    return HNC_OK;
}

static void release(struct flow_change *staged, bool close)
{
    if (staged->flow)
        staged->flow->change = NULL;
    if (close)
        hnc_flows_close(staged->flow);
    hnc_next_hops_discard(&staged->from);
    hnc_next_hops_discard(&staged->to);
    list_remove(&staged->in_change);
    OPENSSL_cleanse(staged, sizeof *staged);
    free(staged);
}

void hnc_flow_change_commit(struct flow_change *staged)
{
    struct flow *flow = staged->flow;
    if (staged->kind == CHANGE_ADD)
        flow->handle = hnc_handles_add(&flow->context->flows->handles, flow);
    else if (staged->kind != CHANGE_NONE)
        hnc_diagnoses_on_flow_change(flow);
    if (staged->kind == CHANGE_ADD || staged->kind == CHANGE_EDIT)
        hnc_flows_apply(flow, &staged->settings, &staged->from, &staged->to);
    release(staged, staged->kind == CHANGE_REMOVE);
}

void hnc_flow_change_abandon(struct flow_change *staged)
{
    release(staged, staged->kind == CHANGE_ADD);
}
