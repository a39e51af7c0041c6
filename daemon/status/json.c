/* Writes JSON as text, with no tree: one of 10,000 flows is slow to build, and traffic waits. */
#include "daemon/status/json.h"

#include <unistd.h>

#include "daemon/base/clock.h"
#include "daemon/config/key.h"
#include "daemon/status/stats.h"
#include "daemon/status/warnings.h"

void status_json_string(void *json, const char *string)
{
    text_string_member(json, NULL, string);
}

static void add_number(struct text *json, const char *name, double number)
{
    text_member(json, name);
    text_real(json, number);
}

static void open_member(struct text *json, const char *name, const char *bracket)
{
    text_member(json, name);
    text_add(json, bracket);
}

static void add_trouble(struct text *json, const struct trouble *trouble)
{
    text_string_member(json, "trouble", trouble->word);
    text_string_member(json, "reason", trouble->word ? trouble->reason : NULL);
    text_string_member(json, "remedy", trouble->remedy);
}

void status_json_node(const struct status *status, struct text *json)
{
    const struct conf *conf = status_conf(status);
    char key[CONF_KEY_CHARACTERS + 1];
    struct node_stats stats;

    stats_of_node(status, &stats);
    open_member(json, "node", "{");
    text_string_member(json, "name", conf->node);
    text_string_member(json, "version", PACKAGE_VERSION);
    text_string_member(json, "public_key",
                       conf->private_key ? conf_key_text(conf->public_key, key) : NULL);
    add_number(json, "pid", getpid());
    text_string_member(json, "log_level", conf_log_level_name(conf->log_level));
    open_member(json, "listen", "[");
    for (size_t i = 0; i < conf->listen_count; i++)
        status_json_string(json, conf->listen[i].text);
    text_add(json, "]");
    open_member(json, "warnings", "[");
    warnings_each(status, status_json_string, json);
    text_add(json, "]");
    fields_json(json, node_fields, &stats);
    text_add(json, "}");
}

static void add_address(struct text *json, bool known, const struct hnc_path *id)
{
    struct address remote = path_id_remote(id);
    char text[ADDRESS_TEXT_BYTES];

    text_string_member(json, "address", known ? address_text(&remote, text) : NULL);
}

static void add_paths(struct text *json, const struct peer_stats *of_peer)
{
    struct path_stats stats;
    struct trouble trouble;

    open_member(json, "paths", "[");
    for (size_t i = 0; stats_of_path(of_peer, i, &stats, &trouble); i++) {
        open_member(json, NULL, "{");
        text_string_member(json, "name", stats.name);
        add_number(json, "number", stats.core.number);
        add_address(json, stats.core.has_address, &stats.core.address);
        open_member(json, "via", "[");
        for (size_t j = 0; j < stats.core.via_count; j++)
            status_json_string(json, stats.via[j]);
        text_add(json, "]");
        add_trouble(json, &trouble);
        text_string_member(json, "limit", stats.limit);
        fields_json(json, path_fields, &stats);
        text_add(json, "}");
    }
    text_add(json, "]");
}

void status_json_peers(const struct status *status, struct text *json)
{
    open_member(json, "peers", "[");
    for (size_t i = 0; i < status_setup(status)->peer_count; i++) {
        struct peer_stats stats;
        struct trouble trouble;

        stats_of_peer(status_setup(status)->peers[i], &stats, &trouble);
        open_member(json, NULL, "{");
        text_string_member(json, "name", stats.subject.name);
        add_address(json, stats.core.has_path, &stats.core.path);
        add_trouble(json, &trouble);
        fields_json(json, peer_fields, &stats);
        add_paths(json, &stats);
        text_add(json, "}");
    }
    text_add(json, "]");
}

static void add_hops(struct text *json, const char *name, struct daemon_peer *const *peers,
                     size_t count)
{
    open_member(json, name, "[");
    for (size_t i = 0; i < count; i++)
        status_json_string(json, peers[i]->conf->link.name);
    text_add(json, "]");
}

static const char *endpoint_of(const struct conf_flow *conf)
{
    if (conf->listen.text)
        return conf->listen.text;
    return conf->deliver.text ? conf->deliver.text : conf->tun;
}

void status_json_flows(const struct status *status, struct text *json)
{
    open_member(json, "flows", "[");
    for (size_t i = 0; i < status_setup(status)->flow_count; i++) {
        struct daemon_flow *flow = status_setup(status)->flows[i];
        const struct hnc_flow_config *route = &flow->conf->route;
        struct flow_stats stats;
        struct trouble trouble;

        stats_of_flow(flow, &stats, &trouble);
        open_member(json, NULL, "{");
        text_string_member(json, "name", route->name);
        text_string_member(json, "role", conf_role_name(flow->conf->role));
        add_hops(json, "from", flow->peers, route->from_count);
        add_hops(json, "to", flow->peers + route->from_count, route->to_count);
        text_string_member(json, "endpoint", endpoint_of(flow->conf));
        add_trouble(json, &trouble);
        char doubt[CONF_MESSAGE_BYTES];
        text_string_member(json, "node", stats.core.node[0] ? stats.core.node : NULL);
        text_string_member(json, "doubt",
                           stats.unconfirmed ? trouble_doubt(&stats.core, doubt) : NULL);
        open_member(json, "forged_via", "[");
        for (size_t j = 0; j < flow->forged_count; j++)
            status_json_string(json, flow->forged_via[j]);
        text_add(json, "]");
        fields_json(json, flow_fields, &stats);
        text_add(json, "}");
    }
    text_add(json, "]");
}

void status_json_trace(const struct daemon_flow *flow, struct text *json)
{
    uint64_t now = clock_now();
    struct hnc_trace trace;

    text_string_member(json, "flow", flow->conf->route.name);
    open_member(json, "generations", "[");
    for (size_t back = 0;
         hnc_node_trace(flow->node, flow->handle, back, &trace, sizeof trace) == HNC_OK; back++) {
        open_member(json, NULL, "{");
        add_number(json, "generation", trace.generation);
        text_flag_member(json, "reply", trace.reply);
        add_number(json, "age_ms", now > trace.ended ? (double)(now - trace.ended) / 1000 : 0);
        add_number(json, "duration_ms", (double)trace.duration_us / 1000);
        add_number(json, "source_rows", trace.source_rows);
        add_number(json, "rank", trace.rank);
        add_number(json, "mixed_rows", trace.mixed_rows);
        add_number(json, "repair_rows_sent", trace.repair_rows_sent);
        add_number(json, "requests", trace.requests);
        add_number(json, "delivered", trace.delivered);
        add_number(json, "repaired", trace.repaired);
        add_number(json, "forged", trace.forged);
        text_add(json, "}");
    }
    text_add(json, "]");
}
