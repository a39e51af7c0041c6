#include "node/config/change.h"

#include "node/diagnosis/diagnoses.h"
#include "node/forward/flows.h"
#include "node/forward/next_hops.h"

#include <openssl/crypto.h>
#include <string.h>

static struct peer_change *peer_change_at(struct list *at)
{
    return OWNER(at, struct peer_change, in_change);
}

static struct flow_change *flow_change_at(struct list *at)
{
    return OWNER(at, struct flow_change, in_change);
}

void hnc_change_begin(struct change *change, struct context *context)
{
    const struct identity *identity = context->identity;
    *change = (struct change){.context = context, .id = identity->id, .keys = identity->keys};
    memcpy(change->name, identity->name, sizeof change->name);
    list_init(&change->peers);
    list_init(&change->flows);
    hnc_context_begin_configuring(context);
}

int hnc_change_remove_peer(struct change *change, struct peer *peer)
{
    if (!hnc_peer_change_of(change, peer))
        return HNC_NO_MEMORY;
    peer->change->kind = CHANGE_REMOVE;
    return HNC_OK;
}

static int finish(struct change *change)
{
    LIST_EACH (at, &change->peers) {
        int status = hnc_peer_change_finish(change, peer_change_at(at));
        if (status != HNC_OK)
            return status;
    }
    return hnc_handles_reserve(&change->context->peers->handles, change->new_peers) &&
                   hnc_handles_reserve(&change->context->flows->handles, change->new_flows)
               ? HNC_OK
               : HNC_NO_MEMORY;
}

/*
 * Applies the change. Peers are removed last, so that the rows on their hops can move to the hops
 * that the change adds.
 */
static void commit(struct change *change)
{
    hnc_identity_set(change->context->identity, change->name, change->id, &change->keys);
    LIST_EACH (at, &change->flows)
        if (flow_change_at(at)->kind == CHANGE_REMOVE)
            hnc_flow_change_commit(flow_change_at(at));
    LIST_EACH (at, &change->peers)
        if (peer_change_at(at)->kind == CHANGE_ADD || peer_change_at(at)->kind == CHANGE_EDIT)
            hnc_peer_change_commit(peer_change_at(at));
    LIST_EACH (at, &change->peers)
        if (peer_change_at(at)->kind == CHANGE_EDIT)
            hnc_next_hops_review(peer_change_at(at)->peer);
    LIST_EACH (at, &change->flows)
        hnc_flow_change_commit(flow_change_at(at));
    LIST_EACH (at, &change->peers) {
        struct peer *peer = peer_change_at(at)->peer;
        bool removed = peer_change_at(at)->kind == CHANGE_REMOVE;
        hnc_peer_change_free(peer_change_at(at));
        if (removed)
            hnc_peer_change_remove(peer);
    }
}

static void abandon(struct change *change)
{
    LIST_EACH (at, &change->flows)
        hnc_flow_change_abandon(flow_change_at(at));
    LIST_EACH (at, &change->peers)
        hnc_peer_change_free(peer_change_at(at));
}

int hnc_change_end(struct change *change, int status)
{
    if (status == HNC_OK)
        status = finish(change);
    if (status == HNC_OK)
        commit(change);
    else
        abandon(change);
    hnc_context_end_configuring(change->context, status == HNC_OK);
    OPENSSL_cleanse(&change->keys, sizeof change->keys);
    return status;
}

void hnc_change_remove_all(struct context *context)
{
    hnc_context_begin_configuring(context);
    LIST_EACH (at, &context->flows->all) {
        hnc_diagnoses_on_flow_change(OWNER(at, struct flow, in_table));
        hnc_flows_close(OWNER(at, struct flow, in_table));
    }
    PEER_EACH (peer, context->peers)
        hnc_peer_change_remove(peer);
}
