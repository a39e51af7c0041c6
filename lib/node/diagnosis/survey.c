#include "node/diagnosis/survey.h"

#include "node/diagnosis/answers.h"
#include "node/endpoint/packer.h"
#include "node/session/identity.h"

#include <stdlib.h>
#include <string.h>

#define INTERVAL (200 * MS)       /* between two questions about one thing */
#define BACKUP_INTERVAL (40 * MS) /* under load, which has to stop if that path takes over */
#define RETRY_TIME (100 * MS)     /* and a round trip */
#define FRESH_TIME (2 * SECOND)
#define QUESTIONS_PER_US (100.0 / SECOND) /* half of what a node takes from a neighbour */
#define MOST_AT_ONCE 16.0
#define SERIAL_BITS 8U

/* One thing that is asked about: a node, or a path. */
struct topic {
    /* Secret bits, so that one branch cannot answer for another, then a serial number. */
    uint32_t tag;
    uint64_t asked_at, heard_at;
    /* Answers counted for each direction, and those that said the path is full. */
    unsigned answers[2], limited;
};

struct place {
    struct route_hop found;
    uint8_t output;  /* of the nearer node */
    uint8_t outputs; /* of the further one, that have their places */
    struct topic node, paths[ROUTE_MAX_PATHS];
};

struct survey {
    struct direction *direction;
    struct bucket questions;
    struct place places[ROUTE_MAX_HOPS];
    size_t count;
    uint8_t outputs;            /* of this node, that have their places */
    uint64_t sent, queue_drops; /* of the flow, at the start */
    bool cut;
    bool averages;
    enum speed_stage stage;
};

static struct context *context_of(const struct survey *survey)
{
    return survey->direction->flow->context;
}

static uint64_t queue_drops(const struct direction *direction)
{
    uint64_t drops = 0;
    LIST_EACH (at, &direction->packers)
        drops += OWNER(at, struct packer, in_direction)->fq.drops;
    return drops;
}

struct survey *hnc_survey_new(struct direction *direction)
{
    struct survey *survey = calloc(1, sizeof *survey);
    if (!survey)
        return NULL;
    survey->direction = direction;
    survey->sent = direction->flow->stats.sent;
    survey->queue_drops = queue_drops(direction);
    if (direction->flow->settings.remote_end)
        VIA_EACH (path, direction->flow->settings.remote_end)
            hnc_via_path_hurry(path);
    return survey;
}

static struct route_hop blank_hop(size_t parent, unsigned depth)
{
    return (struct route_hop){.parent = parent,
                              .via_path = HNC_NONE,
                              .depth = depth,
                              .unrepaired = -1,
                              .undelivered = -1};
}

static void add_outputs(struct survey *survey, size_t parent, unsigned count)
{
    uint8_t *added = parent == HNC_NONE ? &survey->outputs : &survey->places[parent].outputs;
    unsigned depth = parent == HNC_NONE ? 1 : survey->places[parent].found.depth + 1;
    for (; *added < count; ++*added) {
        if (survey->count == ROUTE_MAX_HOPS || depth > TRAIL_MAX_RELAYS + 1) {
            survey->cut = true;
            return;
        }
        survey->places[survey->count++] =
            (struct place){.found = blank_hop(parent, depth), .output = *added};
    }
}

/* Where branches meet, or a cycle closes, what lies beyond is shown once. */
static bool is_shown_elsewhere(const struct survey *survey, const struct place *place)
{
    uint64_t id = 0;
    for (const struct place *other = survey->places; other < survey->places + survey->count;
         other++)
        if (other != place && other->outputs && !strcmp(other->found.node, place->found.node))
            return true;
    return hnc_via_node_id(place->found.node, &id) && id == context_of(survey)->identity->id;
}

static void take_node(struct survey *survey, struct place *place, const struct answer *answer)
{
    place->node.heard_at = context_of(survey)->now;
    place->found.node_trouble = answer->trouble;
    place->found.ends = answer->flags & ANSWER_ENDS;
    place->found.undelivered = answer->unrepaired;
    if (answer->count > place->outputs && !is_shown_elsewhere(survey, place))
        add_outputs(survey, (size_t)(place - survey->places), answer->count);
}

void hnc_survey_average(struct survey *survey, enum speed_stage stage)
{
    survey->averages = true;
    survey->stage = stage;
}

static void take_rates(const struct survey *survey, struct topic *topic, struct route_path *path,
                       const struct answer *answer)
{
    const double rates[] = {answer->mbit_out, answer->mbit_in};
    for (unsigned way = 0; way < HNC_COUNT(rates); way++) {
        if (survey->averages && survey->stage != SPEED_OUT + way)
            continue;
        topic->answers[way]++;
        path->mbit[way] +=
            (rates[way] - path->mbit[way]) / (survey->averages ? topic->answers[way] : 1);
    }
    if (survey->averages && survey->stage != SPEED_OUT)
        return;
    topic->limited += answer->limit != HNC_LIMIT_APPLICATION;
    if (2 * topic->limited <= topic->answers[0])
        path->limit = HNC_LIMIT_APPLICATION;
    else if (answer->limit != HNC_LIMIT_APPLICATION)
        path->limit = answer->limit;
    path->queue_ms = answer->queue_ms;
    path->capacity_mbit = answer->capacity_mbit;
}

static void take_path(struct survey *survey, struct place *place, unsigned index,
                      const struct answer *answer)
{
    struct route_hop *hop = &place->found;
    struct topic *topic = &place->paths[index];
    topic->heard_at = context_of(survey)->now;
    if (!answer->count)
        return;
    memcpy(hop->node, answer->node, sizeof hop->node);
    hop->link_trouble = answer->trouble;
    hop->standby = answer->flags & ANSWER_STANDBY;
    hop->doubt = answer->flags & ANSWER_NO_FEEDBACK ? HNC_DOUBT_NO_FEEDBACK
                 : answer->flags & ANSWER_RELEASE   ? HNC_DOUBT_RELEASE
                                                    : HNC_NO_DOUBT;
    hop->unrepaired = answer->unrepaired;
    hop->path_count = HNC_MIN(answer->count, ROUTE_MAX_PATHS);
    struct route_path *path = &hop->paths[index];
    path->known = true;
    path->up = answer->flags & ANSWER_UP;
    path->backup = answer->flags & ANSWER_BACKUP;
    path->in_use = answer->flags & ANSWER_IN_USE;
    path->number = answer->number;
    path->loss_out = answer->loss_out;
    path->loss_in = answer->loss_in;
    path->rtt_ms = answer->rtt_ms;
    take_rates(survey, topic, path, answer);
}

static bool answers(const struct topic *topic, uint32_t tag)
{
    return topic->asked_at && topic->tag >> SERIAL_BITS == tag >> SERIAL_BITS;
}

void hnc_survey_on_answer(struct survey *survey, const struct trail *trail,
                          const struct answer *answer)
{
    for (size_t i = 0;
         trail->direction_id == direction_id_of(survey->direction) && i < survey->count; i++) {
        struct place *place = &survey->places[i];
        if (answers(&place->node, trail->tag))
            take_node(survey, place, answer);
        for (unsigned j = 0; j < ROUTE_MAX_PATHS; j++)
            if (answers(&place->paths[j], trail->tag))
                take_path(survey, place, j, answer);
    }
}

static const struct place *parent_of(const struct survey *survey, const struct place *place)
{
    return place->found.parent == HNC_NONE ? NULL : &survey->places[place->found.parent];
}

/* Whether the further node of `to` can be asked, by all that is known of the hops leading there. */
static bool is_open(const struct survey *survey, const struct place *to)
{
    for (const struct place *place = to; place; place = parent_of(survey, place)) {
        const struct route_hop *hop = &place->found;
        if (!hop->path_count || hop->standby || hop->doubt != HNC_NO_DOUBT ||
            (hop->link_trouble != HNC_FINE && hop->link_trouble != HNC_SETTINGS_DIFFER) ||
            (place != to && hop->node_trouble == HNC_UNKNOWN_FLOW))
            return false;
    }
    return true;
}

static uint64_t round_trip(const struct survey *survey, const struct place *place)
{
    double ms = 0;
    for (; place; place = parent_of(survey, place))
        ms += hnc_route_totals(&place->found).rtt_ms;
    return (uint64_t)(ms * MS);
}

/* A question that is due. It is for the further node of `to`, or for this one if that is NULL. */
struct errand {
    struct topic *topic;
    const struct place *to;
    struct question question;
    uint64_t interval;
};

static void consider(const struct survey *survey, struct errand *first, struct errand errand)
{
    const struct topic *topic = errand.topic;
    if (first->topic && first->topic->asked_at <= topic->asked_at)
        return;
    uint64_t wait = topic->heard_at >= topic->asked_at ? errand.interval
                                                       : RETRY_TIME + round_trip(survey, errand.to);
    if (context_of(survey)->now - topic->asked_at >= wait)
        *first = errand;
}

static struct errand longest_due(struct survey *survey)
{
    uint32_t fingerprint =
        survey->direction->has_source ? survey->direction->flow->settings.keys.fingerprints[0] : 0;
    struct errand first = {0};
    for (struct place *place = survey->places; place < survey->places + survey->count; place++) {
        const struct place *parent = parent_of(survey, place);
        if (!is_open(survey, parent))
            continue;
        for (unsigned i = 0; i < HNC_MAX(place->found.path_count, 1U); i++) {
            bool urgent = survey->averages && place->found.paths[i].backup;
            consider(survey, &first,
                     (struct errand){&place->paths[i],
                                     parent,
                                     {place->output, (uint8_t)i, 0},
                                     urgent ? BACKUP_INTERVAL : INTERVAL});
        }
        if (is_open(survey, place))
            consider(survey, &first,
                     (struct errand){&place->node, place, {ABOUT_NODE, 0, fingerprint}, INTERVAL});
    }
    return first;
}

static void ask(struct survey *survey, const struct errand *errand)
{
    struct context *context = context_of(survey);
    struct topic *topic = errand->topic;
    uint8_t secret[sizeof topic->tag];
    if (!topic->asked_at && hnc_context_draw(context, secret, sizeof secret))
        memcpy(&topic->tag, secret, sizeof secret);
    topic->tag = topic->tag >> SERIAL_BITS << SERIAL_BITS | (uint8_t)(topic->tag + 1);
    topic->asked_at = context->now;
    struct trail trail = {.direction_id = direction_id_of(survey->direction), .tag = topic->tag};
    const struct place *place = errand->to;
    if (!place) {
        struct answer answer = hnc_answers_make(survey->direction, &errand->question);
        hnc_survey_on_answer(survey, &trail, &answer);
        return;
    }
    trail.relays = (uint8_t)(place->found.depth - 1);
    for (; place->found.depth > 1; place = parent_of(survey, place))
        trail.steps[place->found.depth - 2] = place->output;
    if (place->output < survey->direction->outputs->count)
        hnc_answers_ask(survey->direction->outputs->hop[place->output], &trail, &errand->question);
}

void hnc_survey_run(struct survey *survey)
{
    add_outputs(survey, HNC_NONE, (unsigned)survey->direction->outputs->count);
    while (
        bucket_fill(&survey->questions, context_of(survey)->now, QUESTIONS_PER_US, MOST_AT_ONCE)) {
        struct errand errand = longest_due(survey);
        if (!errand.topic)
            return;
        survey->questions.tokens--;
        ask(survey, &errand);
    }
}

static bool is_fresh(const struct survey *survey, const struct topic *topic, const struct place *to)
{
    return topic->heard_at &&
           context_of(survey)->now - topic->heard_at < FRESH_TIME + 2 * round_trip(survey, to);
}

bool hnc_survey_is_whole(const struct survey *survey)
{
    for (const struct place *place = survey->places; place < survey->places + survey->count;
         place++) {
        const struct place *parent = parent_of(survey, place);
        for (unsigned i = 0; is_open(survey, parent) && i < HNC_MAX(place->found.path_count, 1U);
             i++)
            if (!is_fresh(survey, &place->paths[i], parent))
                return false;
        if (is_open(survey, place) && !is_fresh(survey, &place->node, place))
            return false;
    }
    return survey->count > 0;
}

static struct route_hop *append(struct route *route, const struct route_hop *hop)
{
    route->cut |= route->count == ROUTE_MAX_HOPS;
    if (route->count == ROUTE_MAX_HOPS)
        return NULL;
    route->hops[route->count] = *hop;
    return &route->hops[route->count++];
}

/* What was found beyond a hop that has failed since is left out. */
static struct route_hop *report_place(const struct survey *survey, const struct place *place,
                                      size_t parent, struct route *route)
{
    struct route_hop *hop = place->found.path_count ? append(route, &place->found) : NULL;
    if (!hop)
        return NULL;
    hop->parent = parent;
    if (is_open(survey, place) && is_fresh(survey, &place->node, place))
        return hop;
    hop->doubt = is_open(survey, place) ? HNC_DOUBT_UNANSWERED : hop->doubt;
    hop->node_trouble = HNC_FINE;
    hop->ends = false;
    return NULL;
}

static void report_branch(const struct survey *survey, size_t root, struct route *route)
{
    struct {
        size_t place, parent;
    } stack[ROUTE_MAX_HOPS] = {{root, HNC_NONE}};
    for (size_t count = 1; count;) {
        size_t at = stack[--count].place;
        const struct route_hop *hop =
            report_place(survey, &survey->places[at], stack[count].parent, route);
        for (size_t i = survey->count; hop && hop->node_trouble != HNC_UNKNOWN_FLOW && i-- > at;)
            if (survey->places[i].found.parent == at) {
                stack[count].place = i;
                stack[count++].parent = (size_t)(hop - route->hops);
            }
    }
}

/*
 * A relay has no flow to answer about until a ping has passed it. So where a path through relays
 * is refused, or is not asked about, its hops are filled in from what the pings have shown.
 */
static void complete_via(const struct via_path *path, size_t first, struct route *route)
{
    unsigned last = path->settings.source_route.count - 1;
    unsigned at = 0;
    enum hnc_trouble trouble = hnc_via_path_trouble(path, &at);
    struct route_hop *end = &route->hops[route->count - 1];
    if (end->link_trouble != HNC_FINE || end->depth > last)
        return;
    if (end->node_trouble == HNC_UNKNOWN_FLOW && (end->depth < last || trouble != HNC_FINE)) {
        end->node_trouble = HNC_FINE;
        end->doubt = HNC_DOUBT_UNANSWERED;
    }
    if (trouble == HNC_FINE && !end->standby)
        return;
    bool is_link = trouble == HNC_NEXT_LINK_DOWN || trouble == HNC_NO_ANSWER;
    at = HNC_MIN(at + (trouble == HNC_NEXT_LINK_DOWN), last);
    while (end->depth < at) {
        struct route_hop next = blank_hop(route->count - 1, end->depth + 1);
        next.standby = end->standby;
        end->doubt = HNC_NO_DOUBT;
        end = append(route, &next);
        if (!end)
            return;
    }
    while (end->depth > at && route->count > first + 1)
        end = &route->hops[--route->count - 1];
    if (at == last)
        memcpy(end->node, path->peer->settings.name, sizeof end->node);
    end->doubt = HNC_NO_DOUBT;
    if (is_link)
        end->link_trouble = HNC_NO_ANSWER;
    else
        end->node_trouble = trouble;
}

void hnc_survey_report(const struct survey *survey, struct route *route)
{
    const struct hops *outputs = survey->direction->outputs;
    double sent = (double)(survey->direction->flow->stats.sent - survey->sent);
    double drops = (double)(queue_drops(survey->direction) - survey->queue_drops);
    route->dropped = sent > 0 ? fmin(drops / sent, 1) : -1;
    route->count = 0;
    route->cut = survey->cut;
    for (size_t i = 0; i < survey->count; i++) {
        const struct place *place = &survey->places[i];
        size_t first = route->count;
        if (parent_of(survey, place) || place->output >= outputs->count)
            continue;
        const struct hop *output = outputs->hop[place->output];
        report_branch(survey, i, route);
        if (output->via && output->via->first && route->count > first)
            complete_via(output->via, first, route);
        for (size_t j = first; j < route->count; j++) {
            route->hops[j].peer = output->peer->handle;
            route->hops[j].via_path = output->via ? output->via->settings.listed : HNC_NONE;
        }
    }
    hnc_route_judge(route);
}
