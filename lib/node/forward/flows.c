#include "node/forward/flows.h"

#include "node/endpoint/endpoint.h"
#include "node/endpoint/packer.h"
#include "node/endpoint/source.h"
#include "node/flow/reachability.h"
#include "node/flow/status.h"
#include "node/forward/lifecycle.h"
#include "node/forward/next_hops.h"

#include <openssl/crypto.h>
#include <stdlib.h>

struct whole_flow {
    struct flow flow;
    struct packer packers[2];
    struct source sources[2];
};

static void on_expiry(struct timer *timer)
{
    struct flow *flow = OWNER(timer, struct flow, expiry);
    if (flow->context->now >= flow->kept_at + flow->lifetime)
        hnc_flows_close(flow);
    else
        hnc_timer_by(&flow->context->timers, timer, flow->kept_at + flow->lifetime);
}

struct flow *hnc_flows_open(struct context *context, uint64_t id, enum flow_owner owner,
                            uint64_t lifetime)
{
    struct whole_flow *whole = calloc(1, sizeof *whole);
    if (!whole)
        return NULL;
    struct flow *flow = &whole->flow;
    hnc_flow_init(flow, context, id);
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        flow->directions[i].packer = &whole->packers[i];
        flow->directions[i].source = &whole->sources[i];
        hnc_packer_init(&whole->packers[i], &flow->directions[i], &whole->sources[i]);
    }
    hnc_status_init(flow);
    flow->owner = owner;
    flow->lifetime = lifetime;
    flow->expiry.fire = on_expiry;
    flow_keep(flow);
    if (lifetime)
        hnc_timer_by(&context->timers, &flow->expiry, context->now + lifetime);
    return flow;
}

static bool has_other_role(const struct flow_settings *old, const struct flow_settings *settings)
{
    return key_source_exists(&old->keys) != key_source_exists(&settings->keys) ||
           old->is_exit != settings->is_exit || old->one_way != settings->one_way;
}

/* Releases the row buffers, whose contents depend on the role. Generations stay, against repeats.
 */
static void leave_role(struct flow *flow)
{
    LIST_EACH (at, &flow->generations)
        hnc_lifecycle_release(OWNER(at, struct generation, in_flow));
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++)
        for (size_t j = 0; j < flow->directions[i].outputs->count; j++)
            hnc_reachability_end(flow->directions[i].outputs->hop[j]);
}

void hnc_flows_apply(struct flow *flow, const struct flow_settings *settings, struct hops *from,
                     struct hops *to)
{
    bool meets_remote_end = settings->remote_end && !flow->settings.remote_end;
    if (has_other_role(&flow->settings, settings))
        leave_role(flow);
    hnc_endpoint_apply(flow, settings);
    hnc_flow_apply(flow, settings);
    if (!settings->remote_end) {
        hnc_next_hops_set(flow, &flow->from, from);
        hnc_next_hops_set(flow, &flow->to, to);
    } else if (meets_remote_end) {
        hnc_next_hops_follow_paths(flow);
        /* The relays learn of the flow from the next ping. */
        VIA_EACH (path, settings->remote_end)
            hnc_via_path_hurry(path);
    }
    hnc_status_on_change(flow);
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++)
        hnc_packer_on_change(&flow->directions[i]);
}

void hnc_flows_close(struct flow *flow)
{
    if (flow->on_close)
        flow->on_close(flow);
    LIST_EACH (at, &flow->generations)
        hnc_lifecycle_free(OWNER(at, struct generation, in_flow));
    hnc_next_hops_set(flow, &flow->from, &(struct hops){0});
    hnc_next_hops_set(flow, &flow->to, &(struct hops){0});
    hnc_endpoint_end(flow);
    hnc_flow_end(flow);
    OPENSSL_cleanse(flow, sizeof(struct whole_flow));
    free(flow);
}
