#include "node/peer/via.h"

#include "node/peer/control.h"
#include "node/session/identity.h"
#include "util/random.h"

/*
 * Duplicates within this time are dropped. Each link sends several copies of an item, which would
 * otherwise multiply at every relay.
 */
#define COPY_TIME (80 * MS)
#define MOST_PRESSING (4000.0 / SECOND) /* bytes: a ping and a pong every 100 ms, with tokens */

void hnc_via_link_init(struct peer *peer, uint64_t node_id)
{
    struct via_link *link = peer->via_link;
    link->peer = peer;
    list_init(&link->paths);
    hnc_table_add(&peer->context->peers->by_node_id, &link->by_node_id, node_id);
}

void hnc_via_link_end(struct peer *peer)
{
    hnc_table_remove(&peer->context->peers->by_node_id, &peer->via_link->by_node_id);
}

struct peer *hnc_via_find_peer(const struct context *context, uint64_t node_id)
{
    struct table_entry *entry = hnc_table_find(&context->peers->by_node_id, node_id, NULL);
    return entry ? OWNER(entry, struct via_link, by_node_id)->peer : NULL;
}

enum refusal hnc_via_obstacle(const struct peer *peer)
{
    if (!peer_can_send(peer) || path_mtu(peer->path) < HNC_MIN_PUBLIC_MTU)
        return REFUSAL_LINK_DOWN;
    return peer_has_feature(peer, FEATURE_VIA) ? REFUSAL_NONE : REFUSAL_NOT_A_RELAY;
}

static bool is_copy(struct peer *peer, const uint8_t *value, size_t length)
{
    struct via_link *link = peer->via_link;
    uint64_t now = peer->context->now;
    uint64_t digest = peer->context->salt;
    for (size_t i = 0; i < length; i += sizeof digest)
        digest =
            random_mix(digest ^ get_be(value + i, (unsigned)HNC_MIN(sizeof digest, length - i)));
    for (unsigned i = 0; i < RECENT_ITEMS; i++)
        if (link->recent[i].digest == digest && now - link->recent[i].at < COPY_TIME)
            return true;
    unsigned next = link->recent_count++ % RECENT_ITEMS;
    link->recent[next].digest = digest;
    link->recent[next].at = now;
    return false;
}

bool hnc_via_take(struct peer *peer, const uint8_t *value, size_t length, struct via_item *item)
{
    bool sound = hnc_via_read(value, length, item) &&
                 item->source_route.nodes[item->position] == peer->context->identity->id &&
                 item->source_route.nodes[item->position - 1] == peer_node_id(peer);
    peer->stats.malformed += !sound;
    return sound && !is_copy(peer, value, length);
}

/*
 * Whether the items of a peer go ahead of the allowance. Rows depend on the pings of a peer with
 * traffic, so those must not be crowded out, as long as they are few.
 */
static bool is_pressing(const struct peer *cause)
{
    uint64_t now = cause->context->now;
    return (peer_has_traffic(cause) || now - cause->row_at < TRAFFIC_TIME ||
            now - cause->via_link->row_at < TRAFFIC_TIME) &&
           rate_of(&cause->via_link->demand, now) < MOST_PRESSING;
}

uint64_t hnc_via_allowed_at(struct peer *peer, const struct peer *cause)
{
    uint64_t now = peer->context->now;
    uint64_t at = hnc_path_allowed_at(peer->path, rate_of(&cause->via_link->demand, now));
    return is_pressing(cause) ? now : at;
}

static void submit(struct peer *peer, const struct via_item *item, struct peer *cause, bool allowed)
{
    uint8_t value[SOURCE_ROUTE_MAX_BYTES + sizeof item->tokens + VIA_MAX_BYTES];
    size_t length = hnc_via_write(value, item);
    if (length > VIA_MAX_BYTES || hnc_via_obstacle(peer) != REFUSAL_NONE)
        return;
    struct path *path = peer->path;
    size_t bytes = path_ip_header(path) + FRAME_BYTES + length + GUARD_BYTES;
    bool pressing = is_pressing(cause);
    rate_add(&cause->via_link->demand, peer->context->now, (double)bytes);
    if (!allowed)
        return;
    bytes *= hnc_loss_stats_request_copies(&path->out);
    if (pressing)
        allowance_spend_rest(&path->allowance, bytes);
    else
        allowance_spend(&path->allowance, bytes);
    hnc_control_add(peer, &(struct control_item){.type = CONTROL_VIA, .via = {value, length}});
}

void hnc_via_send(struct peer *peer, const struct via_item *item, struct peer *cause)
{
    submit(peer, item, cause, true);
}

void hnc_via_offer(struct peer *peer, const struct via_item *item, struct peer *cause)
{
    submit(peer, item, cause, hnc_via_allowed_at(peer, cause) <= peer->context->now);
}

void hnc_via_refuse(struct peer *peer, const struct via_item *item, enum refusal refusal,
                    unsigned position)
{
    if (item->refusal)
        return;
    hnc_via_offer(peer,
                  &(struct via_item){
                      .source_route = hnc_via_reverse(&item->source_route),
                      .position = item->source_route.count - item->position,
                      .refusal = refusal,
                      .refused_at = item->source_route.count - 1 - position,
                  },
                  peer);
}
