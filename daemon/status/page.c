#include "daemon/status/page.h"

#include "daemon/status/stats.h"
#include "daemon/status/warnings.h"

/*
 * The page lists up to this many items with a trouble, and as many without, so that a hub's absent
 * clients do not hide the rest.
 */
#define MOST_LISTED 25

struct page_tally {
    size_t down, found[2];
};

static bool is_listed(struct page_tally *tally, const struct subject *subject, const char *find,
                      bool troubled)
{
    tally->down += subject->trouble != NULL;
    return strcasestr(subject->name, find) && tally->found[troubled]++ < MOST_LISTED;
}

static void add_tally(struct text *json, const struct page_tally *tally, size_t count)
{
    text_printf(json, "],\"count\":%zu,\"down\":%zu,\"found\":%zu}", count, tally->down,
                tally->found[false] + tally->found[true]);
}

/* The reason as the page shows it. Two are replaced, since they would reveal an address. */
static const char *public_reason(const struct trouble *trouble)
{
    if (!trouble->word)
        return NULL;
    if (strcmp(trouble->word, "unresolved") == 0)
        return "a host name does not resolve";
    if (strcmp(trouble->word, "cannot_listen") == 0)
        return "this host lacks its address or device";
    return trouble->reason;
}

static void open_item(struct text *json, const char *name, const struct trouble *trouble,
                      const struct field *list, const void *stats)
{
    text_member(json, NULL);
    text_add(json, "{");
    text_string_member(json, "name", name);
    text_string_member(json, "reason", public_reason(trouble));
    text_string_member(json, "remedy", trouble->remedy);
    fields_json(json, list, stats);
}

static bool has_troubled_path(const struct peer_stats *of_peer)
{
    struct path_stats stats;
    struct trouble trouble;

    for (size_t i = 0; stats_of_path(of_peer, i, &stats, &trouble); i++)
        if (trouble.word)
            return true;
    return false;
}

static void add_paths(struct text *json, const struct peer_stats *of_peer)
{
    struct path_stats stats;
    struct trouble trouble;

    text_add(json, ",\"paths\":[");
    for (size_t i = 0; stats_of_path(of_peer, i, &stats, &trouble); i++) {
        open_item(json, stats.name, &trouble, path_fields, &stats);
        text_printf(json, ",\"relays\":%zu}", stats.core.via_count);
    }
    text_add(json, "]");
}

static void add_peers(const struct status *status, struct text *json, const char *find)
{
    size_t count = status_setup(status)->peer_count;
    struct page_tally tally = {0};

    text_add(json, ",\"peers\":{\"items\":[");
    for (size_t i = 0; i < count; i++) {
        struct peer_stats stats;
        struct trouble trouble;

        stats_of_peer(status_setup(status)->peers[i], &stats, &trouble);
        if (is_listed(&tally, &stats.subject, find, trouble.word || has_troubled_path(&stats))) {
            open_item(json, stats.subject.name, &trouble, peer_fields, &stats);
            add_paths(json, &stats);
            text_add(json, "}");
        }
    }
    add_tally(json, &tally, count);
}

static void add_flows(const struct status *status, struct text *json, const char *find)
{
    size_t count = status_setup(status)->flow_count;
    struct page_tally tally = {0};

    text_add(json, ",\"flows\":{\"items\":[");
    for (size_t i = 0; i < count; i++) {
        struct flow_stats stats;
        struct trouble trouble;
        char doubt[CONF_MESSAGE_BYTES];

        stats_of_flow(status_setup(status)->flows[i], &stats, &trouble);
        if (is_listed(&tally, &stats.subject, find, trouble.word != NULL)) {
            open_item(json, stats.subject.name, &trouble, flow_fields, &stats);
            text_string_member(json, "doubt",
                               stats.unconfirmed ? trouble_doubt(&stats.core, doubt) : NULL);
            text_add(json, "}");
        }
    }
    add_tally(json, &tally, count);
}

static void count_warning(void *count, const char *warning)
{
    (void)warning;
    ++*(size_t *)count;
}

void page_json(const struct status *status, const struct plots *plots, const char *find,
               const char *peer, struct text *json)
{
    const struct daemon_peer *plotted = worker_find_peer(status->worker, peer);
    size_t warnings = 0;
    struct node_stats stats;

    stats_of_node(status, &stats);
    warnings_each(status, count_warning, &warnings);
    text_printf(json, "{\"warnings\":%zu", warnings);
    text_string_member(json, "name", status_conf(status)->node);
    text_string_member(json, "version", PACKAGE_VERSION);
    fields_json(json, node_fields, &stats);
    add_peers(status, json, find);
    add_flows(status, json, find);
    text_add(json, ",\"plots\":{");
    text_string_member(json, "peer", plotted ? peer : NULL);
    plots_json(plots, json, plotted);
    text_add(json, "}}");
}
