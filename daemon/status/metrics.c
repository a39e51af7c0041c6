#include "daemon/status/metrics.h"

#include <stdlib.h>

#include "daemon/status/stats.h"

#define COUNTER_SUFFIX "_total"

/* The stats of all peers, of all paths, or of all flows. */
struct group {
    const char *prefix, *label;
    const struct field *list;
    const char *items;
    size_t size, count;
};

static void write_heading(struct text *text, const char *prefix, const char *name, const char *help)
{
    text_printf(text, "# HELP %s%s %s\n# TYPE %s%s %s\n", prefix, name, help, prefix, name,
                strstr(name, COUNTER_SUFFIX) ? "counter" : "gauge");
}

static const struct subject *subject_at(const struct group *group, size_t index)
{
    return (const void *)(group->items + index * group->size);
}

static void open_sample(struct text *text, const struct group *group, const char *name,
                        const struct subject *subject)
{
    text_add(text, group->prefix);
    text_add(text, name);
    text_add(text, group->label);
    text_escape(text, subject->name, ESCAPE_LABEL);
    if (group->list == path_fields) {
        text_add(text, "\",path=\"");
        text_escape(text, ((const struct path_stats *)subject)->name, ESCAPE_LABEL);
    }
}

/* Writes metric by metric, since the format wants all samples of one together. */
static void write_group(struct text *text, const struct group *group)
{
    if (!group->count)
        return;
    for (const struct field *field = group->list; field->name; field++) {
        write_heading(text, group->prefix, field->metric, field->help);
        for (size_t i = 0; i < group->count; i++) {
            open_sample(text, group, field->metric, subject_at(group, i));
            text_add(text, "\"} ");
            field_write(text, field, subject_at(group, i), true);
            text_add(text, "\n");
        }
    }
    write_heading(text, group->prefix, "trouble", "Why it is down, while it is.");
    for (size_t i = 0; i < group->count; i++)
        if (subject_at(group, i)->trouble) {
            open_sample(text, group, "trouble", subject_at(group, i));
            text_printf(text, "\",reason=\"%s\"} 1\n", subject_at(group, i)->trouble);
        }
}

static void write_paths(struct text *text, const struct peer_stats *peers, size_t peer_count)
{
    size_t count = 0;
    struct text all = {0};
    struct path_stats stats;
    struct trouble trouble;

    for (size_t i = 0; i < peer_count; i++)
        for (size_t j = 0; stats_of_path(&peers[i], j, &stats, &trouble); j++, count++)
            text_append(&all, (const char *)&stats, sizeof stats);
    struct group group = {"hncd_path_", "{peer=\"", path_fields, all.data, sizeof stats, count};
    if (all.failed) {
        text->failed = true;
    } else if (count) {
        write_group(text, &group);
        write_heading(text, group.prefix, "limit", "What keeps it from carrying more.");
        for (size_t i = 0; i < count; i++) {
            const struct subject *path = subject_at(&group, i);
            open_sample(text, &group, "limit", path);
            text_printf(text, "\",by=\"%s\"} 1\n", ((const struct path_stats *)path)->limit);
        }
    }
    text_free(&all);
}

static void write_node(const struct status *status, struct text *text)
{
    struct node_stats stats;

    write_heading(text, "hncd_", "info", "The node's name and the daemon's version.");
    text_add(text, "hncd_info{node=\"");
    text_escape(text, status_conf(status)->node, ESCAPE_LABEL);
    text_add(text, "\",version=\"" PACKAGE_VERSION "\"} 1\n");
    stats_of_node(status, &stats);
    for (const struct field *field = node_fields; field->name; field++) {
        write_heading(text, "hncd_", field->metric, field->help);
        text_printf(text, "hncd_%s ", field->metric);
        field_write(text, field, &stats, true);
        text_add(text, "\n");
    }
}

void metrics_write(const struct status *status, struct text *text)
{
    size_t peer_count = status_setup(status)->peer_count,
           flow_count = status_setup(status)->flow_count;
    struct peer_stats *peers = calloc(peer_count + 1, sizeof *peers);
    struct flow_stats *flows = calloc(flow_count + 1, sizeof *flows);
    struct trouble trouble;

    if (peers && flows) {
        for (size_t i = 0; i < peer_count; i++)
            stats_of_peer(status_setup(status)->peers[i], &peers[i], &trouble);
        for (size_t i = 0; i < flow_count; i++)
            stats_of_flow(status_setup(status)->flows[i], &flows[i], &trouble);
        write_node(status, text);
        write_group(text, &(struct group){"hncd_peer_", "{peer=\"", peer_fields,
                                          (const char *)peers, sizeof *peers, peer_count});
        write_paths(text, peers, peer_count);
        write_group(text, &(struct group){"hncd_flow_", "{flow=\"", flow_fields,
                                          (const char *)flows, sizeof *flows, flow_count});
    } else {
        text->failed = true;
    }
    free(peers);
    free(flows);
}
