#include "node/flow/reachability.h"

#include "util/random.h"

#include <string.h>

#define MOST_DISTANCE 16U /* what has come so far may be going round a cycle */
#define FIRST_RETRY (100 * MS)
#define EAGER_TRIES 4U /* before the interval begins to double */
#define MOST_TRIES 11U
#define LEAST_INTERVAL (10 * MS)     /* between two changes that are told */
#define REORDERING_TIME (2 * SECOND) /* in which an earlier reach may still come */
#define ANSWER_TIME (1 * SECOND)     /* and two round trips, after which the last answer lapses */
#define FRESH_TIME (2500 * MS)       /* a link takes longer to go down */
#define REFRESH_KEEPALIVES 30U       /* after which it asks again, in case news was lost */

static struct hop *hop_at(struct flow *flow, size_t index)
{
    return index < flow->from.count ? &flow->from.hop[index]
                                    : &flow->to.hop[index - flow->from.count];
}

static struct direction *opposite(const struct direction *direction)
{
    return &direction->flow->directions[!direction->reply];
}

static bool exists(const struct direction *direction)
{
    return !(direction->reply && direction->flow->settings.one_way);
}

static bool can_tell(const struct peer *peer)
{
    return peer_is_linked(peer) && peer->settings.feedback && peer_has_feature(peer, FEATURE_REACH);
}

void hnc_reachability_on_news(struct hop *hop)
{
    hop->reach.asking = hop->reach.telling = (struct retry){0};
    hop->reach.asked_at = 0;
    if (!can_tell(hop->peer))
        hop->reach.heard_at = 0;
}

void hnc_reachability_start(struct flow *flow)
{
    for (size_t i = 0; i < flow->from.count + flow->to.count; i++) {
        struct hop *hop = hop_at(flow, i);
        list_append(&hop->peer->hops, &hop->reach.in_peer);
    }
}

static void watch(struct hop *hop, bool watching)
{
    if (watching != hop->reach.watching)
        peer_watch(hop->peer, watching);
    hop->reach.watching = watching;
}

/* Nothing will be left to repeat a message, but a key phase is announced until it is confirmed. */
void hnc_reachability_stop(struct flow *flow)
{
    for (size_t i = 0; i < flow->from.count + flow->to.count; i++) {
        struct hop *hop = hop_at(flow, i);
        /* Any peer can make and end flows that are not listed, and their endpoints tell. */
        if (hop->reach.told_at && flow->index != HNC_NONE)
            hnc_session_rekey(&hop->peer->path->session);
        list_remove(&hop->reach.in_peer);
        watch(hop, false);
    }
}

static struct reachability about(const struct peer *peer, enum reach_code code)
{
    struct reachability reach = {.code = (uint8_t)code, .distance = 1};
    memcpy(reach.node, peer->settings.name, sizeof reach.node);
    return reach;
}

/* Until then it is no news that a peer is down. */
static uint64_t starting_until(const struct peer *peer)
{
    bool was_up = peer->met_at && peer->met_at <= peer->changed_at;
    return was_up ? 0 : peer->changed_at + PEER_TIMEOUT;
}

static bool refuses(const struct reachability *reach, uint32_t key)
{
    return reach->code == REACH_ARRIVES && key && reach->keys[0] && reach->keys[0] != key &&
           reach->keys[1] != key;
}

static uint64_t lapses_at(const struct hop *hop)
{
    uint64_t asked_at = hop->reach.asked_at;
    return asked_at ? asked_at + ANSWER_TIME + 2 * peer_rtt(hop->peer) : HNC_NEVER;
}

static struct reachability through(const struct hop *hop)
{
    const struct peer *peer = hop->peer;
    const struct direction *direction = hop->direction;
    bool starting = !hop->via && !peer_is_linked(peer) && peer->context->now < starting_until(peer);
    if (status_has_failed(hop_status(hop)) && !starting)
        return (struct reachability){.code = REACH_BLOCKED};
    if (!peer->settings.feedback)
        return about(peer, REACH_NO_FEEDBACK);
    if (peer_is_linked(peer) && !can_tell(peer))
        return about(peer, REACH_RELEASE);
    if (!peer_is_linked(peer) || !reachability_heard(hop) || peer->context->now >= lapses_at(hop))
        return about(peer, REACH_UNANSWERED);
    struct reachability reach = hop->reach.heard;
    if (direction->has_source && refuses(&reach, direction->flow->settings.fingerprints[0]))
        reach.code = REACH_WRONG_KEY;
    return reach;
}

/* The lower, the more it tells: rows arrive, they may, they meet a mistake, or a link is down. */
static unsigned rank(const struct reachability *reach)
{
    static const uint8_t ranks[] = {
        [REACH_ARRIVES] = 0,    [REACH_NO_FEEDBACK] = 1, [REACH_RELEASE] = 1,
        [REACH_UNANSWERED] = 1, [REACH_WRONG_KEY] = 2,   [REACH_UNKNOWN_FLOW] = 2,
        [REACH_BLOCKED] = 3,
    };
    return (reach->distance < MOST_DISTANCE ? ranks[reach->code] : 4U) << 8 | reach->distance;
}

/*
 * A peer with a black hole, unless a later row has arrived by some way. Rows try the other ways one
 * after another, and each takes seconds to prove bad too.
 */
static const struct peer *black_hole_of(const struct direction *direction)
{
    const struct path *hole = NULL;
    uint64_t arrived = 0;
    for (size_t i = 0; !direction->has_sink && i < direction->outputs->count; i++) {
        const struct paths *paths = direction->outputs->hop[i].peer->paths;
        for (unsigned j = 0; j < paths->count; j++) {
            const struct path *path = paths->at[j];
            arrived = HNC_MAX(arrived, path->sent.black_hole.arrived);
            if (path->status.reason == PATH_BLACK_HOLE &&
                (!hole || path->sent.black_hole.first > hole->sent.black_hole.first))
                hole = path;
        }
    }
    return hole && arrived < hole->sent.black_hole.first ? hole->peer : NULL;
}

struct reachability hnc_reachability_of(const struct direction *direction,
                                        const struct peer *except)
{
    struct reachability best = {.code = REACH_BLOCKED};
    bool any = false;
    if (direction->has_sink) {
        best.code = REACH_ARRIVES;
        memcpy(best.keys, direction->flow->settings.fingerprints, sizeof best.keys);
        return best;
    }
    for (size_t i = 0; i < direction->outputs->count; i++) {
        if (direction->outputs->hop[i].peer == except)
            continue;
        struct reachability reach = through(&direction->outputs->hop[i]);
        if (!any || rank(&reach) < rank(&best))
            best = reach;
        any = true;
    }
    if (best.distance >= MOST_DISTANCE)
        return (struct reachability){.code = REACH_UNANSWERED, .distance = MOST_DISTANCE};
    const struct peer *hole = best.code == REACH_ARRIVES ? black_hole_of(direction) : NULL;
    return hole ? about(hole, REACH_UNANSWERED) : best;
}

static bool is_same(const struct reachability *a, const struct reachability *b)
{
    return a->code == b->code && a->distance == b->distance && a->keys[0] == b->keys[0] &&
           a->keys[1] == b->keys[1] && !strcmp(a->node, b->node);
}

static void send_item(struct peer *peer, enum control_type type, struct check check)
{
    hnc_control_add(peer, &(struct control_item){.type = type, .check = check});
}

static uint64_t refresh_at(const struct peer *peer)
{
    return peer->context->now + REFRESH_KEEPALIVES * hnc_path_keepalive(peer->path);
}

static void on_try(struct retry *retry, const struct peer *peer, uint64_t at_last)
{
    unsigned doublings = retry->count - HNC_MIN(retry->count, EAGER_TRIES);
    uint64_t again = peer->context->now + 2 * peer_rtt(peer) + (FIRST_RETRY << doublings);
    *retry = retry->count < MOST_TRIES ? (struct retry){again, retry->count + 1}
                                       : (struct retry){at_last, 0};
}

static uint64_t ask(struct hop *hop)
{
    struct hop_reachability *state = &hop->reach;
    uint64_t now = hop->peer->context->now;
    if (now >= state->asking.at) {
        send_item(hop->peer, CONTROL_CHECK,
                  (struct check){.direction_id = direction_id_of(hop->direction)});
        on_try(&state->asking, hop->peer, refresh_at(hop->peer));
        if (state->asked_at)
            hnc_control_want_ack(hop->peer);
        else
            state->asked_at = now;
    }
    return earlier(state->asking.at, now < lapses_at(hop) ? lapses_at(hop) : HNC_NEVER);
}

/* An idle link may have been dead for a whole keepalive time, unknown to the nodes beside it. */
static void ask_again(const struct direction *direction, const struct peer *except)
{
    for (size_t i = 0; !direction->has_sink && i < direction->outputs->count; i++) {
        struct hop *hop = &direction->outputs->hop[i];
        if (hop->peer != except && !hop->reach.asked_at &&
            hop->peer->context->now - hop->reach.heard_at >= FRESH_TIME)
            hop->reach.asking = (struct retry){0};
    }
}

/* When one way fails, status comes to rest on the others. */
static void review_ways(struct flow *flow)
{
    for (size_t i = 0; i < flow->from.count + flow->to.count; i++) {
        struct hop *hop = hop_at(flow, i);
        bool arrives = through(hop).code == REACH_ARRIVES;
        if (hop->reach.arrived && !arrives)
            ask_again(hop->direction, hop->peer);
        hop->reach.arrived = arrives;
    }
}

static uint64_t tell(struct hop *hop)
{
    struct hop_reachability *state = &hop->reach;
    struct context *context = hop->peer->context;
    const struct direction *direction = opposite(hop->direction);
    struct reachability reach = hnc_reachability_of(direction, hop->peer);
    if (!state->told_at || !is_same(&reach, &state->told)) {
        if (context->now < state->told_at + LEAST_INTERVAL)
            return state->told_at + LEAST_INTERVAL;
        unsigned serial = state->told_at ? state->told_serial : (uint8_t)random_mix(context->now);
        state->told_serial = (uint8_t)(serial % UINT8_MAX + 1);
        state->told = reach;
        state->told_at = context->now;
        state->telling = (struct retry){0};
    }
    if (context->now >= state->telling.at) {
        send_item(hop->peer, CONTROL_REACH,
                  (struct check){direction_id_of(direction), state->told_serial, reach});
        on_try(&state->telling, hop->peer, HNC_NEVER);
    }
    return state->telling.at;
}

/* A relay hears the fingerprints of both endpoints. */
static bool has_mistake(const struct flow *flow)
{
    struct reachability forward = hnc_reachability_of(&flow->directions[0], NULL);
    struct reachability back = hnc_reachability_of(&flow->directions[1], NULL);
    return forward.code == REACH_UNKNOWN_FLOW || forward.code == REACH_WRONG_KEY ||
           refuses(&forward, back.keys[0]);
}

uint64_t hnc_reachability_service(struct flow *flow)
{
    uint64_t next = HNC_NEVER;
    bool mistake = has_mistake(flow);
    review_ways(flow);
    /* No news comes of a row that arrives. */
    if (black_hole_of(&flow->directions[0]) || black_hole_of(&flow->directions[1]))
        next = flow->context->now + FIRST_RETRY;
    for (size_t i = 0; i < flow->from.count + flow->to.count; i++) {
        struct hop *hop = hop_at(flow, i);
        watch(hop, mistake);
        if (!peer_is_linked(hop->peer) && flow->context->now < starting_until(hop->peer))
            next = earlier(next, starting_until(hop->peer));
        if (can_tell(hop->peer) && exists(hop->direction))
            next = earlier(next, ask(hop));
        if (can_tell(hop->peer) && exists(opposite(hop->direction)))
            next = earlier(next, tell(hop));
    }
    return next;
}

static bool take_check(struct peer *peer, struct hop *hop, const struct check *check)
{
    if (!hop && !check->serial)
        send_item(
            peer, CONTROL_REACH,
            (struct check){.direction_id = check->direction_id, .reach.code = REACH_UNKNOWN_FLOW});
    if (!hop || (check->serial && check->serial != hop->reach.told_serial))
        return false;
    hop->reach.telling = (struct retry){.at = check->serial ? HNC_NEVER : 0};
    if (!check->serial)
        ask_again(opposite(hop->direction), peer);
    return true;
}

static bool take_reach(struct peer *peer, struct hop *hop, const struct check *check)
{
    if (check->serial)
        send_item(peer, CONTROL_CHECK,
                  (struct check){.direction_id = check->direction_id, .serial = check->serial});
    if (!hop)
        return false;
    struct hop_reachability *state = &hop->reach;
    uint8_t behind = (uint8_t)(state->heard_serial - check->serial);
    /* One that is overtaken is not repeated, and so a question settles which is right. */
    bool doubtful = peer->context->now - state->heard_at < REORDERING_TIME && state->heard_serial &&
                    behind && (!check->serial || behind < INT8_MAX);
    struct reachability reach = check->reach;
    reach.distance = (uint8_t)HNC_MIN(reach.distance + 1U, MOST_DISTANCE);
    if (!reach.node[0])
        memcpy(reach.node, peer->settings.name, sizeof reach.node);
    /* Rows that did not open may have been under a key that the far end no longer has. */
    if (reach.keys[0] != state->heard.keys[0])
        hnc_replay_on_new_keys(&opposite(hop->direction)->replay);
    state->heard = reach;
    state->heard_serial = check->serial;
    state->heard_at = peer->context->now;
    state->asked_at = 0;
    state->asking =
        (struct retry){.at = doubtful ? state->heard_at + FIRST_RETRY : refresh_at(peer)};
    return true;
}

struct flow *hnc_reachability_receive(struct peer *peer, const struct control_item *item)
{
    struct direction *direction = hnc_flow_direction(peer->context, item->check.direction_id);
    bool is_check = item->type == CONTROL_CHECK;
    struct hop *hop =
        direction ? hnc_flow_hop(is_check ? direction->inputs : direction->outputs, peer) : NULL;
    return (is_check ? take_check : take_reach)(peer, hop, &item->check) && direction
               ? direction->flow
               : NULL;
}
