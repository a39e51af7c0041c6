/* The public entry points of a node, and the loop that does what is due. */
#include "node/api/state.h"
#include "node/config/change.h"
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
    hnc_flow_table_init(context->flows = &node->flows);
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
    hnc_change_remove_all(&node->context);
    hnc_diagnoses_free(&node->context);
    hnc_peer_table_free(&node->peers);
    hnc_flow_table_free(&node->flows);
    hnc_generation_table_free(&node->generations);
    hnc_reassembly_free(&node->reassembly);
    hnc_memory_free(&node->memory);
    OPENSSL_cleanse(node, sizeof *node);
    free(node);
}

void hnc_node_receive(hnc_node *node, const struct hnc_path *path, uint8_t *data, size_t length,
                      uint64_t now)
{
    hnc_receive(node_enter(node, now), path, data, length);
}

int hnc_node_send(hnc_node *node, size_t flow, uint32_t channel, const uint8_t *data, size_t length,
                  uint64_t now)
{
    struct flow *of = flow_at_handle(&node->flows, flow);
    if (!of || channel > HNC_MAX_CHANNEL || length > HNC_MAX_DATAGRAM)
        return HNC_INVALID;
    struct direction *directions = of->directions;
    struct direction *direction = &directions[directions[1].has_source];
    if (!direction->has_source)
        return HNC_NO_ROUTE;
    hnc_lifecycle_make_room(node_enter(node, now));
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
 * Runs due timers, then generations, then peers. With generations first, a peer is sent everything
 * from the batch at once.
 */
uint64_t hnc_node_run(hnc_node *node, uint64_t now)
{
    struct context *context = node_enter(node, now);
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
            uint64_t next = earlier(hnc_restart_next_run(context), timer ? timer->when : HNC_NEVER);
            return next == HNC_NEVER ? next : next - CLOCK_OFFSET;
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
