#include "node/diagnosis/answers.h"

#include "node/diagnosis/peer_flow.h"

#include <string.h>

#define PROBES 8U
#define PROBE_PATIENCE (150 * MS)   /* a path that owes an ack for longer gets no more */
#define ENOUGH_ROWS (40.0 / SECOND) /* to measure a path's loss by */

/* Whether the hop is a backup that is not needed. Such a hop being down is not a fault. */
static bool is_spare(const struct hop *hop)
{
    const struct hops *hops = hop->direction->outputs;
    for (size_t i = 0; hop_is_backup(hop) && i < hops->count; i++)
        if (hop_status(hops->hop[i]).state == PATH_ACTIVE && !hop_is_backup(hops->hop[i]))
            return true;
    return false;
}

static unsigned obstacle(const struct hop *hop)
{
    if (!hop->peer->settings.feedback)
        return ANSWER_NO_FEEDBACK;
    if (is_spare(hop))
        return ANSWER_STANDBY;
    return peer_is_linked(hop->peer) && !peer_has_feature(hop->peer, FEATURE_QUESTIONS)
               ? ANSWER_RELEASE
               : 0;
}

static bool can_be_asked(const struct hop *hop)
{
    return peer_is_linked(hop->peer) && !obstacle(hop);
}

/* The trouble of the direct link alone, without that of any `via` paths to the same peer. */
static enum hnc_trouble link_trouble(const struct peer *peer)
{
    enum hnc_trouble trouble = hnc_service_trouble(peer);
    if (trouble == HNC_BLACK_HOLE)
        return HNC_FINE; /* questions cross it, and its loss shows */
    if (!peer->settings.feedback)
        return trouble == HNC_NO_ANSWER ? HNC_FINE : trouble;
    if (peer_is_linked(peer) || !hnc_via_paths_best(peer))
        return trouble;
    return hnc_peer_last_error(peer) == HNC_FINE ? HNC_NO_ANSWER : hnc_peer_last_error(peer);
}

static void probe(struct path *path)
{
    uint64_t now = path_now(path);
    uint64_t owed_since = path->liveness.unanswered_since;
    if (rate_of(&path->first_rows, now) > ENOUGH_ROWS ||
        (owed_since && now - owed_since > PROBE_PATIENCE))
        return;
    for (unsigned i = 0; i < PROBES; i++) {
        if (!hnc_budget_take(&path->peer->budget, BUDGET_PROBES, now) ||
            !hnc_path_may_send_control(path))
            break;
        hnc_path_seal(path, hnc_path_begin(path, FRAME_BYTES), FRAME_BYTES, FRAME_PROBE,
                      (struct sent_packet){.kind = PACKET_CONTROL, .urgency = URGENCY_LAZY});
    }
    peer_wake(path->peer);
}

static struct answer about_link(const struct hop *hop, unsigned place)
{
    struct peer *peer = hop->peer;
    unsigned first = hnc_path_stats_first(peer);
    first = first < peer->paths->count ? first : 0;
    struct answer answer = {
        .trouble = link_trouble(peer),
        .flags = (uint8_t)obstacle(hop),
        .count = (uint8_t)(peer->paths->count - first),
        .unrepaired = hnc_residual_loss(&peer->residual, peer->context->now),
    };
    memcpy(answer.node, peer->settings.name, sizeof answer.node);
    if (place >= answer.count)
        return answer;
    struct hnc_path_stats path = hnc_path_stats_of(peer, first + place);
    answer.flags |= (path.up ? ANSWER_UP : 0) | (path.backup ? ANSWER_BACKUP : 0) |
                    (path.in_use ? ANSWER_IN_USE : 0);
    answer.number = (uint8_t)path.number;
    answer.limit = path.limit;
    answer.loss_out = path.loss_out;
    answer.loss_in = path.loss_in;
    answer.rtt_ms = path.rtt_ms;
    answer.queue_ms = path.queue_ms;
    answer.mbit_out = path.delivered_mbit;
    answer.mbit_in = path.received_mbit;
    answer.capacity_mbit =
        lesser_limit(path.capacity_mbit, MBIT * peer->paths->at[first + place]->settings.rate);
    if (path.in_use && peer->settings.feedback && !is_spare(hop))
        probe(peer->paths->at[first + place]);
    return answer;
}

/* In a flow without replies, the reverse direction still counts as ending at the entry. */
static struct answer about_node(const struct direction *direction, uint32_t fingerprint)
{
    const struct flow *flow = direction->flow;
    const uint32_t *own = flow->settings.keys.fingerprints;
    bool ends = direction->has_sink || (direction->reply && flow->directions[0].has_source);
    bool differs = fingerprint && own[0] && fingerprint != own[0] && fingerprint != own[1];
    return (struct answer){
        .trouble = direction->has_sink && differs ? HNC_WRONG_KEY : HNC_FINE,
        .flags = ends ? ANSWER_ENDS : 0,
        .count = (uint8_t)direction->outputs->count,
        .unrepaired = hnc_residual_loss(&direction->residual, flow->context->now),
    };
}

struct answer hnc_answers_make(const struct direction *direction, const struct question *question)
{
    if (question->output == ABOUT_NODE)
        return about_node(direction, question->fingerprint);
    if (question->output < direction->outputs->count)
        return about_link(direction->outputs->hop[question->output], question->path);
    return (struct answer){.unrepaired = -1};
}

static void send_item(struct peer *peer, enum control_type type, const struct trail *trail,
                      const uint8_t *body, size_t length)
{
    uint8_t value[UINT8_MAX];
    size_t at = hnc_trail_write(value, trail);
    if (at + length + 2 > GUARD_MAX_COVER || !peer_has_feature(peer, FEATURE_QUESTIONS))
        return;
    memcpy(value + at, body, length);
    hnc_control_add(peer, &(struct control_item){.type = type, .question = {value, at + length}});
}

void hnc_answers_ask(const struct hop *output, const struct trail *trail,
                     const struct question *question)
{
    uint8_t body[ANSWER_MAX_BYTES];
    if (can_be_asked(output))
        send_item(output->peer, CONTROL_QUESTION, trail, body, hnc_question_write(body, question));
}

static struct direction *direction_of(const struct context *context, uint64_t direction_id)
{
    struct flow *flow = hnc_flow_find(context->flows, direction_id >> 1);
    return flow ? &flow->directions[direction_id & 1] : NULL;
}

/* A neighbour that a flow does not name learns no more than if there were no such flow. */
static void take_question(struct peer *peer, struct trail *trail, const uint8_t *body,
                          size_t length)
{
    if (!trail->relays)
        hnc_peer_flow_on_question(peer, trail->direction_id);
    struct direction *direction = direction_of(peer->context, trail->direction_id);
    const struct hop *input = direction ? hops_find(direction->inputs, peer) : NULL;
    struct question question;
    if (trail->position < trail->relays) {
        size_t output = trail->steps[trail->position];
        if (!input || output >= direction->outputs->count ||
            !can_be_asked(direction->outputs->hop[output]))
            return;
        trail->steps[trail->position++] = (uint8_t)input->index;
        send_item(direction->outputs->hop[output]->peer, CONTROL_QUESTION, trail, body, length);
    } else if (hnc_question_read(body, length, &question)) {
        uint8_t bytes[ANSWER_MAX_BYTES];
        struct answer answer = {.trouble = HNC_UNKNOWN_FLOW, .unrepaired = -1};
        if (input) {
            /* Only pings keep a relayed flow. */
            if (direction->flow->owner == FLOW_DIAGNOSTIC)
                flow_keep(direction->flow);
            answer = hnc_answers_make(direction, &question);
        }
        send_item(peer, CONTROL_ANSWER, trail, bytes, hnc_answer_write(bytes, &answer));
    }
}

static bool take_answer(struct peer *peer, struct trail *trail, const uint8_t *body, size_t length,
                        struct answer *answer)
{
    const struct direction *direction = direction_of(peer->context, trail->direction_id);
    if (!direction || !hops_find(direction->outputs, peer))
        return false;
    if (!trail->position)
        return hnc_answer_read(body, length, answer);
    size_t input = trail->steps[--trail->position];
    if (input < direction->inputs->count)
        send_item(direction->inputs->hop[input]->peer, CONTROL_ANSWER, trail, body, length);
    return false;
}

/*
 * Whether an item repeats a recent tag. Each link sends several copies, which would otherwise
 * multiply at every relay.
 */
static bool is_copy(struct peer *peer, uint32_t tag)
{
    uint32_t *recent = &peer->recent_tags[tag % HNC_COUNT(peer->recent_tags)];
    bool same = *recent == tag;
    *recent = tag;
    return same;
}

bool hnc_answers_receive(struct peer *peer, const struct control_item *item, struct trail *trail,
                         struct answer *answer)
{
    bool is_question = item->type == CONTROL_QUESTION;
    size_t at = hnc_trail_read(item->question.value, item->question.length, trail);
    peer->stats.malformed += !at;
    if (!at || is_copy(peer, trail->tag) ||
        !hnc_budget_take(&peer->budget, is_question ? BUDGET_QUESTIONS : BUDGET_ANSWERS,
                         peer->context->now))
        return false;
    if (!is_question)
        return take_answer(peer, trail, item->question.value + at, item->question.length - at,
                           answer);
    take_question(peer, trail, item->question.value + at, item->question.length - at);
    return false;
}
