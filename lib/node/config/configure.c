#include "node/config/configure.h"

#include "node/config/check.h"
#include "node/diagnosis/diagnoses.h"
#include "node/endpoint/endpoint.h"
#include "node/endpoint/packer.h"
#include "node/flow/status.h"
#include "node/forward/lifecycle.h"
#include "node/forward/next_hops.h"
#include "node/input/exchange.h"
#include "node/input/intake.h"
#include "node/input/relay.h"
#include "node/send/repair_policy.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

struct peer_change {
    struct peer_settings settings;
    struct path_list paths;
    struct via_list via;
    struct static_keys statics;
    bool has_public_key;
    bool is_new;
};

struct flow_change {
    struct flow_settings settings;
    struct hops from, to; /* if it is rewired */
    bool is_new, rewired;
};

/* What becomes of a running peer or flow. */
enum outcome {
    REMOVED,
    KEPT,
    REWIRED,
};

struct change {
    struct context *context;
    const struct hnc_node_config *config;
    uint64_t id;
    struct noise_keypair keys;
    struct peer **peers;
    struct flow **flows;
    struct peer_change *peer_changes;
    struct flow_change *flow_changes;
    uint8_t *old_peers, *old_flows; /* outcomes, by running index; NULL if all are removed */
};

static unsigned unusual(unsigned keepalive_ms)
{
    return keepalive_ms == USUAL_KEEPALIVE_MS ? 0 : keepalive_ms;
}

static bool has_same_keypair(const struct change *change)
{
    return !CRYPTO_memcmp(&change->keys, &change->context->identity->keys, sizeof change->keys);
}

static int prepare_keys(const struct change *change, const struct hnc_peer_config *wanted,
                        const struct peer *peer, struct peer_change *next)
{
    const char *name = change->config->name;
    struct link_keys *keys = &next->settings.keys;
    next->has_public_key = wanted->public_key != NULL;
    if (!wanted->public_key) {
        keys->receive_count = wanted->accept_key ? 2 : 1;
        bool made = hnc_keys_direction(wanted->key, name, wanted->name, keys->send) &&
                    hnc_keys_direction(wanted->key, wanted->name, name, keys->receive[0]) &&
                    (!wanted->accept_key ||
                     hnc_keys_direction(wanted->accept_key, wanted->name, name, keys->receive[1]));
        return made ? HNC_OK : HNC_NO_MEMORY;
    }
    const struct agreement *running = peer->agreement;
    if (agreement_exists(running) && has_same_keypair(change) &&
        !memcmp(running->statics.remote.public_key, wanted->public_key, KEY_BYTES)) {
        next->statics = running->statics;
        return HNC_OK;
    }
    bool usable = memcmp(change->keys.public_key, wanted->public_key, KEY_BYTES) != 0 &&
                  hnc_exchange_static_keys(&next->statics, &change->keys, wanted->public_key, name,
                                           wanted->name);
    return usable ? HNC_OK : HNC_INVALID;
}

static bool prepare_paths(const struct change *change, const struct hnc_peer_config *wanted,
                          const struct peer *peer, struct peer_change *next)
{
    for (size_t i = 0; i < wanted->path_count; i++) {
        struct hnc_path_config path = config_path(wanted, i);
        struct path_settings settings = {
            path.mtu, path.rate_mbit / 8, path.backup,
            unusual(path.keepalive_ms ? path.keepalive_ms : wanted->keepalive_ms)};
        if (!path.via_count) {
            next->via.has_direct = true;
            next->paths.ids[next->paths.count] = path.id;
            next->paths.settings[next->paths.count++] = settings;
            continue;
        }
        struct via_settings *via = &next->via.settings[next->via.count++];
        *via = (struct via_settings){{(unsigned)path.via_count + 2, {change->id}}, i, settings};
        via->source_route.nodes[path.via_count + 1] = peer_node_id(peer);
        for (size_t j = 0; j < path.via_count; j++)
            if (!hnc_via_node_id(path.via[j], &via->source_route.nodes[j + 1]))
                return false;
    }
    return hnc_paths_prepare(peer, &next->paths);
}

static bool stays(const struct change *change, const struct peer *peer)
{
    return peer && (peer->index == HNC_NONE || change->old_peers[peer->index] != REMOVED);
}

static int prepare_peer(struct change *change, size_t index)
{
    const struct hnc_peer_config wanted = config_peer(change->config, index);
    const char *name = change->config->name;
    struct peer_change *next = &change->peer_changes[index];
    next->settings = (struct peer_settings){
        .path = {.mtu = wanted.mtu,
                 .rate = wanted.rate_mbit / 8,
                 .keepalive_ms = unusual(wanted.keepalive_ms)},
        .redundancy = wanted.redundancy,
        .feedback = wanted.feedback,
        .verify_header = wanted.verify_header,
    };
    hnc_control_copy_name(next->settings.name, wanted.name, HNC_MAX_NAME);
    uint64_t send_id = 0;
    uint64_t receive_id = 0;
    uint64_t node_id = 0;
    if (!hnc_keys_peer_id(name, wanted.name, &send_id) ||
        !hnc_keys_peer_id(wanted.name, name, &receive_id) ||
        !hnc_via_node_id(wanted.name, &node_id))
        return HNC_NO_MEMORY;

    struct peer *peer = hnc_peer_find(change->context->peers, receive_id);
    if (stays(change, peer))
        return HNC_INVALID; /* it is listed twice */
    next->is_new = !peer;
    if (peer)
        change->old_peers[peer->index] = KEPT;
    else
        peer = hnc_service_new_peer(change->context, receive_id, send_id, node_id, hnc_intake);
    change->peers[index] = peer;
    if (!peer || !prepare_paths(change, &wanted, peer, next))
        return HNC_NO_MEMORY;
    return prepare_keys(change, &wanted, peer, next);
}

/* Comes when all peers are prepared. */
static bool are_first_relays(const struct change *change, size_t index)
{
    const struct hnc_peer_config wanted = config_peer(change->config, index);
    for (size_t i = 0; i < wanted.path_count; i++) {
        struct hnc_path_config path = config_path(&wanted, i);
        uint64_t id = 0;
        if (path.via_count && (!hnc_keys_peer_id(path.via[0], change->config->name, &id) ||
                               !stays(change, hnc_peer_find(change->context->peers, id))))
            return false;
    }
    return true;
}

static bool same_hops(const struct change *change, const struct hops *running,
                      const struct hnc_hop *hops, size_t count)
{
    for (size_t i = 0; running->count == count && i < count; i++)
        if (running->hop[i].peer != change->peers[hops[i].peer])
            return false;
    return running->count == count;
}

static bool identify(const struct change *change, const struct hnc_flow_config *wanted,
                     struct flow_settings *settings, uint64_t *id)
{
    size_t remote_end = hnc_config_remote_end(wanted, change->config);
    if (remote_end == HNC_NONE)
        return hnc_keys_flow_id(wanted->name, id);
    const struct static_keys *statics = &change->peer_changes[remote_end].statics;
    uint8_t digest[KEY_BYTES];
    settings->remote_end = change->peers[remote_end];
    settings->is_exit = wanted->from_count > 0;
    if (!hnc_via_token(statics->tokens, wanted->name, &settings->token) ||
        !hnc_via_flow_digest(statics->ids[settings->is_exit], statics->ids[!settings->is_exit],
                             settings->token, digest))
        return false;
    *id = hnc_via_flow_id(digest);
    return true;
}

static int prepare_flow(struct change *change, size_t index)
{
    const struct hnc_flow_config wanted = config_flow(change->config, index);
    struct flow_change *next = &change->flow_changes[index];
    next->settings = (struct flow_settings){
        .spread = wanted.spread,
        .one_way = wanted.one_way,
        .ordered = wanted.ordered,
        .latency_ms = wanted.latency_ms,
        .ip = wanted.ip,
        .grows = !wanted.generation && !wanted.dimension_reserve,
        .k = wanted.generation ? wanted.generation : POLICY_USUAL_GENERATION,
        .r = wanted.dimension_parity,
        .t = wanted.symbol_parity,
        .reserve = wanted.dimension_reserve,
    };
    const uint8_t *keys[] = {wanted.key, wanted.accept_key};
    for (unsigned i = 0; i < HNC_COUNT(keys) && keys[i]; i++, next->settings.key_count++)
        if (!hnc_keys_flow(keys[i], wanted.name, next->settings.keys[i]) ||
            !hnc_keys_fingerprint(next->settings.keys[i], &next->settings.fingerprints[i]))
            return HNC_NO_MEMORY;
    uint64_t id = 0;
    if (!identify(change, &wanted, &next->settings, &id))
        return HNC_NO_MEMORY;

    struct flow *flow = hnc_flow_find(change->context->flows, id);
    if (flow && flow->relayed) {
        hnc_relay_drop_flow(flow);
        flow = NULL;
    }
    if (flow && (flow->index == HNC_NONE || change->old_flows[flow->index] != REMOVED ||
                 flow->settings.remote_end != next->settings.remote_end ||
                 flow->settings.is_exit != next->settings.is_exit))
        return HNC_INVALID; /* it is listed twice */
    next->is_new = !flow;
    if (!flow && !(flow = hnc_endpoint_new_flow(change->context, id)))
        return HNC_NO_MEMORY;
    change->flows[index] = flow;
    bool same = next->settings.remote_end ||
                (same_hops(change, &flow->from, wanted.from, wanted.from_count) &&
                 same_hops(change, &flow->to, wanted.to, wanted.to_count));
    next->rewired = !same || !flow->settings.key_count != !next->settings.key_count ||
                    flow->settings.one_way != wanted.one_way;
    if (!next->is_new)
        change->old_flows[flow->index] = next->rewired ? REWIRED : KEPT;
    if (next->rewired && !next->settings.remote_end &&
        (!hnc_hops_make(&next->from, change->peers, wanted.from, wanted.from_count) ||
         !hnc_hops_make(&next->to, change->peers, wanted.to, wanted.to_count)))
        return HNC_NO_MEMORY;
    return HNC_OK;
}

static int prepare(struct change *change)
{
    size_t peers = change->config->peer_count;
    size_t flows = change->config->flow_count;
    change->peers = calloc(peers + 1, sizeof(struct peer *));
    change->flows = calloc(flows + 1, sizeof(struct flow *));
    change->peer_changes = calloc(peers + 1, sizeof(struct peer_change));
    change->flow_changes = calloc(flows + 1, sizeof(struct flow_change));
    change->old_peers = calloc(change->context->peers->count + 1, 1);
    change->old_flows = calloc(change->context->flows->count + 1, 1);
    bool room = change->peers && change->flows && change->peer_changes && change->flow_changes &&
                change->old_peers && change->old_flows;
    const uint8_t *private_key = change->config->private_key;
    room = room && hnc_via_node_id(change->config->name, &change->id) &&
           (!private_key || hnc_noise_keypair(&change->keys, private_key));
    int status = room ? HNC_OK : HNC_NO_MEMORY;
    for (size_t i = 0; status == HNC_OK && i < peers; i++)
        status = prepare_peer(change, i);
    for (size_t i = 0; status == HNC_OK && i < peers; i++)
        status = are_first_relays(change, i) ? HNC_OK : HNC_INVALID;
    for (size_t i = 0; status == HNC_OK && i < flows; i++)
        status = prepare_flow(change, i);
    return status;
}

static void undo(struct change *change)
{
    for (size_t i = 0; change->flows && change->flows[i]; i++) {
        free(change->flow_changes[i].from.hop);
        free(change->flow_changes[i].to.hop);
        if (change->flow_changes[i].is_new)
            hnc_endpoint_free_flow(change->flows[i]);
    }
    for (size_t i = 0; change->peers && change->peers[i]; i++)
        if (change->peer_changes[i].is_new)
            hnc_service_free_peer(change->peers[i]);
    free(change->peers);
    free(change->flows);
}

static enum outcome outcome_of(const uint8_t *outcomes, size_t index)
{
    return outcomes ? outcomes[index] : REMOVED;
}

/* A row buffer refers to its flow's hops. The rest of a generation keeps repeats out, and stays. */
static void retire_generations(const struct change *change, struct account *account, bool closing)
{
    LIST_EACH (at, &account->generations) {
        struct generation *generation = OWNER(at, struct generation, in_account);
        const struct flow *of = generation->direction->flow;
        enum outcome flow = of->relayed ? KEPT : outcome_of(change->old_flows, of->index);
        if (flow == REMOVED) {
            hnc_lifecycle_free(generation);
            continue;
        }
        if (flow == REWIRED || closing)
            hnc_lifecycle_release(generation);
        if (closing)
            hnc_generation_move(generation, &change->context->memory->local);
    }
}

/* Frees the running flows and peers that are removed, and what refers to them. */
static void retire(const struct change *change)
{
    const struct peer_table *peers = change->context->peers;
    const struct flow_table *flows = change->context->flows;
    hnc_diagnoses_end(change->context);
    for (size_t i = 0; i < peers->count; i++) {
        if (outcome_of(change->old_peers, i) != REMOVED)
            continue;
        hnc_relay_drop_peer(peers->at[i]);
        hnc_next_hops_drop_relay(peers->at[i]);
    }
    retire_generations(change, &change->context->memory->local, false);
    for (size_t i = 0; i < peers->count; i++)
        retire_generations(change, &peers->at[i]->account,
                           outcome_of(change->old_peers, i) == REMOVED);
    for (size_t i = 0; i < flows->count; i++) {
        if (outcome_of(change->old_flows, i) != KEPT)
            hnc_status_stop(flows->at[i]);
        if (outcome_of(change->old_flows, i) == REMOVED)
            hnc_endpoint_free_flow(flows->at[i]);
        else if (outcome_of(change->old_flows, i) == REWIRED)
            hnc_flow_rewire(flows->at[i], (struct hops){0}, (struct hops){0});
    }
    for (size_t i = 0; i < peers->count; i++)
        if (outcome_of(change->old_peers, i) == REMOVED)
            hnc_service_free_peer(peers->at[i]);
}

static void commit_peer(struct peer *peer, struct peer_change *next)
{
    hnc_exchange_configure(peer, next->has_public_key ? &next->statics : NULL);
    if (next->has_public_key)
        next->settings.keys = hnc_agreement_link_keys(peer->agreement);
    hnc_service_apply(peer, &next->settings, &next->paths);
    hnc_via_paths_apply(peer, &next->via);
}

static void commit(struct change *change)
{
    struct context *context = change->context;
    const struct hnc_node_config *config = change->config;
    hnc_relay_enable(context, config->relay);
    retire(change);
    hnc_identity_set(context->identity, change->id, &change->keys);
    hnc_peer_table_set(context->peers, change->peers, config->peer_count);
    hnc_flow_table_set(context->flows, change->flows, config->flow_count);
    for (size_t i = 0; i < config->peer_count; i++)
        commit_peer(change->peers[i], &change->peer_changes[i]);
    for (size_t i = 0; i < config->flow_count; i++) {
        const struct flow_change *next = &change->flow_changes[i];
        struct hnc_flow_config wanted = config_flow(config, i);
        if (next->rewired)
            hnc_flow_rewire(change->flows[i], next->from, next->to);
        hnc_endpoint_apply(change->flows[i], &next->settings, next->rewired);
        if (next->settings.remote_end) {
            hnc_flow_apply(change->flows[i], &next->settings, NULL, NULL);
            hnc_next_hops_apply(change->flows[i], next->is_new);
        } else {
            hnc_flow_apply(change->flows[i], &next->settings, wanted.from, wanted.to);
        }
        hnc_status_start(change->flows[i]);
        hnc_packer_on_change(&change->flows[i]->directions[0]);
        hnc_packer_on_change(&change->flows[i]->directions[1]);
    }
    hnc_memory_set_cap(context->memory, config->memory_bytes);
    hnc_lifecycle_make_room(context);
}

int hnc_configure(struct context *context, const struct hnc_node_config *config)
{
    struct change change = {.context = context, .config = config};
    int status = prepare(&change);
    if (status == HNC_OK)
        commit(&change);
    else
        undo(&change);

    for (size_t i = 0; change.peer_changes && i < config->peer_count; i++)
        hnc_path_list_free(&change.peer_changes[i].paths);
    if (change.peer_changes)
        OPENSSL_cleanse(change.peer_changes, config->peer_count * sizeof(struct peer_change));
    if (change.flow_changes)
        OPENSSL_cleanse(change.flow_changes, config->flow_count * sizeof(struct flow_change));
    OPENSSL_cleanse(&change.keys, sizeof change.keys);
    free(change.peer_changes);
    free(change.flow_changes);
    free(change.old_peers);
    free(change.old_flows);
    return status;
}

void hnc_configure_nothing(struct context *context)
{
    hnc_context_begin_configuring(context);
    retire(&(struct change){.context = context});
}
