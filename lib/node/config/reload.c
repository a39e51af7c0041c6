#include "node/config/reload.h"

#include "node/config/change.h"
#include "node/config/check.h"
#include "node/diagnosis/diagnoses.h"
#include "node/forward/lifecycle.h"
#include "node/input/relay.h"

#include <string.h>

/* The peers and flows of a configuration, by their places in it. */
struct listed {
    struct handles peers, flows;
};

static int put_node(struct change *change, const struct hnc_node_config *config)
{
    memcpy(change->name, config->name, strlen(config->name) + 1);
    change->keys = (struct noise_keypair){0};
    bool made = hnc_via_node_id(config->name, &change->id) &&
                (!config->private_key || hnc_noise_keypair(&change->keys, config->private_key));
    return made ? HNC_OK : HNC_NO_MEMORY;
}

static int put_all(struct change *change, const struct hnc_node_config *config,
                   struct listed *listed)
{
    if (!hnc_handles_reserve(&listed->peers, config->peer_count) ||
        !hnc_handles_reserve(&listed->flows, config->flow_count))
        return HNC_NO_MEMORY;
    int status = put_node(change, config);
    for (size_t i = 0; status == HNC_OK && i < config->peer_count; i++) {
        struct peer *peer = NULL;
        status = hnc_peer_change_put(change, config->peers[i], &peer);
        hnc_handles_add(&listed->peers, peer);
    }
    for (size_t i = 0; status == HNC_OK && i < config->flow_count; i++) {
        struct flow *flow = NULL;
        status = hnc_flow_change_put(change, config->flows[i], &listed->peers, &flow);
        hnc_handles_add(&listed->flows, flow);
    }
    return status;
}

static int remove_the_rest(struct change *change)
{
    int status = HNC_OK;
    PEER_EACH (peer, change->context->peers)
        if (status == HNC_OK && !peer->change)
            status = hnc_change_remove_peer(change, peer);
    LIST_EACH (at, &change->context->flows->all) {
        struct flow *flow = OWNER(at, struct flow, in_table);
        if (status == HNC_OK && flow->owner == FLOW_LISTED && !flow->change)
            status = hnc_flow_change_remove(change, flow);
    }
    return status;
}

/*
 * Makes each handle equal to its position in the configuration, by swapping the lists with the
 * node's handle tables. `listed` is left with the old tables.
 */
static void renumber(struct context *context, struct listed *listed)
{
    struct listed old = {context->peers->handles, context->flows->handles};
    bool same = true;
    for (size_t i = 0; i < listed->peers.count; i++) {
        struct peer *peer = listed->peers.at[i];
        same &= peer->handle == i;
        peer->handle = i;
    }
    for (size_t i = 0; i < listed->flows.count; i++) {
        struct flow *flow = listed->flows.at[i];
        same &= flow->handle == i;
        flow->handle = i;
    }
    context->peers->handles = listed->peers;
    context->flows->handles = listed->flows;
    *listed = old;
    if (!same)
        hnc_diagnoses_on_renumbering(context);
}

static void write_handles(const struct listed *listed, size_t *peer_handles, size_t *flow_handles)
{
    for (size_t i = 0; i < listed->peers.count; i++)
        peer_handles[i] = ((const struct peer *)listed->peers.at[i])->handle;
    for (size_t i = 0; i < listed->flows.count; i++)
        flow_handles[i] = ((const struct flow *)listed->flows.at[i])->handle;
}

int hnc_reload(struct context *context, const struct hnc_node_config *given, size_t *peer_handles,
               size_t *flow_handles)
{
    struct hnc_node_config config;
    struct listed listed = {0};
    struct change change;
    if (!hnc_config_read_node(given, &config))
        return HNC_INVALID;
    hnc_change_begin(&change, context);
    int status = put_all(&change, &config, &listed);
    status = hnc_change_end(&change, status == HNC_OK ? remove_the_rest(&change) : status);
    if (status == HNC_OK) {
        if (peer_handles && flow_handles)
            write_handles(&listed, peer_handles, flow_handles);
        else
            renumber(context, &listed);
        hnc_context_begin_configuring(context);
        hnc_relay_enable(context, config.relay);
        hnc_memory_set_cap(context->memory, config.memory_bytes);
        hnc_lifecycle_make_room(context);
        hnc_context_end_configuring(context, true);
    }
    hnc_handles_free(&listed.peers);
    hnc_handles_free(&listed.flows);
    return status;
}
