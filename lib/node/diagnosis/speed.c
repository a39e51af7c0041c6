#include "node/diagnosis/speed.h"

#include "node/flow/entries.h"

#include <stdlib.h>
#include <string.h>

#define REQUEST_INTERVAL (50 * MS)
#define IDLE_SAMPLES 8U
#define SURVEY_TIME (2 * SECOND) /* after which it asks an end that the survey has not reached */
#define SILENCE (4 * SECOND)
#define BACKUP_PATIENCE SECOND
#define LEAST_WARM_UP (1500 * MS) /* and some round trips, for the windows to open */
#define WARM_UP_ROUNDS 8
#define MOST_WARM_UP (5 * SECOND)
#define PAUSE (300 * MS) /* and a round trip, for the queues to drain */
#define MOST_SAMPLES (SPEED_MAX_SECONDS * SECOND / REQUEST_INTERVAL)

/* A count of the load that has arrived, by the receiver's clock. */
struct reading {
    uint64_t bytes;
    uint32_t clock;
};

struct speed_test {
    struct load load;
    struct findings *findings;
    enum diagnosis_state refusal;
    uint64_t node; /* the other end, once it has answered */
    uint64_t duration;
    uint64_t began, asked_at, heard_at, primary_at;
    uint64_t load_from, count_from; /* in this stage */
    bool counting;
    struct reading first;
    double delays[MOST_SAMPLES]; /* round trips in this stage, in ms */
    size_t samples;
};

static uint64_t now_of(const struct speed_test *test)
{
    return test->load.direction->flow->context->now;
}

struct speed_test *hnc_speed_new(struct direction *direction, uint64_t duration,
                                 struct findings *findings)
{
    struct context *context = direction->flow->context;
    struct speed_test *test = calloc(1, sizeof *test);
    uint8_t id[4];
    if (!test || !hnc_context_draw(context, id, sizeof id)) {
        free(test);
        return NULL;
    }
    hnc_load_begin(&test->load, direction, ALL_ENTRIES, (uint32_t)get_be(id, sizeof id));
    test->findings = findings;
    test->duration = duration;
    test->began = test->primary_at = context->now;
    test->heard_at = context->now + SURVEY_TIME;
    return test;
}

static void request(struct speed_test *test, enum speed_request code)
{
    test->asked_at = now_of(test);
    hnc_load_tell(&test->load, CHANNEL_REQUEST,
                  (struct speed_message){.code = (uint8_t)code, .node = test->node});
}

void hnc_speed_free(struct speed_test *test, bool tell)
{
    if (tell && test->node)
        request(test, REQUEST_END);
    hnc_load_end(&test->load);
    free(test);
}

struct load *hnc_speed_load(struct speed_test *test)
{
    return &test->load;
}

static void name_remote_end(struct speed_test *test)
{
    const struct route *route = &test->findings->route;
    uint64_t id = 0;
    for (const struct route_hop *hop = route->hops; hop < route->hops + route->count; hop++)
        if (hnc_via_node_id(hop->node, &id) && id == test->node)
            memcpy(test->findings->speed.node, hop->node, sizeof hop->node);
}

static void take_reading(struct speed_test *test, struct reading reading)
{
    struct speed *speed = &test->findings->speed;
    uint32_t time = reading.clock - test->first.clock;
    if (!test->counting)
        test->first = reading;
    else if (time)
        speed->ways[speed->stage].mbit = 8 * (double)(reading.bytes - test->first.bytes) / time;
    test->counting = true;
}

void hnc_speed_on_report(struct speed_test *test, const struct speed_message *report)
{
    const struct speed *speed = &test->findings->speed;
    uint64_t now = now_of(test);
    if (!test->node) {
        test->node = report->node;
        test->heard_at = now;
        return;
    }
    if (report->node != test->node)
        return;
    if (report->code != REPORT_READY) {
        test->refusal = report->code == REPORT_SPENT ? DIAGNOSIS_SPENT : DIAGNOSIS_BUSY;
        return;
    }
    test->heard_at = now;
    bool counts = now >= test->count_from;
    if (counts && test->samples < MOST_SAMPLES)
        test->delays[test->samples++] = (double)((uint32_t)now - report->echo) / MS;
    if (hnc_load_hear(&test->load, report) && counts && speed->stage == SPEED_OUT)
        take_reading(test, (struct reading){report->bytes, report->clock});
}

static int compare(const void *first, const void *second)
{
    double a = *(const double *)first;
    double b = *(const double *)second;
    return (a > b) - (a < b);
}

static void sum_up_delays(struct speed_test *test)
{
    struct speed_way *way = &test->findings->speed.ways[test->findings->speed.stage];
    if (!test->samples)
        return;
    qsort(test->delays, test->samples, sizeof *test->delays, compare);
    way->delay_ms = test->delays[test->samples / 2];
    way->delay_p95_ms = test->delays[test->samples * 95 / 100];
}

static uint64_t idle_rtt(const struct speed_test *test)
{
    return earlier((uint64_t)(test->findings->speed.ways[SPEED_IDLE].delay_ms * MS), SECOND);
}

static void next_stage(struct speed_test *test)
{
    struct speed *speed = &test->findings->speed;
    speed->stage++;
    test->load_from = now_of(test) + (speed->stage == SPEED_IN ? PAUSE + idle_rtt(test) : 0);
    test->count_from =
        test->load_from + earlier(LEAST_WARM_UP + WARM_UP_ROUNDS * idle_rtt(test), MOST_WARM_UP);
    test->counting = speed->counting = false;
    test->samples = 0;
    name_remote_end(test);
}

static bool is_on_backup(const struct speed_test *test)
{
    const struct route *route = &test->findings->route;
    for (const struct route_hop *hop = route->hops; hop < route->hops + route->count; hop++)
        for (unsigned i = 0; !hop->standby && i < hop->path_count; i++)
            if (hop->paths[i].backup && hop->paths[i].in_use)
                return true;
    return hnc_load_is_on_backup(test->load.direction);
}

/*
 * Whether requests may be sent yet. A diagnostic flow waits until the survey has reached its other
 * end, which would otherwise report rows of an unknown flow.
 */
static bool may_ask(const struct speed_test *test)
{
    return test->node || test->findings->route.reached ||
           (test->load.direction->flow->owner == FLOW_LISTED &&
            now_of(test) - test->began > SURVEY_TIME);
}

static void step(struct speed_test *test, bool may_load)
{
    struct speed *speed = &test->findings->speed;
    uint64_t now = now_of(test);
    may_load &= now >= test->load_from;
    speed->counting = speed->stage != SPEED_IDLE && now >= test->count_from;
    if (speed->stage != SPEED_IDLE && now >= test->load_from)
        speed->ways[speed->stage].progress =
            fmin((double)(now - test->load_from) /
                     (double)(test->count_from + test->duration - test->load_from),
                 1);
    if (speed->stage == SPEED_IN && speed->counting)
        take_reading(test, (struct reading){test->load.received, (uint32_t)now});
    hnc_load_send(&test->load,
                  may_load && speed->stage == SPEED_OUT ? test->heard_at + TEST_LEASE : 0);
    if (now - test->asked_at < REQUEST_INTERVAL || !may_ask(test))
        return;
    sum_up_delays(test);
    request(test, may_load && speed->stage == SPEED_IN ? REQUEST_SEND : REQUEST_COUNT);
}

enum diagnosis_state hnc_speed_run(struct speed_test *test)
{
    const struct speed *speed = &test->findings->speed;
    uint64_t now = now_of(test);
    bool on_backup = is_on_backup(test);
    test->primary_at = on_backup ? test->primary_at : now;
    if (now - test->primary_at > BACKUP_PATIENCE)
        return DIAGNOSIS_ON_BACKUP;
    if (test->refusal != DIAGNOSIS_RUNNING)
        return test->refusal;
    /* An end that answers now and then must not make it last for ever. */
    if (now > test->heard_at + SILENCE ||
        (speed->stage == SPEED_IDLE && now > test->began + 4 * SILENCE))
        return DIAGNOSIS_NO_ANSWER;
    step(test, !on_backup);
    if (speed->stage == SPEED_IDLE ? test->samples < IDLE_SAMPLES || on_backup
                                   : now < test->count_from + test->duration)
        return DIAGNOSIS_RUNNING;
    sum_up_delays(test);
    if (speed->stage == SPEED_IN)
        return DIAGNOSIS_DONE;
    next_stage(test);
    return DIAGNOSIS_RUNNING;
}
