/* The public entry points of a node, and the loop that does what is due. */
#include "node/api/state.h"
#include "node/config/check.h"
#include "node/config/configure.h"
#include "node/endpoint/endpoint.h"
#include "node/flow/status.h"
#include "node/forward/scheduler.h"
#include "node/input/exchange.h"
#include "node/input/receive.h"
#include "util/sized.h"

#include <openssl/crypto.h>
#include <stdlib.h>

hnc_node *hnc_node_new(const struct hnc_node_io *io, const uint8_t seed[HNC_KEY_BYTES])
{
    struct hnc_node_io callbacks;
    sized_read(&callbacks, sizeof callbacks, io);
    if (callbacks.size < SIZE_WITH(struct hnc_node_io, event) ||
        !(callbacks.transmit || callbacks.transmit_on) || !callbacks.deliver || !seed)
        return NULL;
    hnc_node *node = calloc(1, sizeof *node);
    if (!node)
        return NULL;
    struct context *context = &node->context;
    context->strangers = &node->strangers;
    hnc_memory_init(context->memory = &node->memory);
    hnc_peer_table_init(context->peers = &node->peers);
    context->flows = &node->flows;
    hnc_generation_table_init(context->generations = &node->generations);
    hnc_reassembly_init(context->reassembly = &node->reassembly);
    hnc_spares_init(context->spares = &node->spares);
    hnc_identity_init(context->identity = &node->identity);
    context->relay = &node->relay;
    hnc_diagnoses_init(context, &node->diagnoses);
    if (hnc_context_init(context, io, seed))
        return node;
    hnc_node_free(node);
    return NULL;
}

void hnc_node_free(hnc_node *node)
{
    if (!node)
        return;
    hnc_configure_nothing(&node->context);
    hnc_diagnoses_free(&node->context);
    hnc_peer_table_free(&node->peers);
    hnc_flow_table_free(&node->flows);
    hnc_generation_table_free(&node->generations);
    hnc_reassembly_free(&node->reassembly);
    hnc_memory_free(&node->memory);
    OPENSSL_cleanse(node, sizeof *node);
    free(node);
}

int hnc_node_configure(hnc_node *node, const struct hnc_node_config *config, uint64_t now)
{
    struct hnc_node_config wanted;
    if (!hnc_config_read(config, &wanted))
        return HNC_INVALID;
    hnc_context_set_time(&node->context, now);
    hnc_context_begin_configuring(&node->context);
    int status = hnc_configure(&node->context, &wanted);
    hnc_context_end_configuring(&node->context, status == HNC_OK);
    return status;
}

int hnc_node_set_address(hnc_node *node, size_t peer, size_t path, const struct hnc_path *address,
                         uint64_t now)
{
    if (peer >= node->peers.count)
        return HNC_INVALID;
    const struct peer *of = node->peers.at[peer];
    size_t direct = hnc_via_paths_direct_index(of->via_paths, path);
    if (direct >= HNC_MAX(of->paths->listed, (unsigned)!of->via_paths->listed))
        return HNC_INVALID;
    hnc_context_set_time(&node->context, now);
    hnc_path_give_address(of->paths->at[direct], address);
    if (address)
        path_check(of->paths->at[direct]);
    return HNC_OK;
}

int hnc_node_set_path(hnc_node *node, size_t peer, const struct hnc_path *path, uint64_t now)
{
    return hnc_node_set_address(node, peer, 0, path, now);
}

void hnc_node_receive(hnc_node *node, const struct hnc_path *path, uint8_t *data, size_t length,
                      uint64_t now)
{
    hnc_context_set_time(&node->context, now);
    hnc_receive(&node->context, path, data, length);
}

int hnc_node_send(hnc_node *node, size_t flow, uint32_t channel, const uint8_t *data, size_t length,
                  uint64_t now)
{
    if (flow >= node->flows.count || channel > HNC_MAX_CHANNEL || length > HNC_MAX_DATAGRAM)
        return HNC_INVALID;
    struct direction *directions = node->flows.at[flow]->directions;
    struct direction *direction = &directions[directions[1].has_source];
    if (!direction->has_source)
        return HNC_NO_ROUTE;
    hnc_context_set_time(&node->context, now);
    hnc_lifecycle_make_room(&node->context);
    hnc_endpoint_send(direction, channel, data, length);
    return HNC_OK;
}

static void serve(struct peer *peer)
{
    uint64_t next = exchange_service(peer);
    next = earlier(next, hnc_service_run(peer));
    if (peer_take_news(peer))
        hnc_status_on_news(peer);
    next = earlier(next, hnc_scheduler_service(peer));
    hnc_peer_wake_at(peer,
                     earlier(next, hnc_service_watch(peer))); /* of all that has just been sent */
}

/*
 * Generations go before peers, so that a peer is sent all that the batch has brought at one
 * time.
 */
uint64_t hnc_node_run(hnc_node *node, uint64_t now)
{
    struct context *context = &node->context;
    hnc_context_set_time(context, now);
    for (;;) {
        hnc_lifecycle_make_room(context);
        struct timer *timer = context->timers.first;
        if (timer && timer->when <= context->now) {
            hnc_timer_cancel(&context->timers, timer);
            timer->fire(timer);
        } else if (!list_empty(&node->generations.touched)) {
            hnc_lifecycle_review(
                OWNER(list_pop(&node->generations.touched), struct generation, in_touched));
        } else if (!list_empty(&node->peers.waking)) {
            serve(OWNER(list_pop(&node->peers.waking), struct peer, in_waking));
        } else {
            return hnc_context_next_run(context);
        }
    }
}

uint64_t hnc_flow_id(const char *name)
{
    uint64_t id = 0;
    return hnc_keys_flow_id(name, &id) ? id : 0;
}

int hnc_public_key(const uint8_t private_key[HNC_KEY_BYTES], uint8_t public_key[HNC_KEY_BYTES])
{
    struct noise_keypair pair;
    if (!private_key || !public_key)
        return HNC_INVALID;
    bool made = hnc_noise_keypair(&pair, private_key);
    if (made)
        memcpy(public_key, pair.public_key, KEY_BYTES);
    OPENSSL_cleanse(&pair, sizeof pair);
    return made ? HNC_OK : HNC_NO_MEMORY;
}
