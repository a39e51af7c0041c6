/* The daemon's answers for people: tables of what always matters, and notes of what went wrong. */
#include "daemon/ctl/ctl.h"
#include "daemon/ctl/table.h"

#include <math.h>
#include <string.h>

struct counter {
    const char *field, *words;
};

static const struct column peer_columns[] = {
    {"PEER", "name", CELL_TEXT},
    {"STATE", "up", CELL_STATE},
    {"RTT", "rtt_ms", CELL_MS},
    {"LOSS OUT", "loss_out", CELL_PERCENT},
    {"LOSS IN", "loss_in", CELL_PERCENT},
    {"COST", "cost", CELL_RATIO},
    {"MBIT OUT", "delivered_mbit", CELL_RATIO},
    {"MBIT IN", "received_mbit", CELL_RATIO},
    {"ADDRESS", "address", CELL_TEXT},
    {0},
};

static const struct column peer_detail_columns[] = {
    {"PEER", "name", CELL_TEXT},
    {"MTU", "path_mtu", CELL_SIZE},
    {"MBIT LIMIT", "limit_mbit", CELL_LIMIT},
    {"BURST OUT", "burst_out", CELL_RATIO},
    {"BURST IN", "burst_in", CELL_RATIO},
    {"ROWS OUT", "rows_sent", CELL_COUNT},
    {"REPAIRS", "repair_rows_sent", CELL_COUNT},
    {"ROWS IN", "rows_received", CELL_COUNT},
    {0},
};

static const struct column path_columns[] = {
    {"PATH", "name", CELL_TEXT},
    {"STATE", "up", CELL_PATH_STATE},
    {"RTT", "rtt_ms", CELL_MS},
    {"QUEUE", "queue_ms", CELL_MS},
    {"LOSS", "loss", CELL_PERCENT},
    {"CAPACITY", "capacity_mbit", CELL_LIMIT},
    {"LIMIT", "limit", CELL_TEXT},
    {"BYTES OUT", "bytes_sent", CELL_COUNT},
    {"BYTES IN", "bytes_received", CELL_COUNT},
    {0},
};

static const struct column path_detail_columns[] = {
    {"PATH", "name", CELL_TEXT},
    {"NUMBER", "number", CELL_SIZE},
    {"MTU", "path_mtu", CELL_SIZE},
    {"LOSS OUT", "loss_out", CELL_PERCENT},
    {"LOSS IN", "loss_in", CELL_PERCENT},
    {"MBIT OUT", "delivered_mbit", CELL_RATIO},
    {"MBIT IN", "received_mbit", CELL_RATIO},
    {"ADDRESS", "address", CELL_TEXT},
    {0},
};

static const struct column flow_columns[] = {
    {"FLOW", "name", CELL_TEXT},
    {"STATE", "up", CELL_STATE},
    {"ROLE", "role", CELL_TEXT},
    {"SENT", "sent", CELL_COUNT},
    {"DELIVERED", "delivered", CELL_COUNT},
    {"REPAIRED", "repaired", CELL_COUNT},
    {"LOST", "lost", CELL_COUNT},
    {"LATE", "late", CELL_COUNT},
    {"QUEUE", "queue_ms", CELL_MS},
    {"FORWARDED", "rows_forwarded", CELL_COUNT},
    {"FITS", "row_datagram", CELL_SIZE},
    {0},
};

static const struct column fault_columns[] = {
    {"CORRECTED", "name", CELL_TEXT},
    {"LOST ROWS", "dimension_losses", CELL_COUNT},
    {"FORGED ROWS", "dimension_gains", CELL_COUNT},
    {"DAMAGED SYMBOLS", "symbol_errors", CELL_COUNT},
    {"MISSING SYMBOLS", "symbol_erasures", CELL_COUNT},
    {0},
};

static const struct column route_columns[] = {
    {"FLOW", "name", CELL_TEXT},
    {"FROM", "from", CELL_TEXT},
    {"TO", "to", CELL_TEXT},
    {"ENDPOINT", "endpoint", CELL_TEXT},
    {"SOCKETS", "sockets", CELL_COUNT},
    {"BUDGET", "latency_ms", CELL_MS},
    {0},
};

static const struct column trace_columns[] = {
    {"GENERATION", "generation", CELL_WHOLE},
    {"WAY", "reply", CELL_DIRECTION},
    {"AGE", "age_ms", CELL_MS},
    {"TOOK", "duration_ms", CELL_MS},
    {"ROWS", "source_rows", CELL_WHOLE},
    {"RANK", "rank", CELL_WHOLE},
    {"MIXED", "mixed_rows", CELL_WHOLE},
    {"REPAIRS", "repair_rows_sent", CELL_WHOLE},
    {"ASKED", "requests", CELL_WHOLE},
    {"DELIVERED", "delivered", CELL_WHOLE},
    {"REPAIRED", "repaired", CELL_WHOLE},
    {"FORGED", "forged", CELL_WHOLE},
    {0},
};

static const struct counter node_drops[] = {
    {"kernel_drops", "by the kernel"},
    {"send_drops", "on sending"},
    {"memory_drops", "at memory_mib"},
    {"rationed", "for lack of CPU share"},
    {"strangers", "from strangers"},
    {"unroutable", "for no peer's allowed_ips"},
    {0},
};

static const struct counter peer_drops[] = {
    {"queue_drops", "in the queue"},
    {"bad_tags", "with a bad tag"},
    {"replays", "replayed"},
    {"malformed", "malformed"},
    {"unknown_flow_rows", "of an unknown flow"},
    {"forged_rows", "forged"},
    {0},
};

static const struct counter peer_repairs[] = {
    {"header_repairs", "headers"},
    {"symbol_errors", "damaged symbols"},
    {"symbol_erasures", "missing symbols"},
    {0},
};

static const struct counter flow_drops[] = {
    {"kernel_drops", "by the kernel"},
    {"socket_drops", "at application sockets"},
    {"wrong_sources", "from outside its allowed_ips"},
    {"dropped", "as too old or for lack of memory"},
    {"queue_drops", "in the queue"},
    {0},
};

static const struct counter flow_marks[] = {
    {"queue_marks", "in the queue, with ECN"},
    {0},
};

/* One line with the counters that are not 0, if there are any. */
static void show_counters(FILE *out, const json_t *item, const char *verb,
                          const struct counter *counters)
{
    char list[CTL_TEXT_BYTES] = "";
    for (; counters->field; counters++) {
        size_t used = strlen(list);
        if (number_at(item, counters->field) > 0)
            (void)snprintf(list + used, sizeof list - used, "%s%.0f %s", used ? ", " : "",
                           number_at(item, counters->field), counters->words);
    }
    if (*list)
        ctl_line(out, "  %s %s %s", text_at(item, "name"), verb, list);
}

static bool is_bonded(const json_t *peer)
{
    const json_t *first = json_array_get(json_object_get(peer, "paths"), 0);

    return number_at(first, "number") > 0 || json_array_size(json_object_get(first, "via")) ||
           json_array_size(json_object_get(peer, "paths")) > 1;
}

static void show_trouble(FILE *out, const json_t *item)
{
    const json_t *via = json_object_get(item, "forged_via");
    const char *name = text_at(item, "name");
    double path_mtu = number_at(item, "path_mtu");

    if (json_is_string(json_object_get(item, "reason")))
        ctl_line(out, "! %s: %s", name, text_at(item, "reason"));
    if (json_is_string(json_object_get(item, "remedy")))
        ctl_line(out, "    %s", text_at(item, "remedy"));
    if (json_is_string(json_object_get(item, "doubt")))
        ctl_line(out, "? %s: %s", name, text_at(item, "doubt"));
    if (path_mtu > 0 && path_mtu < number_at(item, "mtu") && !is_bonded(item))
        ctl_line(out, "! %s: larger packets vanish on this path; set mtu = %.0f", name, path_mtu);
    if (json_is_true(json_object_get(item, "one_path_only")))
        ctl_line(out, "! %s: its release takes one path at a time; upgrade it to use their sum",
                 name);
    for (size_t j = 0; j < json_array_size(via); j++)
        if (json_is_string(json_array_get(via, j)))
            ctl_line(out, "! %s: forged rows came through %s", name,
                     json_string_value(json_array_get(via, j)));
}

void show_troubles(FILE *out, const json_t *items)
{
    for (size_t i = 0; i < json_array_size(items); i++)
        show_trouble(out, json_array_get(items, i));
}

/* The trouble of a peer's only path is the peer's, and has been shown. */
void show_path_troubles(FILE *out, const json_t *paths)
{
    for (size_t i = 0; i < json_array_size(paths); i++)
        if (json_is_true(json_object_get(json_array_get(paths, i), "bonded")))
            show_trouble(out, json_array_get(paths, i));
}

static json_t *path_row(const json_t *peer, json_t *path)
{
    static const char *const unmeasured[] = {
        "loss",           "loss_out",       "loss_in",       "limit", "bytes_sent",
        "bytes_received", "delivered_mbit", "received_mbit", NULL}; /* on a relayed path */
    json_t *row = json_copy(path);
    const char *name = text_at(peer, "name");
    double loss = fmax(number_at(path, "loss_out"), number_at(path, "loss_in"));

    json_object_set_new(row, "name",
                        is_bonded(peer) ? json_sprintf("%s/%s", name, text_at(path, "name"))
                                        : json_string(name));
    json_object_set_new(row, "bonded", json_boolean(is_bonded(peer)));
    json_object_set_new(row, "loss", json_real(loss));
    if (json_array_size(json_object_get(path, "via")))
        for (size_t i = 0; unmeasured[i]; i++)
            json_object_del(row, unmeasured[i]);
    if (!json_is_true(json_object_get(path, "in_use")))
        json_object_del(row, "limit");
    return row;
}

json_t *show_list_paths(const json_t *peers)
{
    json_t *rows = json_array();

    for (size_t i = 0; i < json_array_size(peers); i++) {
        const json_t *peer = json_array_get(peers, i), *paths = json_object_get(peer, "paths");
        for (size_t j = 0; j < json_array_size(paths); j++)
            json_array_append_new(rows, path_row(peer, json_array_get(paths, j)));
    }
    return rows;
}

void show_warnings(FILE *out, const json_t *warnings)
{
    for (size_t i = 0; i < json_array_size(warnings); i++)
        if (json_is_string(json_array_get(warnings, i)))
            ctl_line(out, "! %s", json_string_value(json_array_get(warnings, i)));
}

static void format_uptime(char *to, size_t size, double seconds)
{
    static const double units[] = {86400, 3600, 60, 1};
    size_t i = 0;
    while (i < 2 && seconds < units[i])
        i++;
    (void)snprintf(to, size, "%.0f%c %.0f%c", floor(seconds / units[i]), "dhms"[i],
                   floor(fmod(seconds, units[i]) / units[i + 1]), "dhms"[i + 1]);
}

void show_node(FILE *out, const json_t *answer)
{
    const json_t *node = json_object_get(answer, "node");
    char uptime[64];

    format_uptime(uptime, sizeof uptime, number_at(node, "uptime_s"));
    ctl_line(out, "%s: hncd %s, pid %.0f, up %s, %.1f of %.0f MiB buffered", text_at(node, "name"),
             text_at(node, "version"), number_at(node, "pid"), uptime,
             number_at(node, "memory_bytes") / 0x1p20,
             number_at(node, "memory_limit_bytes") / 0x1p20);
    if (json_is_string(json_object_get(node, "public_key")))
        ctl_line(out, "  its public key is %s", text_at(node, "public_key"));
    if (number_at(node, "relayed_flows") > 0)
        ctl_line(out, "  it relays %.0f flow%s between its peers", number_at(node, "relayed_flows"),
                 number_at(node, "relayed_flows") > 1 ? "s" : "");
    show_counters(out, node, "dropped", node_drops);
    show_warnings(out, json_object_get(node, "warnings"));
    if (json_is_true(json_object_get(node, "reload_failed")))
        ctl_line(out, "! the last reload was refused; `hncctl reload` says why");
}

static void next_table(FILE *out, const struct column *columns, const json_t *rows)
{
    (void)fputc('\n', out);
    table_print(out, columns, rows);
}

static void path_tables(FILE *out, const json_t *peers, bool in_detail)
{
    json_t *paths = show_list_paths(peers);
    bool bonded = false;

    for (size_t i = 0; i < json_array_size(peers); i++)
        bonded = bonded || is_bonded(json_array_get(peers, i));
    if (json_array_size(paths))
        next_table(out, path_columns, paths);
    show_path_troubles(out, paths);
    if (in_detail && bonded)
        next_table(out, path_detail_columns, paths);
    json_decref(paths);
}

/* Only the round trip is measured of a peer that is reached through relays alone. */
json_t *show_list_peers(const json_t *peers)
{
    static const char *const unmeasured[] = {"loss_out",       "loss_in",       "cost",
                                             "delivered_mbit", "received_mbit", NULL};
    json_t *rows = json_array();

    for (size_t i = 0; i < json_array_size(peers); i++) {
        json_t *row = json_copy(json_array_get(peers, i));
        for (size_t j = 0; json_is_null(json_object_get(row, "address")) && unmeasured[j]; j++)
            json_object_del(row, unmeasured[j]);
        json_array_append_new(rows, row);
    }
    return rows;
}

static void peer_table(FILE *out, const json_t *peers)
{
    json_t *rows = show_list_peers(peers);
    table_print(out, peer_columns, rows);
    json_decref(rows);
}

static void peer_tables(FILE *out, const json_t *answer, bool in_detail)
{
    const json_t *peers = json_object_get(answer, "peers");
    if (!json_array_size(peers)) {
        ctl_line(out, "No peers are configured.");
        return;
    }
    peer_table(out, peers);
    show_troubles(out, peers);
    if (in_detail)
        next_table(out, peer_detail_columns, peers);
    for (size_t i = 0; i < json_array_size(peers); i++) {
        show_counters(out, json_array_get(peers, i), "dropped", peer_drops);
        show_counters(out, json_array_get(peers, i), "corrected", peer_repairs);
    }
    path_tables(out, peers, in_detail);
}

static void flow_tables(FILE *out, const json_t *answer, bool in_detail)
{
    const json_t *flows = json_object_get(answer, "flows");
    if (!json_array_size(flows)) {
        ctl_line(out, "No flows are configured.");
        return;
    }
    table_print(out, flow_columns, flows);
    show_troubles(out, flows);
    for (size_t i = 0; i < json_array_size(flows); i++) {
        show_counters(out, json_array_get(flows, i), "dropped", flow_drops);
        show_counters(out, json_array_get(flows, i), "marked", flow_marks);
    }
    if (in_detail) {
        next_table(out, fault_columns, flows);
        next_table(out, route_columns, flows);
    }
}

void show_peers(FILE *out, const json_t *answer)
{
    peer_tables(out, answer, true);
}

void show_flows(FILE *out, const json_t *answer)
{
    flow_tables(out, answer, true);
}

void show_status(FILE *out, const json_t *answer)
{
    show_node(out, answer);
    (void)fputc('\n', out);
    peer_tables(out, answer, false);
    (void)fputc('\n', out);
    flow_tables(out, answer, false);
}

void show_trace(FILE *out, const json_t *answer)
{
    const json_t *generations = json_object_get(answer, "generations");
    if (json_array_size(generations))
        table_print(out, trace_columns, generations);
    else
        ctl_line(out, "No generation of %s has ended here yet.", text_at(answer, "flow"));
}
