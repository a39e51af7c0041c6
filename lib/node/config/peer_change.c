#include "node/config/peer_change.h"

#include "node/config/check.h"
#include "node/diagnosis/diagnoses.h"
#include "node/forward/flows.h"
#include "node/forward/lifecycle.h"
#include "node/forward/next_hops.h"
#include "node/input/exchange.h"
#include "node/input/intake.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <string.h>

static void describe(const struct peer *peer, struct peer_description *running)
{
    const struct paths *paths = peer->paths;
    *running = (struct peer_description){.settings = peer->settings, .path_count = paths->listed};
    running->has_public_key = agreement_exists(peer->agreement);
    if (running->has_public_key) {
        running->statics = peer->agreement->statics;
        running->settings.keys = (struct link_keys){0};
    }
    for (unsigned i = 0; i < paths->listed; i++)
        running->paths[hnc_via_paths_listed_index(peer->via_paths, i)] =
            (struct listed_path){.id = paths->ids[i], .settings = paths->at[i]->settings};
    VIA_EACH (path, peer) {
        const struct via_settings *via = &path->settings;
        if (via->listed == HNC_NONE)
            continue;
        running->paths[via->listed] = (struct listed_path){via->id, via->path, via->source_route};
        running->path_count++;
    }
}

struct peer_change *hnc_peer_change_of(struct change *change, struct peer *peer)
{
    if (peer->change)
        return peer->change;
    struct peer_change *staged = calloc(1, sizeof *staged);
    if (!staged)
        return NULL;
    staged->peer = peer;
    describe(peer, &staged->next);
    list_append(&change->peers, &staged->in_change);
    return peer->change = staged;
}

static unsigned unusual(unsigned keepalive_ms)
{
    return keepalive_ms == USUAL_KEEPALIVE_MS ? 0 : keepalive_ms;
}

static int derive_shared_keys(const struct change *change, const struct hnc_peer_config *config,
                              struct link_keys *keys)
{
    keys->receive_count = config->accept_key ? 2 : 1;
    bool made = hnc_keys_direction(config->key, change->name, config->name, keys->send) &&
                hnc_keys_direction(config->key, config->name, change->name, keys->receive[0]) &&
                (!config->accept_key || hnc_keys_direction(config->accept_key, config->name,
                                                           change->name, keys->receive[1]));
    return made ? HNC_OK : HNC_NO_MEMORY;
}

/* Keys that have not changed are not derived again, since that takes a Diffie-Hellman. */
static int derive_static_keys(const struct change *change, const struct hnc_peer_config *config,
                              const struct agreement *running, struct static_keys *statics)
{
    static const struct noise_keypair none;
    const struct noise_keypair *own = &change->keys;
    if (agreement_exists(running) &&
        !CRYPTO_memcmp(own, &change->context->identity->keys, sizeof *own) &&
        !memcmp(running->statics.remote.public_key, config->public_key, KEY_BYTES)) {
        *statics = running->statics;
        return HNC_OK;
    }
    bool usable =
        CRYPTO_memcmp(own, &none, sizeof none) != 0 &&
        memcmp(own->public_key, config->public_key, KEY_BYTES) != 0 &&
        hnc_exchange_static_keys(statics, own, config->public_key, change->name, config->name);
    return usable ? HNC_OK : HNC_INVALID;
}

static int find_or_add(struct change *change, const char *name, struct peer_change **staged)
{
    uint64_t receive_id = 0;
    uint64_t send_id = 0;
    uint64_t node_id = 0;
    if (!hnc_keys_peer_id(name, change->name, &receive_id))
        return HNC_NO_MEMORY;
    struct peer *peer = hnc_peer_find(change->context->peers, receive_id);
    if (peer && peer->change)
        return HNC_INVALID; /* it is listed twice */
    if (peer)
        return (*staged = hnc_peer_change_of(change, peer)) ? HNC_OK : HNC_NO_MEMORY;

    if (hnc_keys_peer_id(change->name, name, &send_id) && hnc_via_node_id(name, &node_id))
        peer = hnc_service_new_peer(change->context, receive_id, send_id, node_id, hnc_intake);
    *staged = peer ? hnc_peer_change_of(change, peer) : NULL;
    if (!*staged) {
        if (peer)
            hnc_service_free_peer(peer);
        return HNC_NO_MEMORY;
    }
    (*staged)->kind = CHANGE_ADD;
    change->new_peers++;
    return HNC_OK;
}

int hnc_peer_change_put(struct change *change, const struct hnc_peer_config *given,
                        struct peer **peer)
{
    struct hnc_peer_config config;
    struct peer_change *staged = NULL;
    /* A peer of the node's own name would share a key between the two directions. */
    if (!hnc_config_read_peer(given, &config) || !strcmp(config.name, change->name))
        return HNC_INVALID;
    int status = find_or_add(change, config.name, &staged);
    if (status != HNC_OK)
        return status;
    *peer = staged->peer;
    struct peer_description *next = &staged->next;
    *next = (struct peer_description){
        .settings = {.path = {config.mtu, config.rate_mbit / MBIT, false,
                              unusual(config.keepalive_ms)},
                     .redundancy = config.redundancy,
                     .feedback = config.feedback,
                     .verify_header = config.verify_header},
        .has_public_key = config.public_key != NULL,
    };
    hnc_control_copy_name(next->settings.name, config.name, HNC_MAX_NAME);
    for (size_t i = 0; status == HNC_OK && i < config.path_count; i++)
        status = hnc_peer_change_put_path(change, staged, config.paths[i]);
    if (status != HNC_OK)
        return status;
    if (next->path_count != config.path_count)
        return HNC_INVALID; /* two have one id */
    return config.public_key
               ? derive_static_keys(change, &config, (*peer)->agreement, &next->statics)
               : derive_shared_keys(change, &config, &next->settings.keys);
}

size_t hnc_peer_change_find_path(const struct peer_change *staged, uint64_t id)
{
    for (size_t i = 0; i < staged->next.path_count; i++)
        if (staged->next.paths[i].id == id)
            return i;
    return HNC_NONE;
}

int hnc_peer_change_put_path(struct change *change, struct peer_change *staged,
                             const struct hnc_path_config *given)
{
    struct peer_description *next = &staged->next;
    struct hnc_path_config config;
    if (!hnc_config_read_path(given, &config))
        return HNC_INVALID;
    size_t place = HNC_MIN(hnc_peer_change_find_path(staged, config.id), next->path_count);
    if (place == HNC_MAX_PATHS)
        return HNC_INVALID;
    next->path_count += place == next->path_count;
    unsigned keepalive_ms =
        config.keepalive_ms ? unusual(config.keepalive_ms) : next->settings.path.keepalive_ms;
    struct listed_path *path = &next->paths[place];
    *path = (struct listed_path){
        .id = config.id,
        .settings = {config.mtu, config.rate_mbit / MBIT, config.backup, keepalive_ms},
    };
    if (!config.via_count)
        return HNC_OK;
    path->source_route = (struct source_route){(unsigned)config.via_count + 2, {change->id}};
    path->source_route.nodes[config.via_count + 1] = peer_node_id(staged->peer);
    for (size_t i = 0; i < config.via_count; i++)
        if (!hnc_via_node_id(config.via[i], &path->source_route.nodes[i + 1]))
            return HNC_NO_MEMORY;
    return HNC_OK;
}

int hnc_peer_change_remove_path(struct peer_change *staged, uint64_t id)
{
    struct peer_description *next = &staged->next;
    size_t place = hnc_peer_change_find_path(staged, id);
    if (place == HNC_NONE)
        return HNC_INVALID;
    for (next->path_count--; place < next->path_count; place++)
        next->paths[place] = next->paths[place + 1];
    return HNC_OK;
}

bool hnc_peer_change_is_direct(const struct peer_change *staged)
{
    for (size_t i = 0; i < staged->next.path_count; i++)
        if (!staged->next.paths[i].source_route.count)
            return true;
    return !staged->next.path_count;
}

static bool same_path_settings(const struct path_settings *a, const struct path_settings *b)
{
    return a->mtu == b->mtu && a->rate == b->rate && a->backup == b->backup &&
           a->keepalive_ms == b->keepalive_ms;
}

static bool same_static_keys(const struct peer_description *a, const struct peer_description *b)
{
    return a->has_public_key == b->has_public_key &&
           !CRYPTO_memcmp(&a->statics, &b->statics, sizeof a->statics);
}

static bool same_description(const struct peer_description *a, const struct peer_description *b)
{
    const struct peer_settings *x = &a->settings;
    const struct peer_settings *y = &b->settings;
    bool same = same_static_keys(a, b) && same_path_settings(&x->path, &y->path) &&
                x->redundancy == y->redundancy && x->feedback == y->feedback &&
                x->verify_header == y->verify_header &&
                !CRYPTO_memcmp(x->keys.send, y->keys.send, sizeof x->keys.send) &&
                !CRYPTO_memcmp(x->keys.receive, y->keys.receive, sizeof x->keys.receive) &&
                a->path_count == b->path_count;
    for (size_t i = 0; same && i < a->path_count; i++)
        same = a->paths[i].id == b->paths[i].id &&
               same_path_settings(&a->paths[i].settings, &b->paths[i].settings) &&
               hnc_via_same_route(&a->paths[i].source_route, &b->paths[i].source_route);
    return same;
}

/*
 * Counts a node's occurrences in the peer's source routes. The endpoints count too, so a relay that
 * is also an endpoint occurs twice.
 */
static unsigned times_on_paths(const struct peer_description *peer, uint64_t node)
{
    unsigned times = 0;
    for (size_t i = 0; i < peer->path_count; i++)
        for (unsigned j = 0; j < peer->paths[i].source_route.count; j++)
            times += peer->paths[i].source_route.nodes[j] == node;
    return times;
}

/*
 * Finds the peer with this node id that the change does not remove. While this node is being
 * renamed, the old and the new entry of a peer have the same node id.
 */
static struct peer *peer_that_stays(const struct context *context, uint64_t node_id)
{
    struct table_entry *entry = NULL;
    while ((entry = hnc_table_find(&context->peers->by_node_id, node_id, entry))) {
        struct peer *peer = OWNER(entry, struct via_link, by_node_id)->peer;
        if (!peer->change || peer->change->kind != CHANGE_REMOVE)
            return peer;
    }
    return NULL;
}

/*
 * Splits the listed paths into direct and `via` paths. Returns whether they are valid for the peer.
 */
static bool sort_paths(const struct change *change, struct peer_change *staged)
{
    const struct peer_description *next = &staged->next;
    for (size_t i = 0; i < next->path_count; i++) {
        const struct listed_path *path = &next->paths[i];
        const struct source_route *route = &path->source_route;
        if (!next->settings.feedback ||
            (next->has_public_key ? path->settings.mtu < HNC_MIN_PUBLIC_MTU : route->count > 0))
            return false;
        if (!route->count) {
            staged->via.has_direct = true;
            staged->direct.ids[staged->direct.count] = path->id;
            staged->direct.settings[staged->direct.count++] = path->settings;
            continue;
        }
        for (unsigned j = 1; j + 1 < route->count; j++)
            if (times_on_paths(next, route->nodes[j]) != 1)
                return false;
        struct peer *first = peer_that_stays(change->context, route->nodes[1]);
        if (!first)
            return false;
        staged->via.firsts[staged->via.count] = first;
        staged->via.settings[staged->via.count++] =
            (struct via_settings){*route, i, path->id, path->settings};
    }
    return true;
}

static bool stays_as_it_is(const struct flow *flow)
{
    return flow->owner == FLOW_LISTED && !flow->change;
}

/*
 * Whether the flows and peers outside the change remain valid once this peer is changed or removed.
 */
static bool suits_the_rest(const struct peer_change *staged, bool keeps_static_keys)
{
    const struct peer *peer = staged->peer;
    bool removed = staged->kind == CHANGE_REMOVE;
    LIST_EACH (at, &peer->hops) {
        const struct direction *direction = OWNER(at, struct hop, in_peer)->direction;
        if (stays_as_it_is(direction->flow) && !direction->flow->settings.remote_end &&
            (removed ? direction->outputs->count == 1 : !hnc_peer_change_is_direct(staged)))
            return false;
    }
    /* The id of a flow that ends at the peer follows from their static keys. */
    LIST_EACH (at, &peer->via_paths->flows)
        if (stays_as_it_is(OWNER(at, struct flow, in_remote_end)) &&
            (removed || !keeps_static_keys))
            return false;
    LIST_EACH (at, &peer->via_link->paths) {
        const struct via_path *path = OWNER(at, struct via_path, in_first);
        if (removed && path->settings.listed != HNC_NONE && !path->peer->change)
            return false;
    }
    return true;
}

int hnc_peer_change_finish(struct change *change, struct peer_change *staged)
{
    struct peer_description running;
    describe(staged->peer, &running);
    bool keeps_static_keys = same_static_keys(&running, &staged->next);
    if (staged->kind == CHANGE_NONE && !same_description(&running, &staged->next))
        staged->kind = CHANGE_EDIT;
    OPENSSL_cleanse(&running, sizeof running);
    if (staged->kind != CHANGE_REMOVE && !sort_paths(change, staged))
        return HNC_INVALID;
    if (staged->kind == CHANGE_NONE)
        return HNC_OK;
    if (!suits_the_rest(staged, keeps_static_keys))
        return HNC_INVALID;
    return staged->kind == CHANGE_REMOVE || hnc_paths_prepare(staged->peer, &staged->direct)
               ? HNC_OK
               : HNC_NO_MEMORY;
}

/*
 * Ends the peer's diagnoses and closes its diagnostic flows, which use its keys. The flows are
 * reopened on demand.
 */
static void close_diagnostic_flows(struct peer *peer)
{
    hnc_diagnoses_on_peer_change(peer);
    LIST_EACH (at, &peer->via_paths->flows) {
        struct flow *flow = OWNER(at, struct flow, in_remote_end);
        if (flow->owner != FLOW_DIAGNOSTIC)
            continue;
        hnc_diagnoses_on_flow_change(flow);
        hnc_flows_close(flow);
    }
}

void hnc_peer_change_commit(struct peer_change *staged)
{
    struct peer *peer = staged->peer;
    struct peer_description *next = &staged->next;
    if (staged->kind == CHANGE_ADD)
        peer->handle = hnc_handles_add(&peer->context->peers->handles, peer);
    else
        close_diagnostic_flows(peer);
    hnc_exchange_configure(peer, next->has_public_key ? &next->statics : NULL);
    if (next->has_public_key)
        next->settings.keys = hnc_agreement_link_keys(peer->agreement);
    hnc_service_apply(peer, &next->settings, &staged->direct);
    hnc_via_paths_apply(peer, &staged->via);
}

void hnc_peer_change_free(struct peer_change *staged)
{
    staged->peer->change = NULL;
    if (staged->peer->handle == HNC_NONE)
        hnc_service_free_peer(staged->peer);
    list_remove(&staged->in_change);
    hnc_path_list_free(&staged->direct);
    OPENSSL_cleanse(staged, sizeof *staged);
    free(staged);
}

void hnc_peer_change_remove(struct peer *peer)
{
    close_diagnostic_flows(peer);
    LIST_EACH (at, &peer->via_link->paths) {
        struct via_path *path = OWNER(at, struct via_path, in_first);
        struct peer *remote_end = path->peer;
        hnc_via_paths_remove(path);
        hnc_next_hops_review(remote_end);
    }
    while (!list_empty(&peer->hops)) {
        struct hop *hop = OWNER(peer->hops.next, struct hop, in_peer);
        if (hop->direction->flow->owner == FLOW_RELAYED) {
            hnc_flows_close(hop->direction->flow);
        } else {
            hnc_diagnoses_on_flow_change(hop->direction->flow);
            hnc_next_hops_remove(hop);
        }
    }
    hnc_lifecycle_close_account(peer->context, &peer->account);
    hnc_service_free_peer(peer);
}
