#include "daemon/control/diagnose.h"

#include <limits.h>
#include <stdlib.h>

#include "daemon/base/clock.h"
#include "daemon/base/log.h"
#include "node/api/diagnose.h"

#define PEER_PREFIX "peer/"
#define USUAL_SECONDS 5

static const char *const failures[] = {
    [DIAGNOSIS_STOPPED] = "it was stopped, or nobody asked for its progress",
    [DIAGNOSIS_RELOADED] = "the configuration changed meanwhile; run it again",
    [DIAGNOSIS_NO_MEMORY] = "out of memory",
    [DIAGNOSIS_BUSY_HERE] = "this node is busy with other tests; try again in a moment",
    [DIAGNOSIS_ONE_WAY] = "the flow is one_way, so its exit cannot report; test its peers instead",
    [DIAGNOSIS_NOT_THE_ENTRY] = "a flow with key_file is tested from its entry; run this there, "
                                "or name a peer",
    [DIAGNOSIS_NO_ANSWER] = "the other end does not answer the test",
    [DIAGNOSIS_BUSY] = "the other end is busy with another test; try again in a moment",
    [DIAGNOSIS_SPENT] = "the other end has given this node's tests their share of its time; try "
                        "again in some minutes",
    [DIAGNOSIS_ON_BACKUP] = "a backup path is in use, and a test leaves those alone; try again "
                            "when another path works",
};

static const struct daemon_flow *tunnel_flow_to(const struct setup *running,
                                                const struct daemon_peer *peer)
{
    for (size_t i = 0; i < running->flow_count; i++)
        if (running->flows[i]->conf->of_tunnel && running->flows[i]->peers[0] == peer)
            return running->flows[i];
    return NULL;
}

/* A peer with a tunnel is examined along that flow, which has the figures of its traffic. */
static bool find_named(const struct worker *worker, const char *name, struct diagnosis_plan *plan)
{
    const struct daemon_flow *flow = worker_find_flow(worker, name);
    const struct daemon_peer *peer = worker_find_peer(worker, name);

    if (!peer && strncmp(name, PEER_PREFIX, strlen(PEER_PREFIX)) == 0)
        peer = worker_find_peer(worker, name + strlen(PEER_PREFIX));
    if (!flow)
        flow = tunnel_flow_to(&worker->running, peer);
    plan->flow = flow ? flow->handle : HNC_NONE;
    plan->peer = peer ? peer->handle : HNC_NONE;
    return flow || peer;
}

static const struct findings *start(const struct status *status, const char *name, double seconds,
                                    struct text *why)
{
    struct diagnosis_plan plan = {.seconds = seconds};
    unsigned id = 0;

    if (!find_named(status->worker, name, &plan)) {
        text_printf(why, "no flow or peer is named \"%s\"", name);
        return NULL;
    }
    enum diagnosis_state state = hnc_diagnose(status->worker->node, &plan, &id, clock_now());
    if (state != DIAGNOSIS_RUNNING) {
        text_add(why, failures[state]);
        return NULL;
    }
    if (seconds > 0)
        log_at(LOG_NOTICE, "testing the speed of \"%s\", for %g s each way", name, seconds);
    return hnc_diagnose_look(status->worker->node, id, false, clock_now());
}

const struct findings *diagnose_route(const struct status *status, const char *name,
                                      struct text *why)
{
    return start(status, name, 0, why);
}

const struct findings *diagnose_speed(const struct status *status, const char *name,
                                      const char *seconds, struct text *why)
{
    char *end = NULL;
    double time = seconds ? strtod(seconds, &end) : USUAL_SECONDS;

    if ((end && *end) || !(time >= 1 && time <= SPEED_MAX_SECONDS)) {
        text_printf(why, "the time is a number of seconds from 1 to %u", SPEED_MAX_SECONDS);
        return NULL;
    }
    return start(status, name, time, why);
}

const struct findings *diagnose_look(const struct status *status, const char *id,
                                     const char *action, struct text *why)
{
    char *end;
    unsigned long long number = strtoull(id, &end, 10);

    if (action && strcmp(action, "stop") != 0) {
        text_add(why, "usage: diagnosis ID [stop]");
        return NULL;
    }
    const struct findings *findings =
        *end || number > UINT_MAX
            ? NULL
            : hnc_diagnose_look(status->worker->node, (unsigned)number, action, clock_now());
    if (!findings) {
        text_printf(why, "there is no diagnosis \"%s\"; route and speed start one", id);
        return NULL;
    }
    if (findings->state <= DIAGNOSIS_DONE || (action && findings->state == DIAGNOSIS_STOPPED))
        return findings;
    text_add(why, failures[findings->state]);
    if (findings->state == DIAGNOSIS_NO_ANSWER) {
        text_add(why, "\n");
        route_summary(status, findings, why);
    }
    return NULL;
}
