#include "node/flow/flow.h"

#include <stdlib.h>

void hnc_flow_table_free(struct flow_table *flows)
{
    free(flows->at);
    hnc_table_free(&flows->by_id);
}

void hnc_flow_table_set(struct flow_table *flows, struct flow **at, size_t count)
{
    free(flows->at);
    flows->at = at;
    flows->count = count;
    for (size_t i = 0; i < count; i++)
        at[i]->index = i;
}

struct flow *hnc_flow_find(const struct flow_table *flows, uint64_t id)
{
    struct table_entry *entry = hnc_table_find(&flows->by_id, id, NULL);
    return entry ? OWNER(entry, struct flow, by_id) : NULL;
}

void hnc_flow_init(struct flow *flow, struct context *context, uint64_t id,
                   struct packer *const packers[2], struct source *const sources[2])
{
    flow->context = context;
    flow->index = HNC_NONE;
    list_init(&flow->generations);
    for (size_t reply = 0; reply < HNC_COUNT(flow->directions); reply++) {
        flow->directions[reply] = (struct direction){
            .flow = flow,
            .inputs = reply ? &flow->to : &flow->from,
            .outputs = reply ? &flow->from : &flow->to,
            .reply = reply,
            .packer = packers[reply],
            .source = sources[reply],
        };
        list_init(&flow->directions[reply].packers);
        list_init(&flow->directions[reply].sources);
        list_init(&flow->directions[reply].busy);
        hnc_replay_init(&flow->directions[reply].replay);
    }
    list_init(&flow->mappings_by_use);
    hnc_table_add(&context->flows->by_id, &flow->by_id, id);
}

bool hnc_hops_make(struct hops *made, struct peer *const *peers, const struct hnc_hop *hops,
                   size_t count)
{
    *made = (struct hops){count ? calloc(count, sizeof(struct hop)) : NULL, count, count};
    for (size_t i = 0; made->hop && i < count; i++) {
        made->hop[i].peer = peers[hops[i].peer];
        made->hop[i].share = hops[i].share;
        hnc_queue_init(&made->hop[i].queue);
    }
    return made->hop || !count;
}

static void replace_hops(struct hops *hops, struct hops by)
{
    for (size_t i = 0; i < hops->count; i++)
        hnc_queue_end(&hops->hop[i].queue);
    free(hops->hop);
    *hops = by;
}

void hnc_flow_rewire(struct flow *flow, struct hops from, struct hops to)
{
    replace_hops(&flow->from, from);
    replace_hops(&flow->to, to);
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++)
        for (size_t j = 0; j < flow->directions[i].outputs->count; j++)
            flow->directions[i].outputs->hop[j].direction = &flow->directions[i];
}

void hnc_flow_end(struct flow *flow)
{
    hnc_flow_rewire(flow, (struct hops){0}, (struct hops){0});
    hnc_table_remove(&flow->context->flows->by_id, &flow->by_id);
    list_remove(&flow->in_remote_end);
    free(flow->traces);
}

void hnc_flow_apply(struct flow *flow, const struct flow_settings *settings,
                    const struct hnc_hop *from, const struct hnc_hop *to)
{
    for (size_t i = 0; from && i < flow->from.count; i++)
        flow->from.hop[i].share = from[i].share;
    for (size_t i = 0; to && i < flow->to.count; i++)
        flow->to.hop[i].share = to[i].share;
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        struct direction *direction = &flow->directions[i];
        bool endpoint = (settings->key_count || settings->remote_end) &&
                        !(direction->reply && settings->one_way);
        bool starts_here = direction->reply == (settings->is_exit || flow->from.count > 0);
        if (!direction->has_sink)
            hnc_replay_start(&direction->replay, flow->context->now);
        direction->has_source = endpoint && starts_here;
        direction->has_sink = endpoint && !starts_here;
    }
    flow->settings = *settings;
    if (settings->remote_end)
        list_append(&settings->remote_end->via_paths->flows, &flow->in_remote_end);
}

void hnc_flow_add_hop(struct flow *flow, struct peer *peer, const struct via_path *via)
{
    struct direction *direction = &flow->directions[flow->settings.is_exit];
    struct hop *hop = &direction->outputs->hop[direction->outputs->count++];
    *hop = (struct hop){.peer = peer, .via = via, .direction = direction, .share = 1};
    hnc_queue_init(&hop->queue);
}

void hnc_flow_set_spread(struct flow *flow, bool spread)
{
    flow->settings.spread = spread;
}

void hnc_flow_set_relayed(struct flow *flow, struct relayed *relayed)
{
    flow->relayed = relayed;
}

void hnc_flow_set_peer_flow(struct flow *flow, struct peer_flow *peer_flow)
{
    flow->peer_flow = peer_flow;
}

const uint8_t *hnc_flow_send_key(const struct flow *flow)
{
    const struct peer *remote_end = flow->settings.remote_end;
    if (remote_end && !agreement_exists(remote_end->agreement))
        return remote_end->settings.keys.send;
    return remote_end ? hnc_agreement_send_key(remote_end->agreement) : flow->settings.keys[0];
}

const uint8_t *hnc_flow_receive_key(const struct flow *flow, unsigned index)
{
    const struct peer *remote_end = flow->settings.remote_end;
    if (remote_end && !agreement_exists(remote_end->agreement))
        return index < remote_end->settings.keys.receive_count
                   ? remote_end->settings.keys.receive[index]
                   : NULL;
    if (remote_end)
        return hnc_agreement_receive_key(remote_end->agreement, index);
    return index < flow->settings.key_count ? flow->settings.keys[index] : NULL;
}

bool hnc_flow_has_new_keys(const struct flow *flow)
{
    return flow->settings.remote_end &&
           flow->context->now - flow->settings.remote_end->agreement->keyed_at < PEER_TIMEOUT;
}

void hnc_flow_count_fixes(struct peer *peer, struct direction *direction,
                          const struct inner_fixes *fixes)
{
    if (peer) {
        peer->stats.symbol_errors += fixes->errors;
        peer->stats.symbol_erasures += fixes->erasures;
    }
    if (direction) {
        direction->flow->stats.symbol_errors += fixes->errors;
        direction->flow->stats.symbol_erasures += fixes->erasures;
    }
}

struct direction *hnc_flow_direction(const struct context *context, uint64_t direction_id)
{
    struct flow *flow = hnc_flow_find(context->flows, direction_id >> 1);
    return flow && !(direction_id & 1 && flow->settings.one_way)
               ? &flow->directions[direction_id & 1]
               : NULL;
}

struct hop *hnc_flow_hop(const struct hops *hops, const struct peer *peer)
{
    for (size_t i = 0; i < hops->count; i++)
        if (hops->hop[i].peer == peer)
            return &hops->hop[i];
    return NULL;
}

struct hop *hnc_flow_output(const struct peer *peer, uint64_t direction_id)
{
    const struct direction *direction = hnc_flow_direction(peer->context, direction_id);
    return direction ? hnc_flow_hop(direction->outputs, peer) : NULL;
}

void hnc_flow_trace(struct flow *flow, const struct hnc_trace *trace)
{
    if (!flow->traces)
        flow->traces = malloc(TRACE_LENGTH * sizeof *trace);
    if (flow->traces)
        flow->traces[flow->trace_count++ % TRACE_LENGTH] = *trace;
}
