#include "node/flow/reachability.h"

#include "node/base/backoff.h"
#include "util/random.h"

#include <string.h>

#define MOST_DISTANCE 16U /* a reach from this far away may be going round a cycle */
#define FIRST_RETRY (100 * MS)
#define MOST_TRIES 11U
#define LEAST_INTERVAL (10 * MS)     /* between two changes that are told */
#define REORDERING_TIME (2 * SECOND) /* in which an earlier reach may still come */
#define ANSWER_TIME (1 * SECOND)     /* and two round trips, after which the last answer lapses */
#define FRESH_TIME (2500 * MS)       /* a link takes longer to go down */
#define REFRESH_KEEPALIVES 30U       /* after which it asks again, in case news was lost */
#define NOTICE_INTERVAL (100 * MS)
#define NOTICE_TRIAL (600 * MS)  /* of sending, with no further notice, after which one lapses */
#define NOTICE_LIFE (2 * SECOND) /* if the neighbour's reach says that rows arrive */

static const struct backoff repeats = {FIRST_RETRY, FIRST_RETRY, 4, 2};

static struct hop *hop_at(struct flow *flow, size_t index)
{
    return index < flow->from.count ? flow->from.hop[index]
                                    : flow->to.hop[index - flow->from.count];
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
    hop->reach.asking = hop->reach.telling = (struct repeat){0};
    hop->reach.asked_at = 0;
    hop->reach.notice = REACH_ARRIVES;
    if (!can_tell(hop->peer))
        hop->reach.heard_at = 0;
}

static void watch(struct hop *hop, bool watching)
{
    if (watching != hop->reach.watching)
        peer_watch(hop->peer, watching);
    hop->reach.watching = watching;
}

/*
 * Starts a new key phase, which makes the neighbour ask about its flows again. A message could not
 * be repeated once the hop or its direction is gone, but a key phase is announced until it is
 * confirmed. Flows that are not listed skip this, since any peer can open and close them, and their
 * endpoints report their state.
 */
void hnc_reachability_end(struct hop *hop)
{
    if (hop->reach.told_at && hop->direction->flow->owner == FLOW_LISTED) {
        hnc_session_rekey(&hop->peer->path->session);
        peer_wake(hop->peer);
    }
    watch(hop, false);
    hop->reach = (struct hop_reachability){0};
}

static struct reachability about(const struct peer *peer, enum reach_code code)
{
    struct reachability reach = {.code = (uint8_t)code, .distance = 1};
    memcpy(reach.node, peer->settings.name, sizeof reach.node);
    return reach;
}

/*
 * The end of the grace period of a peer that has not been up yet. Until then its being down is not
 * reported.
 */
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

/*
 * The reachability through a hop, from the link's state and the neighbour's last reach. Notices are
 * ignored.
 */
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
    if (direction->has_source && refuses(&reach, direction->flow->settings.keys.fingerprints[0]))
        reach.code = REACH_WRONG_KEY;
    return reach;
}

static bool is_fault(unsigned code)
{
    return code == REACH_UNKNOWN_FLOW || code == REACH_BLOCKED || code == REACH_WRONG_KEY;
}

/*
 * The code of a notice that has not lapsed, or REACH_ARRIVES. No message withdraws a notice, and
 * release 1.0.0 sends no reach. So a notice lapses when rows have been sent for a while without
 * drawing another, or after NOTICE_LIFE if the reach says that rows arrive.
 */
static unsigned notice_of(const struct hop *hop)
{
    const struct hop_reachability *state = &hop->reach;
    if (!state->notice)
        return REACH_ARRIVES;
    uint64_t now = hop->peer->context->now;
    bool tried = state->tried_at && now - state->tried_at >= NOTICE_TRIAL + peer_rtt(hop->peer);
    bool old = state->heard_at && state->heard.code == REACH_ARRIVES &&
               now - state->noticed_at >= NOTICE_LIFE;
    return tried || old ? REACH_ARRIVES : state->notice;
}

/* The fault that the neighbour has reported in a notice or a reach, or REACH_ARRIVES. */
static unsigned fault_of(const struct hop *hop)
{
    unsigned notice = notice_of(hop);
    return notice || !hop->reach.heard_at || !is_fault(hop->reach.heard.code)
               ? notice
               : hop->reach.heard.code;
}

bool hnc_reachability_blocks(const struct hop *hop)
{
    return fault_of(hop) != REACH_ARRIVES;
}

/*
 * As through(), but a current notice overrides the reach. The result then names no node, since
 * relays pass notices on.
 */
static struct reachability through_now(const struct hop *hop)
{
    struct reachability reach = through(hop);
    unsigned notice = status_works(hop_status(hop)) ? notice_of(hop) : REACH_ARRIVES;
    return notice && notice != reach.code
               ? (struct reachability){.code = (uint8_t)notice, .distance = 1}
               : reach;
}

/*
 * Ranks a reach, the best lowest: rows arrive, they may arrive, they meet a misconfiguration, or a
 * link is down.
 */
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
 * Returns the output peer with the newest black hole, unless a later row has arrived on any path.
 * Rows try the other paths one after another, and each takes seconds to prove a black hole too.
 */
static const struct peer *black_hole_of(const struct direction *direction)
{
    const struct path *hole = NULL;
    uint64_t arrived = 0;
    for (size_t i = 0; !direction->has_sink && i < direction->outputs->count; i++) {
        const struct paths *paths = direction->outputs->hop[i]->peer->paths;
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

/* The reachability through the best output, ignoring the one to `except`, which may be NULL. */
static struct reachability best_of(const struct direction *direction, const struct peer *except,
                                   struct reachability (*of_hop)(const struct hop *hop))
{
    struct reachability best = {.code = REACH_BLOCKED};
    bool any = false;
    if (direction->has_sink) {
        best.code = REACH_ARRIVES;
        memcpy(best.keys, direction->flow->settings.keys.fingerprints, sizeof best.keys);
        return best;
    }
    for (size_t i = 0; i < direction->outputs->count; i++) {
        if (except && direction->outputs->hop[i]->peer == except)
            continue;
        struct reachability reach = of_hop(direction->outputs->hop[i]);
        if (!any || rank(&reach) < rank(&best))
            best = reach;
        any = true;
    }
    if (best.distance >= MOST_DISTANCE)
        return (struct reachability){.code = REACH_UNANSWERED, .distance = MOST_DISTANCE};
    const struct peer *hole = best.code == REACH_ARRIVES ? black_hole_of(direction) : NULL;
    return hole ? about(hole, REACH_UNANSWERED) : best;
}

struct reachability hnc_reachability_of(const struct direction *direction)
{
    return best_of(direction, NULL, through_now);
}

bool hnc_reachability_is_confirmed(const struct direction *direction)
{
    return best_of(direction, NULL, through).code == REACH_ARRIVES;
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

/*
 * Schedules the next try of a message that has just been sent. After the last try, the next is at
 * `at_last`.
 */
static void on_try(struct repeat *repeat, const struct peer *peer, uint64_t at_last)
{
    uint64_t again = peer->context->now + 2 * peer_rtt(peer) +
                     backoff_interval(&repeats, repeat->tries, HNC_NEVER);
    *repeat = repeat->tries < MOST_TRIES ? (struct repeat){again, repeat->tries + 1}
                                         : (struct repeat){at_last, 0};
}

static uint64_t ask(struct hop *hop)
{
    struct hop_reachability *state = &hop->reach;
    uint64_t now = hop->peer->context->now;
    if (now >= state->asking.due) {
        send_item(hop->peer, CONTROL_CHECK,
                  (struct check){.direction_id = direction_id_of(hop->direction)});
        on_try(&state->asking, hop->peer, refresh_at(hop->peer));
        if (state->asked_at)
            hnc_control_want_ack(hop->peer);
        else
            state->asked_at = now;
    }
    return earlier(state->asking.due, now < lapses_at(hop) ? lapses_at(hop) : HNC_NEVER);
}

/*
 * Asks the outputs other than `except` for their reach again, unless it is fresh. An idle link may
 * have been dead for a whole keepalive time without either end noticing.
 */
static void ask_again(const struct direction *direction, const struct peer *except)
{
    for (size_t i = 0; !direction->has_sink && i < direction->outputs->count; i++) {
        struct hop *hop = direction->outputs->hop[i];
        if (hop->peer != except && !hop->reach.asked_at &&
            hop->peer->context->now - hop->reach.heard_at >= FRESH_TIME)
            hop->reach.asking = (struct repeat){0};
    }
}

/*
 * When rows stop arriving through one hop, checks the others again, since the flow's status now
 * depends on them.
 */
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
    struct reachability reach = best_of(direction, hop->peer, through);
    if (!state->told_at || !is_same(&reach, &state->told)) {
        if (context->now < state->told_at + LEAST_INTERVAL)
            return state->told_at + LEAST_INTERVAL;
        unsigned serial = state->told_at ? state->told_serial : (uint8_t)random_mix(context->now);
        state->told_serial = (uint8_t)(serial % UINT8_MAX + 1);
        state->told = reach;
        state->told_at = context->now;
        state->telling = (struct repeat){0};
    }
    if (context->now >= state->telling.due) {
        send_item(hop->peer, CONTROL_REACH,
                  (struct check){direction_id_of(direction), state->told_serial, reach});
        on_try(&state->telling, hop->peer, HNC_NEVER);
    }
    return state->telling.due;
}

/*
 * Whether the flow is misconfigured somewhere: unknown to a node, or under different keys. A relay
 * sees the latter by comparing the fingerprints of both endpoints.
 */
static bool has_mistake(const struct flow *flow)
{
    struct reachability forward = best_of(&flow->directions[0], NULL, through);
    struct reachability back = best_of(&flow->directions[1], NULL, through);
    return forward.code == REACH_UNKNOWN_FLOW || forward.code == REACH_WRONG_KEY ||
           refuses(&forward, back.keys[0]);
}

uint64_t hnc_reachability_service(struct flow *flow)
{
    uint64_t next = HNC_NEVER;
    bool mistake = has_mistake(flow);
    review_ways(flow);
    /* Poll while there is a black hole, since the ack that ends it does not wake the flow. */
    if (black_hole_of(&flow->directions[0]) || black_hole_of(&flow->directions[1]))
        next = flow->context->now + FIRST_RETRY;
    for (size_t i = 0; i < flow->from.count + flow->to.count; i++) {
        struct hop *hop = hop_at(flow, i);
        watch(hop, mistake);
        if (notice_of(hop) && flow->context->now < hop->reach.noticed_at + NOTICE_LIFE)
            next = earlier(next, hop->reach.noticed_at + NOTICE_LIFE);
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
    hop->reach.telling = (struct repeat){.due = check->serial ? HNC_NEVER : 0};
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
    /*
     * A serial number that goes backwards may mean that reaches were reordered. The newer reach
     * will not be repeated, so ask again soon.
     */
    bool doubtful = peer->context->now - state->heard_at < REORDERING_TIME && state->heard_serial &&
                    behind && (!check->serial || behind < INT8_MAX);
    struct reachability reach = check->reach;
    reach.distance = (uint8_t)HNC_MIN(reach.distance + 1U, MOST_DISTANCE);
    if (!reach.node[0])
        memcpy(reach.node, peer->settings.name, sizeof reach.node);
    /*
     * Reset the count of failures if the remote end's key has changed. Rows that did not open may
     * have been under its old key.
     */
    if (reach.keys[0] != state->heard.keys[0])
        hnc_replay_on_new_keys(&opposite(hop->direction)->replay);
    if (state->heard_at && reach.code != state->heard.code)
        state->notice = REACH_ARRIVES;
    state->heard = reach;
    state->heard_serial = check->serial;
    state->heard_at = peer->context->now;
    state->asked_at = 0;
    state->asking =
        (struct repeat){.due = doubtful ? state->heard_at + FIRST_RETRY : refresh_at(peer)};
    return true;
}

static void send_notice(struct peer *peer, uint64_t direction_id, unsigned code)
{
    hnc_control_add(peer, &(struct control_item){
                              .type = CONTROL_NOTICE,
                              .notice = {direction_id, (uint8_t)code},
                          });
}

/*
 * Why rows from this peer get no further right now, or REACH_ARRIVES. An output that is only
 * suspect counts too, so that the sender can turn to another hop before the link is down.
 */
static unsigned obstacle(const struct hops *outputs, const struct peer *from)
{
    unsigned worst = REACH_BLOCKED;
    for (size_t i = 0; i < outputs->count; i++) {
        const struct hop *hop = outputs->hop[i];
        unsigned fault =
            hop->peer != from && status_works(hop_status(hop)) ? fault_of(hop) : REACH_BLOCKED;
        if (fault == REACH_ARRIVES)
            return fault;
        worst = fault == REACH_BLOCKED ? worst : fault;
    }
    return worst;
}

void hnc_reachability_notify(const struct direction *direction, struct hop *input, bool wrong_key)
{
    uint64_t now = direction->flow->context->now;
    if (now - input->reach.notified_at < NOTICE_INTERVAL)
        return;
    unsigned code = wrong_key ? REACH_WRONG_KEY : REACH_ARRIVES;
    if (!direction->has_sink)
        code = obstacle(direction->outputs, input->peer);
    if (code == REACH_ARRIVES)
        return;
    input->reach.notified_at = now;
    send_notice(input->peer, direction_id_of(direction), code);
}

bool hnc_reachability_refuse(struct peer *peer, uint64_t direction_id)
{
    bool due = hnc_control_may_refuse(peer, direction_id, NOTICE_INTERVAL);
    if (due)
        send_notice(peer, direction_id, REACH_UNKNOWN_FLOW);
    return due;
}

static struct flow *take_notice(struct peer *peer, const struct notice *notice)
{
    struct hop *hop = hnc_flow_output(peer, notice->direction_id);
    if (!hop || !notice->code)
        return NULL;
    hop->reach.notice = is_fault(notice->code) ? notice->code : REACH_BLOCKED;
    hop->reach.noticed_at = peer->context->now;
    hop->reach.tried_at = 0;
    return hop->direction->flow;
}

struct flow *hnc_reachability_receive(struct peer *peer, const struct control_item *item)
{
    if (item->type == CONTROL_NOTICE)
        return take_notice(peer, &item->notice);
    struct direction *direction = hnc_flow_direction(peer->context, item->check.direction_id);
    bool is_check = item->type == CONTROL_CHECK;
    struct hop *hop =
        direction ? hops_find(is_check ? direction->inputs : direction->outputs, peer) : NULL;
    return (is_check ? take_check : take_reach)(peer, hop, &item->check) && direction
               ? direction->flow
               : NULL;
}
