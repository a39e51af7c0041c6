#include "daemon/status/route.h"

#include <math.h>

#include "daemon/status/stats.h"

#define NAME_BYTES (HNC_MAX_NAME + 1)

/* A hop, in an operator's words. */
struct hop_text {
    char from[NAME_BYTES], to[NAME_BYTES];
    struct trouble trouble;
};

static const struct daemon_peer *peer_of(const struct status *status, size_t handle)
{
    return handles_find(&status->worker->peers, handle);
}

/* NULL if a peer is being examined. */
static const struct daemon_flow *flow_of(const struct status *status,
                                         const struct findings *findings)
{
    return handles_find(&status->worker->flows, findings->plan.flow);
}

/* The peer that is being examined, or the other end of a flow that has only one peer. */
static const struct daemon_peer *far_peer(const struct status *status,
                                          const struct findings *findings)
{
    const struct daemon_flow *flow = flow_of(status, findings);
    return flow ? flow->peers[0] : peer_of(status, findings->plan.peer);
}

/*
 * Names the node at the end of a hop, or this one for HNC_NONE. A name from the configuration comes
 * before the one that the node reported.
 */
static void name_node(const struct status *status, const struct findings *findings, size_t index,
                      char name[NAME_BYTES])
{
    const struct route_hop *hop = index == HNC_NONE ? NULL : &findings->route.hops[index];
    const char *known = hop ? hop->node : status_conf(status)->node;

    if (hop && hop->depth == 1) {
        known = peer_of(status, hop->peer)->conf->link.name;
    } else if (hop && hop->via_path != HNC_NONE) {
        const struct conf_peer *far = far_peer(status, findings)->conf;
        const struct hnc_path_config *path = &far->paths[hop->via_path].link;
        known = hop->depth <= path->via_count ? path->via[hop->depth - 1] : far->link.name;
    }
    if (hop && !known[0])
        (void)snprintf(name, NAME_BYTES, "relay %u", hop->depth);
    else
        (void)snprintf(name, NAME_BYTES, "%s", known);
}

static void describe_refusal(const struct status *status, const struct findings *findings,
                             enum hnc_trouble kind, struct hop_text *text)
{
    const struct daemon_flow *flow = flow_of(status, findings);
    const struct conf_flow *conf = flow ? flow->conf : NULL;
    char *reason = text->trouble.reason;
    size_t size = sizeof text->trouble.reason;

    trouble_of_kind(kind, !conf || !conf->route.key, conf, &text->trouble);
    if (kind == HNC_UNKNOWN_FLOW)
        (void)snprintf(reason, size, "it does not take this flow from \"%s\"", text->from);
    else if (kind == HNC_NOT_A_RELAY)
        (void)snprintf(reason, size, "it does not relay");
    else if (kind == HNC_UNKNOWN_PEER)
        (void)snprintf(reason, size, "it does not list the next node of the path, or this one");
    else if (kind == HNC_RELAY_FULL)
        (void)snprintf(reason, size, "it has no room for this path");
}

/*
 * Describes the trouble of a link between two other nodes. The usual texts are about this node's
 * own peers.
 */
static void describe_far_link(enum hnc_trouble kind, struct hop_text *text)
{
    trouble_of_kind(kind, false, NULL, &text->trouble);
    if (kind == HNC_NO_ADDRESS)
        (void)snprintf(text->trouble.reason, sizeof text->trouble.reason,
                       "\"%s\" has not called, and \"%s\" has no address for it", text->to,
                       text->from);
    if (kind == HNC_NO_ADDRESS || kind == HNC_NO_ANSWER)
        text->trouble.remedy = "check that both run and list each other, that their keys match, "
                               "and that one can reach the other's UDP port";
    else if (kind == HNC_WRONG_KEY)
        text->trouble.remedy = "compare the keys that they have for each other";
}

static void describe_hop(const struct status *status, const struct findings *findings, size_t index,
                         struct hop_text *text)
{
    const struct route_hop *hop = &findings->route.hops[index];
    const struct daemon_peer *peer = peer_of(status, hop->peer);

    name_node(status, findings, hop->parent, text->from);
    name_node(status, findings, index, text->to);
    if (hop->link_trouble == HNC_FINE) {
        describe_refusal(status, findings, hop->node_trouble, text);
        return;
    }
    /* Of its own links this host may know more, such as that a name does not resolve. */
    struct hnc_peer_stats stats = peer_stats(peer);
    if (hop->depth == 1 && stats.trouble == hop->link_trouble)
        trouble_of_peer(peer, &stats, &text->trouble);
    else
        describe_far_link(hop->link_trouble, text);
}

static const char *doubt_of(const struct route_hop *hop)
{
    static const char *const doubts[] = {
        [HNC_DOUBT_NO_FEEDBACK] = "is reached without feedback, so it cannot be asked",
        [HNC_DOUBT_RELEASE] = "runs an older release, which cannot answer",
        [HNC_DOUBT_UNANSWERED] = "has not answered",
    };
    return doubts[hop->doubt];
}

static int decimals(double mbit)
{
    return mbit < 1 ? 3 : 1;
}

static void say_what_is_wrong(const struct route *route, const struct hop_text *names,
                              struct text *text)
{
    const struct route_hop *hop = &route->hops[route->worst];
    struct route_totals totals = hnc_route_totals(hop);
    bool back = totals.loss_in > 2 * totals.loss_out;
    double loss = 100 * fmax(totals.loss_out, totals.loss_in);
    const char *from = names->from, *to = names->to;

    switch (route->cause) {
    case ROUTE_BROKEN:
        text_add(text, route->reached ? "One branch breaks " : "The route breaks ");
        if (hop->link_trouble != HNC_FINE)
            text_printf(text, "between \"%s\" and \"%s\"", from, to);
        else
            text_printf(text, "at \"%s\"", to);
        text_printf(text, ": %s; %s", names->trouble.reason, names->trouble.remedy);
        break;
    case ROUTE_FULL:
        text_printf(text, "The link from \"%s\" to \"%s\" limits the route: %s %.*f Mbit/s", from,
                    to, totals.limit == HNC_LIMIT_RATE ? "rate_mbit holds it to" : "it is full at",
                    decimals(totals.mbit), totals.mbit);
        break;
    case ROUTE_UNREPAIRED:
    case ROUTE_LOSS:
        text_printf(text,
                    "The link from \"%s\" to \"%s\" is the worst: %s loses %.1f%% of its "
                    "packets%s",
                    from, to, hop->path_count > 1 ? "one path" : "it", loss,
                    back ? " on the way back" : "");
        if (hop->unrepaired >= 0.0005)
            text_printf(text, ", and %.1f%% after repair", 100 * hop->unrepaired);
        else if (hop->unrepaired >= 0)
            text_add(text, ", and repair makes that good");
        break;
    case ROUTE_PATH_DOWN:
        text_printf(text, "No link is full or lossy, but a path from \"%s\" to \"%s\" is down",
                    from, to);
        break;
    case ROUTE_NARROW:
        text_printf(text,
                    "No link is full or lossy now; the narrowest that is known, from \"%s\" to "
                    "\"%s\", can carry %.*f Mbit/s",
                    from, to, decimals(totals.capacity_mbit), totals.capacity_mbit);
        break;
    default:
        text_printf(text,
                    "No link is full or lossy; the longest round trip is %.1f ms, from \"%s\" to "
                    "\"%s\"",
                    totals.rtt_ms, from, to);
    }
}

void route_summary(const struct status *status, const struct findings *findings, struct text *text)
{
    const struct route *route = &findings->route;
    struct hop_text names;
    size_t blind = 0;

    if (route->worst == HNC_NONE) {
        text_add(text, "No link has been measured");
    } else {
        describe_hop(status, findings, route->worst, &names);
        say_what_is_wrong(route, &names, text);
    }
    while (blind < route->count && route->hops[blind].doubt == HNC_NO_DOUBT)
        blind++;
    if (blind < route->count && route->cause != ROUTE_BROKEN) {
        name_node(status, findings, blind, names.to);
        text_printf(text, "; \"%s\" %s, so nothing is known of what lies beyond it", names.to,
                    doubt_of(&route->hops[blind]));
    } else if (route->cut) {
        text_add(text, "; the route has more hops than can be shown");
    }
    text_add(text, ".");
}

/* Writes a number, or null for a negative one, which means unknown. */
static void add_figure(struct text *json, const char *name, double figure)
{
    text_member(json, name);
    if (figure < 0)
        text_add(json, "null");
    else
        text_real(json, figure);
}

static void add_index(struct text *json, const char *name, size_t index)
{
    add_figure(json, name, index == HNC_NONE ? -1 : (double)index);
}

static void name_path(const struct status *status, const struct route_hop *hop, unsigned number,
                      char name[PATH_NAME_BYTES])
{
    const struct daemon_peer *peer = peer_of(status, hop->peer);
    struct hnc_path_stats stats;
    const struct daemon_path *path;

    for (size_t i = 0; hop->depth == 1 && (path = peer_path_stats(peer, i, &stats)); i++)
        if (stats.number == number && !stats.via_count) {
            status_name_path(path, &stats, name);
            return;
        }
    status_name_number(number, name);
}

static void add_paths(const struct status *status, const struct route_hop *hop, struct text *json)
{
    char name[PATH_NAME_BYTES];

    text_member(json, "paths");
    text_add(json, "[");
    for (const struct route_path *path = hop->paths; path < hop->paths + hop->path_count; path++) {
        if (!path->known)
            continue;
        name_path(status, hop, path->number, name);
        text_member(json, NULL);
        text_add(json, "{");
        text_string_member(json, "name", name);
        add_figure(json, "number", path->number);
        text_flag_member(json, "up", path->up);
        text_flag_member(json, "backup", path->backup);
        text_flag_member(json, "in_use", path->in_use && !hop->standby);
        text_string_member(json, "limit", stats_limit_name(path->limit));
        add_figure(json, "loss_out", path->loss_out);
        add_figure(json, "loss_in", path->loss_in);
        add_figure(json, "rtt_ms", path->rtt_ms);
        add_figure(json, "queue_ms", path->queue_ms);
        add_figure(json, "delivered_mbit", path->mbit[0]);
        add_figure(json, "received_mbit", path->mbit[1]);
        add_figure(json, "capacity_mbit", path->capacity_mbit);
        text_add(json, "}");
    }
    text_add(json, "]");
}

static void add_hop(const struct status *status, const struct findings *findings, size_t index,
                    struct text *json)
{
    const struct route_hop *hop = &findings->route.hops[index];
    struct hop_text text;

    describe_hop(status, findings, index, &text);
    text_member(json, NULL);
    text_add(json, "{");
    add_figure(json, "distance", hop->depth);
    add_index(json, "parent", hop->parent);
    text_string_member(json, "from", text.from);
    text_string_member(json, "to", text.to);
    text_flag_member(json, "up", hop->link_trouble == HNC_FINE);
    text_flag_member(json, "standby", hop->standby);
    text_flag_member(json, "ends", hop->ends);
    text_string_member(json, "trouble", text.trouble.word);
    text_string_member(json, "reason", text.trouble.word ? text.trouble.reason : NULL);
    text_string_member(json, "remedy", text.trouble.remedy);
    text_string_member(json, "doubt", doubt_of(hop));
    add_figure(json, "unrepaired", hop->unrepaired);
    add_figure(json, "undelivered", hop->ends ? hop->undelivered : -1);
    add_paths(status, hop, json);
    text_add(json, "}");
}

static void add_speed(const struct findings *findings, struct text *json)
{
    static const char *const stages[] = {"idle", "out", "in"};
    const struct speed *speed = &findings->speed;

    text_string_member(json, "far_end", speed->node[0] ? speed->node : NULL);
    add_figure(json, "seconds", findings->plan.seconds);
    text_string_member(json, "stage", stages[speed->stage]);
    add_figure(json, "progress", speed->ways[speed->stage].progress);
    for (unsigned stage = 0; stage < SPEED_STAGES; stage++) {
        const struct speed_way *way = &speed->ways[stage];
        text_member(json, stages[stage]);
        text_add(json, "{");
        if (stage != SPEED_IDLE)
            add_figure(json, "goodput_mbit", way->mbit);
        add_figure(json, "rtt_ms", way->delay_ms > 0 ? way->delay_ms : -1);
        add_figure(json, "rtt_p95_ms", way->delay_ms > 0 ? way->delay_p95_ms : -1);
        text_add(json, "}");
    }
}

void route_json(const struct status *status, const struct findings *findings, struct text *json)
{
    static const char *const causes[] = {
        [ROUTE_BROKEN] = "broken", [ROUTE_UNREPAIRED] = "unrepaired", [ROUTE_FULL] = "full",
        [ROUTE_LOSS] = "loss",     [ROUTE_PATH_DOWN] = "path_down",   [ROUTE_NARROW] = "narrow",
        [ROUTE_DELAY] = "delay",
    };
    const struct route *route = &findings->route;
    const struct daemon_flow *flow = flow_of(status, findings);
    struct text summary = {0};

    add_figure(json, "id", findings->id);
    text_flag_member(json, "done", findings->state != DIAGNOSIS_RUNNING);
    text_string_member(json, "flow", flow ? flow->conf->route.name : NULL);
    text_string_member(json, "peer", flow ? NULL : far_peer(status, findings)->conf->link.name);
    if (findings->plan.seconds > 0)
        add_speed(findings, json);
    text_member(json, "hops");
    text_add(json, "[");
    for (size_t i = 0; i < route->count; i++)
        add_hop(status, findings, i, json);
    text_add(json, "]");
    add_figure(json, "dropped", route->dropped);
    text_flag_member(json, "cut", route->cut);
    add_figure(json, "reached", route->reached);
    add_index(json, "worst", route->worst);
    text_string_member(json, "cause", route->worst == HNC_NONE ? NULL : causes[route->cause]);
    route_summary(status, findings, &summary);
    text_string_member(json, "summary", summary.data);
    text_free(&summary);
}
