#include "node/forward/next_hops.h"

#include "node/endpoint/packer.h"
#include "node/endpoint/source.h"
#include "node/flow/status.h"
#include "node/forward/lifecycle.h"

#include <stdlib.h>

#define SPARE_HOPS 3U /* so that a path can be added without loss */

static void on_new_hops(struct flow *flow)
{
    for (size_t i = 0; i < HNC_COUNT(flow->directions); i++) {
        hnc_source_close(&flow->directions[i], false);
        hnc_packer_on_change(&flow->directions[i]);
    }
    hnc_status_start(flow);
}

void hnc_next_hops_replace(struct flow *flow, struct hops from, struct hops to)
{
    LIST_EACH (at, &flow->generations)
        hnc_lifecycle_release(OWNER(at, struct generation, in_flow));
    hnc_status_stop(flow);
    hnc_flow_rewire(flow, from, to);
    on_new_hops(flow);
}

struct wanted {
    struct peer *peers[1 + MOST_VIA_PATHS];
    const struct via_path *paths[1 + MOST_VIA_PATHS];
    size_t count;
};

static struct wanted wanted_for(struct peer *remote_end)
{
    struct wanted wanted = {.peers = {remote_end}, .count = remote_end->via_paths->has_direct};
    VIA_EACH (path, remote_end) {
        if (via_path_is_forgotten(path))
            continue;
        wanted.peers[wanted.count] = path->first;
        wanted.paths[wanted.count++] = path;
    }
    wanted.count = HNC_MAX(wanted.count, 1U);
    return wanted;
}

/* Whether the hops become the wanted ones by adding to them. */
static bool can_grow(const struct hops *hops, const struct wanted *wanted)
{
    size_t kept = 0;
    for (size_t i = 0; i < wanted->count; i++) {
        const struct hop *hop = hnc_flow_hop(hops, wanted->peers[i]);
        kept += hop && hop->via == wanted->paths[i];
    }
    return kept == hops->count && wanted->count <= hops->room;
}

/* Without memory the flow is left with no hops, until the next review. */
static bool wire(struct flow *flow)
{
    struct hops *hops = flow->settings.is_exit ? &flow->from : &flow->to;
    struct wanted wanted = wanted_for(flow->settings.remote_end);
    if (!can_grow(hops, &wanted)) {
        struct hops made = {.hop = calloc(wanted.count + SPARE_HOPS, sizeof(struct hop))};
        made.room = made.hop ? wanted.count + SPARE_HOPS : 0;
        hnc_next_hops_replace(flow, flow->settings.is_exit ? made : (struct hops){0},
                              flow->settings.is_exit ? (struct hops){0} : made);
    }
    size_t before = hops->count;
    for (size_t i = 0; hops->room && i < wanted.count; i++)
        if (!hnc_flow_hop(hops, wanted.peers[i]))
            hnc_flow_add_hop(flow, wanted.peers[i], wanted.paths[i]);
    hnc_flow_set_spread(flow, hops->count > 1);
    if (hops->count != before)
        on_new_hops(flow);
    return hops->count > 0;
}

void hnc_next_hops_apply(struct flow *flow, bool is_new)
{
    if (!wire(flow))
        hnc_via_paths_on_change(flow->settings.remote_end);
    VIA_EACH (path, flow->settings.remote_end)
        if (is_new)
            hnc_via_path_hurry(path);
}

void hnc_next_hops_review(struct peer *peer)
{
    struct via_paths *paths = peer->via_paths;
    for (unsigned i = 0; !paths->has_direct && i < peer->paths->count; i++)
        if (peer->paths->at[i]->has_address)
            hnc_via_paths_on_direct(paths);
    if (!paths->changed)
        return;
    bool wired = true;
    LIST_EACH (at, &paths->flows)
        wired &= wire(OWNER(at, struct flow, in_remote_end));
    if (wired)
        hnc_via_paths_on_wired(paths);
}

void hnc_next_hops_drop_relay(struct peer *first)
{
    LIST_EACH (at, &first->via_link->paths) {
        struct via_path *path = OWNER(at, struct via_path, in_first);
        struct peer *remote_end = path->peer;
        hnc_via_paths_remove(path);
        hnc_next_hops_review(remote_end);
    }
}
