#include "node/endpoint/endpoint.h"

#include "node/endpoint/packer.h"
#include "node/endpoint/reply_map.h"
#include "node/endpoint/source.h"
#include "node/endpoint/stream.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#define MOST_ENTRIES 256U       /* that are answered apart from each other */
#define IDLE_TIME (10 * SECOND) /* after which an entry's packer may serve another */

struct own_packer {
    struct packer packer;
    struct source source;
};

void hnc_endpoint_end(struct flow *flow)
{
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        hnc_source_close(&flow->directions[i], true);
        LIST_EACH (at, &flow->directions[i].packers) {
            struct packer *packer = OWNER(at, struct packer, in_direction);
            hnc_packer_clear(packer);
            if (packer != flow->directions[i].packer)
                free(packer);
        }
        hnc_stream_free_all(&flow->directions[i]);
    }
    hnc_reply_map_free(flow);
}

struct packer *hnc_endpoint_packer(struct direction *direction, uint16_t entry)
{
    struct packer *oldest = NULL;
    unsigned count = 0;
    LIST_EACH (at, &direction->packers) {
        struct packer *packer = OWNER(at, struct packer, in_direction);
        if (packer->source->entry == entry)
            return packer;
        if (count++ && !packer_is_busy(packer) && (!oldest || packer->used_at < oldest->used_at))
            oldest = packer;
    }
    if (count <= MOST_ENTRIES) {
        struct own_packer *own = calloc(1, sizeof *own);
        if (!own)
            return direction->packer;
        hnc_packer_init(oldest = &own->packer, direction, &own->source);
    } else if (!oldest || direction->flow->context->now - oldest->used_at < IDLE_TIME) {
        return direction->packer;
    }
    hnc_source_set_entry(oldest->source, entry);
    return oldest;
}

void hnc_endpoint_send_to(struct direction *direction, uint16_t entry, uint32_t channel,
                          const uint8_t *data, size_t length)
{
    struct packer *packer = hnc_endpoint_packer(direction, entry);
    hnc_packer_add(packer, channel, data, length);
    direction_on_traffic(direction, packer->outputs);
}

void hnc_endpoint_send(struct direction *direction, uint32_t channel, const uint8_t *data,
                       size_t length)
{
    uint16_t entry = direction->reply ? hnc_reply_map_find(direction->flow, &channel, data, length)
                                      : ALL_ENTRIES;
    direction->flow->sent_at = direction->flow->context->now;
    hnc_endpoint_send_to(direction, entry, channel, data, length);
}

void hnc_endpoint_apply(struct flow *flow, const struct flow_settings *settings)
{
    const struct flow_settings *old = &flow->settings;
    bool new_keys = CRYPTO_memcmp(old->keys.keys, settings->keys.keys, sizeof old->keys.keys) != 0;
    bool new_stream = CRYPTO_memcmp(old->keys.keys[0], settings->keys.keys[0], KEY_BYTES) != 0 ||
                      old->latency_ms != settings->latency_ms || old->k != settings->k ||
                      old->r != settings->r || old->t != settings->t;
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        if (new_stream || old->reserve != settings->reserve)
            hnc_source_close(&flow->directions[i], new_stream);
        if (new_keys)
            hnc_stream_drop_ciphers(&flow->directions[i]);
    }
}

void hnc_endpoint_on_keys(struct flow *flow)
{
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        struct direction *direction = &flow->directions[i];
        hnc_source_rekey(direction);
        hnc_stream_drop_ciphers(direction);
        for (size_t j = 0; j < direction->outputs->count; j++)
            peer_wake(direction->outputs->hop[j]->peer);
    }
}
