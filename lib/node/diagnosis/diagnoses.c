#include "node/diagnosis/diagnoses.h"

#include "node/diagnosis/answers.h"
#include "node/diagnosis/peer_flow.h"
#include "node/diagnosis/speed.h"
#include "node/diagnosis/survey.h"

#include <stdlib.h>

#define TICK (10 * MS)
#define SURVEY_TIME (3 * SECOND)
#define LONGEST_SURVEY (10 * SECOND) /* while some node has yet to answer */
#define KEPT_TIME (30 * SECOND)      /* after its end */

struct diagnosis {
    struct context *context;
    struct timer timer;
    uint64_t began, looked_at;
    /* These three are NULL once it has ended. */
    struct flow *flow;
    struct survey *survey;
    struct speed_test *test; /* also NULL if only the route is examined */
    struct findings findings;
};

static void finish(struct diagnosis *diagnosis, enum diagnosis_state state)
{
    struct context *context = diagnosis->context;
    if (!diagnosis->flow)
        return;
    if (diagnosis->test)
        hnc_speed_free(diagnosis->test, state != DIAGNOSIS_RELOADED);
    free(diagnosis->survey);
    diagnosis->flow = NULL;
    diagnosis->survey = NULL;
    diagnosis->test = NULL;
    diagnosis->findings.state = state;
    hnc_timer_cancel(&context->timers, &diagnosis->timer);
    hnc_timer_by(&context->timers, &diagnosis->timer, context->now + KEPT_TIME);
}

static void forget(struct diagnosis *diagnosis)
{
    struct diagnoses *all = diagnosis->context->diagnoses;
    finish(diagnosis, DIAGNOSIS_RELOADED);
    hnc_timer_cancel(&diagnosis->context->timers, &diagnosis->timer);
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        all->at[i] = all->at[i] == diagnosis ? NULL : all->at[i];
    free(diagnosis);
}

static enum diagnosis_state run(struct diagnosis *diagnosis)
{
    const struct speed *speed = &diagnosis->findings.speed;
    uint64_t now = diagnosis->context->now;
    if (now - diagnosis->looked_at > DIAGNOSIS_LEASE_MS * MS)
        return DIAGNOSIS_STOPPED;
    flow_keep(diagnosis->flow);
    if (diagnosis->test)
        hnc_survey_average(diagnosis->survey, speed->counting ? speed->stage : SPEED_IDLE);
    hnc_survey_run(diagnosis->survey);
    hnc_survey_report(diagnosis->survey, &diagnosis->findings.route);
    if (diagnosis->test)
        return hnc_speed_run(diagnosis->test);
    uint64_t time = hnc_survey_is_whole(diagnosis->survey) ? SURVEY_TIME : LONGEST_SURVEY;
    return now - diagnosis->began < time ? DIAGNOSIS_RUNNING : DIAGNOSIS_DONE;
}

static void on_timer(struct timer *timer)
{
    struct diagnosis *diagnosis = OWNER(timer, struct diagnosis, timer);
    if (!diagnosis->flow) {
        forget(diagnosis);
        return;
    }
    enum diagnosis_state state = run(diagnosis);
    if (state == DIAGNOSIS_RUNNING)
        hnc_timer_by(&diagnosis->context->timers, timer, diagnosis->context->now + TICK);
    else
        finish(diagnosis, state);
}

static struct speed_test *own_test(const struct diagnoses *all)
{
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        if (all->at[i] && all->at[i]->test)
            return all->at[i]->test;
    return NULL;
}

/* A free place, if need be that of the oldest which has ended. NULL if all run. */
static struct diagnosis **find_room(struct diagnoses *all)
{
    struct diagnosis **oldest = NULL;
    for (struct diagnosis **at = all->at; at < all->at + MOST_DIAGNOSES; at++) {
        if (!*at)
            return at;
        if (!(*at)->flow && (!oldest || (*at)->timer.when < (*oldest)->timer.when))
            oldest = at;
    }
    if (oldest)
        forget(*oldest);
    return oldest;
}

static enum diagnosis_state may_test(const struct direction *direction)
{
    const struct context *context = direction->flow->context;
    if (direction->flow->settings.one_way)
        return DIAGNOSIS_ONE_WAY;
    if (!direction->has_source || !may_test_from(direction))
        return DIAGNOSIS_NOT_THE_ENTRY;
    return own_test(context->diagnoses) ||
                   responder_is_busy(&context->diagnoses->responder, context->now)
               ? DIAGNOSIS_BUSY_HERE
               : DIAGNOSIS_RUNNING;
}

enum diagnosis_state hnc_diagnoses_start(struct context *context, const struct diagnosis_plan *plan,
                                         unsigned *id)
{
    struct flow *flow = plan->flow == HNC_NONE
                            ? hnc_peer_flow_open(peer_at_handle(context->peers, plan->peer))
                            : flow_at_handle(context->flows, plan->flow);
    if (!flow)
        return DIAGNOSIS_NO_MEMORY;
    struct direction *direction = &flow->directions[!flow->to.count];
    if (plan->seconds > 0 && may_test(direction) != DIAGNOSIS_RUNNING)
        return may_test(direction);
    struct diagnosis **room = find_room(context->diagnoses);
    struct diagnosis *made = room ? calloc(1, sizeof *made) : NULL;
    if (!made)
        return room ? DIAGNOSIS_NO_MEMORY : DIAGNOSIS_BUSY_HERE;
    *room = made;
    made->context = context;
    made->findings.id = *id = ++context->diagnoses->last_id;
    made->timer.fire = on_timer;
    made->began = made->looked_at = context->now;
    made->flow = flow;
    made->findings.plan = *plan;
    made->findings.route.worst = HNC_NONE;
    made->findings.route.dropped = -1;
    made->survey = hnc_survey_new(direction);
    uint64_t duration = (uint64_t)(fmin(plan->seconds, SPEED_MAX_SECONDS) * SECOND);
    if (plan->seconds > 0)
        made->test = hnc_speed_new(direction, duration, &made->findings);
    if (!made->survey || (plan->seconds > 0 && !made->test)) {
        forget(made);
        return DIAGNOSIS_NO_MEMORY;
    }
    hnc_timer_by(&context->timers, &made->timer, context->now);
    return DIAGNOSIS_RUNNING;
}

const struct findings *hnc_diagnoses_look(struct context *context, unsigned id, bool stop)
{
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++) {
        struct diagnosis *diagnosis = context->diagnoses->at[i];
        if (!diagnosis || diagnosis->findings.id != id)
            continue;
        diagnosis->looked_at = context->now;
        if (stop)
            finish(diagnosis, DIAGNOSIS_STOPPED);
        return &diagnosis->findings;
    }
    return NULL;
}

void hnc_diagnoses_receive(struct peer *peer, const struct control_item *item)
{
    struct diagnoses *all = peer->context->diagnoses;
    struct trail trail;
    struct answer answer;
    if (!hnc_answers_receive(peer, item, &trail, &answer))
        return;
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        if (all->at[i] && all->at[i]->survey)
            hnc_survey_on_answer(all->at[i]->survey, &trail, &answer);
}

static void take_record(struct direction *direction, uint64_t stream_id, uint32_t channel,
                        const uint8_t *data, size_t length)
{
    struct diagnoses *all = direction->flow->context->diagnoses;
    struct speed_test *test = own_test(all);
    struct load *load = test ? hnc_speed_load(test) : &all->responder.load;
    struct speed_message message;
    if (!hnc_speed_message_read(channel, data, length, &message))
        return;
    bool is_running = load->direction == &direction->flow->directions[!direction->reply] &&
                      load->test == message.test;
    if (channel == CHANNEL_REQUEST)
        hnc_responder_on_request(&all->responder, direction, stream_id, &message, test != NULL);
    else if (channel == CHANNEL_LOAD && is_running)
        load->received += length;
    else if (test && is_running)
        hnc_speed_on_report(test, &message);
}

void hnc_diagnoses_init(struct context *context, struct diagnoses *diagnoses)
{
    context->diagnoses = diagnoses;
    context->take_internal = take_record;
}

/* Ends a diagnosis and invalidates its findings, since the handles in them may be reused. */
static void withdraw(struct diagnosis *diagnosis)
{
    finish(diagnosis, DIAGNOSIS_RELOADED);
    diagnosis->findings.state = DIAGNOSIS_RELOADED;
}

static bool is_of_flow(const struct diagnosis *diagnosis, const struct flow *flow)
{
    return diagnosis->flow == flow ||
           (flow->handle != HNC_NONE && diagnosis->findings.plan.flow == flow->handle);
}

void hnc_diagnoses_on_flow_change(const struct flow *flow)
{
    struct diagnoses *all = flow->context->diagnoses;
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        if (all->at[i] && is_of_flow(all->at[i], flow))
            withdraw(all->at[i]);
    if (all->responder.load.direction && all->responder.load.direction->flow == flow)
        hnc_responder_end(&all->responder);
}

static bool involves(const struct diagnosis *diagnosis, const struct peer *peer)
{
    const struct findings *findings = &diagnosis->findings;
    for (size_t i = 0; i < findings->route.count; i++)
        if (findings->route.hops[i].peer == peer->handle)
            return true;
    if (findings->plan.flow == HNC_NONE)
        return findings->plan.peer == peer->handle;
    const struct flow *flow = flow_at_handle(peer->context->flows, findings->plan.flow);
    return flow && flow->settings.remote_end == peer;
}

void hnc_diagnoses_on_peer_change(const struct peer *peer)
{
    struct diagnoses *all = peer->context->diagnoses;
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        if (all->at[i] && involves(all->at[i], peer))
            withdraw(all->at[i]);
}

void hnc_diagnoses_on_renumbering(struct context *context)
{
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        if (context->diagnoses->at[i])
            withdraw(context->diagnoses->at[i]);
}

void hnc_diagnoses_free(struct context *context)
{
    for (unsigned i = 0; i < MOST_DIAGNOSES; i++)
        if (context->diagnoses->at[i])
            forget(context->diagnoses->at[i]);
}
