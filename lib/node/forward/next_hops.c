#include "node/forward/next_hops.h"

#include "node/endpoint/packer.h"
#include "node/endpoint/source.h"
#include "node/flow/reachability.h"
#include "node/flow/status.h"
#include "node/send/fanout.h"

#include <stdlib.h>

bool hnc_next_hops_append(struct hops *list, struct peer *peer, const struct via_path *via,
                          double share)
{
    struct hop **larger = realloc(list->hop, (list->count + 1) * sizeof(struct hop *));
    if (!larger)
        return false;
    list->hop = larger;
    struct hop *hop = malloc(sizeof *hop);
    if (!hop)
        return false;
    *hop = (struct hop){.peer = peer, .via = via, .index = HNC_NONE, .share = share};
    hnc_queue_init(&hop->queue);
    list->hop[list->count++] = hop;
    return true;
}

void hnc_next_hops_discard(struct hops *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->hop[i]);
    free(list->hop);
    *list = (struct hops){0};
}

static void update_generation(struct generation *generation, const struct hops *side,
                              const struct hops *old, const struct renumbering *places)
{
    struct row_buffer *buffer = generation->buffer;
    bool inputs = generation->direction->inputs == side;
    hnc_generation_renumber(generation, inputs, places);
    if (!buffer)
        return;
    generation_touch(generation);
    if (!inputs) {
        hnc_fanout_on_new_outputs(buffer);
        return;
    }
    hnc_buffer_renumber_inputs(buffer, places);
    for (size_t i = 0; i < old->count; i++)
        if (old->hop[i]->index == HNC_NONE)
            hnc_buffer_forget_input(buffer, old->hop[i]->peer);
}

/*
 * Updates everything that refers to hops after `side` has changed, and frees the hops of `old` that
 * are no longer in it.
 */
static void on_change(struct flow *flow, struct hops *side, const struct hops *old)
{
    struct renumbering places = {.count = side->count};
    bool same = side->count == old->count;
    for (size_t i = 0; i < side->count; i++) {
        places.was[i] = side->hop[i]->index;
        same &= places.was[i] == i;
    }
    if (same)
        return;
    for (size_t i = 0; i < old->count; i++)
        old->hop[i]->index = HNC_NONE;
    for (size_t i = 0; i < side->count; i++) {
        struct hop *hop = side->hop[i];
        hop->index = i;
        hop->direction = &flow->directions[side == &flow->from];
        list_append(&hop->peer->hops, &hop->in_peer);
    }
    LIST_EACH (at, &flow->generations)
        update_generation(OWNER(at, struct generation, in_flow), side, old, &places);
    for (size_t i = 0; i < old->count; i++) {
        struct hop *hop = old->hop[i];
        if (hop->index != HNC_NONE)
            continue;
        hnc_reachability_end(hop);
        hnc_queue_end(&hop->queue);
        list_remove(&hop->in_peer);
        free(hop);
    }
    /* Close the open generation, since the hops' shares of its rows were fixed when it opened. */
    struct direction *direction = &flow->directions[side == &flow->from];
    hnc_source_close(direction, false);
    hnc_packer_on_change(direction);
    hnc_status_on_change(flow);
}

void hnc_next_hops_set(struct flow *flow, struct hops *side, struct hops *list)
{
    struct hops old = *side;
    for (size_t i = 0; i < list->count; i++) {
        struct hop *running = hops_find(&old, list->hop[i]->peer);
        if (!running)
            continue;
        running->via = list->hop[i]->via;
        running->share = list->hop[i]->share;
        free(list->hop[i]);
        list->hop[i] = running;
    }
    *side = *list;
    *list = (struct hops){0};
    on_change(flow, side, &old);
    free(old.hop);
}

void hnc_next_hops_remove(struct hop *hop)
{
    struct hops *side = hop->direction->outputs;
    struct hop *before[HNC_MAX_FLOW_PEERS];
    struct hops old = {before, side->count};
    double shares = 0;
    side->count = 0;
    for (size_t i = 0; i < old.count; i++) {
        before[i] = side->hop[i];
        if (before[i] == hop)
            continue;
        side->hop[side->count++] = before[i];
        shares += before[i]->share;
    }
    for (size_t i = 0; i < side->count; i++)
        side->hop[i]->share = fmin(side->hop[i]->share * (1 + hop->share / shares), 1);
    on_change(hop->direction->flow, side, &old);
}

/* A peer that has no path at all yet gets the direct hop, which is down. */
static bool list_paths(struct peer *peer, struct hops *list)
{
    bool direct = peer->via_paths->has_direct || !hnc_via_paths_best(peer);
    bool listed = !direct || hnc_next_hops_append(list, peer, NULL, 1);
    VIA_EACH (path, peer)
        if (listed && !via_path_is_forgotten(path))
            listed = hnc_next_hops_append(list, path->first, path, 1);
    return listed;
}

/*
 * If memory runs out, only the hops whose paths have gone are removed, and the next review tries
 * again.
 */
void hnc_next_hops_follow_paths(struct flow *flow)
{
    struct hops *side = flow->settings.is_exit ? &flow->from : &flow->to;
    struct hops list = {0};
    if (list_paths(flow->settings.remote_end, &list)) {
        hnc_next_hops_set(flow, side, &list);
        return;
    }
    hnc_next_hops_discard(&list);
    for (size_t i = side->count; i-- > 0;)
        if (side->hop[i]->via && side->hop[i]->via->first != side->hop[i]->peer)
            hnc_next_hops_remove(side->hop[i]);
    flow->settings.remote_end->via_paths->changed = true;
}

void hnc_next_hops_review(struct peer *peer)
{
    struct via_paths *paths = peer->via_paths;
    for (unsigned i = 0; !paths->has_direct && i < peer->paths->count; i++)
        if (peer->paths->at[i]->has_address)
            hnc_via_paths_on_direct(paths);
    if (!paths->changed)
        return;
    paths->changed = false;
    LIST_EACH (at, &paths->flows)
        hnc_next_hops_follow_paths(OWNER(at, struct flow, in_remote_end));
}
