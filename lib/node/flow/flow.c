#include "node/flow/flow.h"

#include <stdlib.h>

void hnc_flow_table_init(struct flow_table *flows)
{
    list_init(&flows->all);
}

void hnc_flow_table_free(struct flow_table *flows)
{
    hnc_handles_free(&flows->handles);
    hnc_table_free(&flows->by_id);
}

struct flow *hnc_flow_find(const struct flow_table *flows, uint64_t id)
{
    struct table_entry *entry = hnc_table_find(&flows->by_id, id, NULL);
    return entry ? OWNER(entry, struct flow, by_id) : NULL;
}

void hnc_flow_init(struct flow *flow, struct context *context, uint64_t id)
{
    flow->context = context;
    flow->handle = HNC_NONE;
    list_init(&flow->generations);
    for (size_t reply = 0; reply < HNC_COUNT(flow->directions); reply++) {
        flow->directions[reply] = (struct direction){
            .flow = flow,
            .inputs = reply ? &flow->to : &flow->from,
            .outputs = reply ? &flow->from : &flow->to,
            .reply = reply,
        };
        list_init(&flow->directions[reply].packers);
        list_init(&flow->directions[reply].sources);
        list_init(&flow->directions[reply].busy);
        hnc_replay_init(&flow->directions[reply].replay);
    }
    list_init(&flow->mappings_by_use);
    list_append(&context->flows->all, &flow->in_table);
    hnc_table_add(&context->flows->by_id, &flow->by_id, id);
}

/* Keys make the node an endpoint of the flow. */
void hnc_flow_apply(struct flow *flow, const struct flow_settings *settings)
{
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        struct direction *direction = &flow->directions[i];
        bool endpoint =
            key_source_exists(&settings->keys) && !(direction->reply && settings->one_way);
        bool starts_here = direction->reply == settings->is_exit;
        if (!direction->has_sink)
            hnc_replay_start(&direction->replay, flow->context->now);
        direction->has_source = endpoint && starts_here;
        direction->has_sink = endpoint && !starts_here;
    }
    flow->settings = *settings;
    if (settings->remote_end)
        list_append(&settings->remote_end->via_paths->flows, &flow->in_remote_end);
}

void hnc_flow_end(struct flow *flow)
{
    struct context *context = flow->context;
    if (flow->handle != HNC_NONE)
        hnc_handles_remove(&context->flows->handles, flow->handle);
    hnc_table_remove(&context->flows->by_id, &flow->by_id);
    list_remove(&flow->in_table);
    list_remove(&flow->in_remote_end);
    hnc_timer_cancel(&context->timers, &flow->timer);
    hnc_timer_cancel(&context->timers, &flow->expiry);
    free(flow->traces);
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

struct hop *hnc_flow_output(const struct peer *peer, uint64_t direction_id)
{
    const struct direction *direction = hnc_flow_direction(peer->context, direction_id);
    return direction ? hops_find(direction->outputs, peer) : NULL;
}

void hnc_flow_trace(struct flow *flow, const struct hnc_trace *trace)
{
    if (!flow->traces)
        flow->traces = malloc(TRACE_LENGTH * sizeof *trace);
    if (flow->traces)
        flow->traces[flow->trace_count++ % TRACE_LENGTH] = *trace;
}
