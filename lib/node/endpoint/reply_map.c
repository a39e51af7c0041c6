#include "node/endpoint/reply_map.h"

#include "util/random.h"

#include <stdlib.h>

#define MOST_MAPPINGS 4096U
#define FORGET_TIME (60 * SECOND) /* of an idle mapping whose key another stream uses */

struct mapping {
    struct table_entry by_key; /* the channel that the application sees, or the address */
    struct list by_use;
    uint64_t stream_id;
    uint64_t began, used_at;
    uint32_t channel; /* at the entry */
    bool renumbered;
};

/* For how long rows of a stream may still arrive after its entry has begun another. */
static uint64_t overlap(const struct flow *flow)
{
    return SECOND + 4 * MS * flow->settings.latency_ms;
}

static uint64_t key_of(const struct flow *flow, uint32_t channel, const uint8_t *data,
                       size_t length, bool destination)
{
    uint64_t key = random_mix(flow->context->salt ^ channel);
    if (flow->settings.ip && length >= 20 && data[0] >> 4 == 4)
        return random_mix(key ^ get_be(data + (destination ? 16 : 12), 4));
    if (flow->settings.ip && length >= 40 && data[0] >> 4 == 6) {
        const uint8_t *address = data + (destination ? 24 : 8);
        return random_mix(random_mix(key ^ get_be(address, 8)) ^ get_be(address + 8, 8));
    }
    return key;
}

static struct mapping *next_with(const struct flow *flow, uint64_t key, const struct mapping *after)
{
    struct table_entry *entry =
        hnc_table_find(&flow->reply_map, key, after ? &after->by_key : NULL);
    return entry ? OWNER(entry, struct mapping, by_key) : NULL;
}

static struct mapping *find(const struct flow *flow, uint64_t key, uint64_t stream_id)
{
    struct mapping *mapping = next_with(flow, key, NULL);
    while (mapping && mapping->stream_id != stream_id)
        mapping = next_with(flow, key, mapping);
    return mapping;
}

static void forget(struct flow *flow, struct mapping *mapping)
{
    hnc_table_remove(&flow->reply_map, &mapping->by_key);
    list_remove(&mapping->by_use);
    free(mapping);
}

static struct mapping *add(struct flow *flow, uint64_t key, uint64_t stream_id, uint32_t channel)
{
    if (flow->reply_map.count == MOST_MAPPINGS)
        forget(flow, OWNER(flow->mappings_by_use.next, struct mapping, by_use));
    struct mapping *mapping = malloc(sizeof *mapping);
    if (!mapping)
        return NULL;
    *mapping =
        (struct mapping){.began = flow->context->now, .channel = channel, .stream_id = stream_id};
    hnc_table_add(&flow->reply_map, &mapping->by_key, key);
    return mapping;
}

/*
 * Whether an older stream of another entry still uses this mapping's key. A restarted entry also
 * has two streams, but its old one stops within overlap(). Stale mappings are dropped along the
 * way.
 */
static bool is_taken(struct flow *flow, const struct mapping *mapping)
{
    uint64_t key = mapping->by_key.hash;
    bool taken = false;
    for (struct mapping *other = next_with(flow, key, NULL), *next; other; other = next) {
        next = next_with(flow, key, other);
        if (other != mapping && flow->context->now - other->used_at > FORGET_TIME)
            forget(flow, other);
        else if (other != mapping)
            taken |=
                other->began <= mapping->began && other->used_at > mapping->began + overlap(flow);
    }
    return taken;
}

uint32_t hnc_reply_map_note(struct flow *flow, uint64_t stream_id, uint32_t channel,
                            const uint8_t *data, size_t length)
{
    if (flow->settings.one_way || !key_source_is_shared(&flow->settings.keys) ||
        hnc_entries_is_single(flow))
        return channel;
    uint64_t key = key_of(flow, channel, data, length, false);
    uint32_t other = (uint32_t)random_mix(key + stream_id) & HNC_MAX_CHANNEL;
    uint64_t other_key = key_of(flow, other, data, length, false);
    struct mapping *mapping = find(flow, key, stream_id);
    if (!mapping && !(mapping = find(flow, other_key, stream_id)) &&
        !(mapping = add(flow, key, stream_id, channel)))
        return channel;
    if (!mapping->renumbered && is_taken(flow, mapping) && !flow->settings.ip) {
        hnc_table_remove(&flow->reply_map, &mapping->by_key);
        hnc_table_add(&flow->reply_map, &mapping->by_key, other_key);
        mapping->renumbered = true;
    }
    mapping->used_at = flow->context->now;
    list_remove(&mapping->by_use);
    list_append(&flow->mappings_by_use, &mapping->by_use);
    return mapping->renumbered ? other : channel;
}

uint16_t hnc_reply_map_find(struct flow *flow, uint32_t *channel, const uint8_t *data,
                            size_t length)
{
    if (!flow->reply_map.count || hnc_entries_is_single(flow))
        return ALL_ENTRIES;
    uint64_t key = key_of(flow, *channel, data, length, true);
    const struct mapping *latest = NULL;
    unsigned active = 0;
    for (const struct mapping *at = next_with(flow, key, NULL); at; at = next_with(flow, key, at)) {
        active += flow->context->now - at->used_at < overlap(flow);
        latest = !latest || at->used_at > latest->used_at ? at : latest;
    }
    if (!latest || active > 1)
        return ALL_ENTRIES;
    *channel = latest->channel;
    return entry_tag(latest->stream_id);
}

void hnc_reply_map_free(struct flow *flow)
{
    LIST_EACH (at, &flow->mappings_by_use)
        forget(flow, OWNER(at, struct mapping, by_use));
    hnc_table_free(&flow->reply_map);
}
