/* Every number that the daemon reports, listed once for both JSON and the metrics. */
#ifndef HNCD_STATS_H
#define HNCD_STATS_H

#include "daemon/status/trouble.h"

struct node_stats {
    struct hnc_node_stats core; /* as libhnc counts them */
    double uptime_s;
    uint64_t memory_limit_bytes, kernel_drops, send_drops, unroutable, reloads;
    bool reload_failed;
};

/* What peers, paths and flows have in common. It comes first in each. */
struct subject {
    const char *name;
    const char *trouble; /* its word, or NULL */
    bool up;
};

struct peer_stats {
    struct subject subject;
    const struct daemon_peer *peer;
    struct hnc_peer_stats core; /* as libhnc counts them */
    unsigned mtu;
};

struct path_stats {
    struct subject subject;     /* with the name of its peer */
    struct hnc_path_stats core; /* as libhnc counts them */
    unsigned mtu;
    const char *limit;
    const char *via[HNC_MAX_VIA]; /* NULL where the name is not known */
    char name[PATH_NAME_BYTES];
};

struct flow_stats {
    struct subject subject;
    struct hnc_flow_stats core; /* as libhnc counts them */
    bool unconfirmed;
    unsigned latency_ms;
    uint64_t sockets, socket_drops, kernel_drops, wrong_sources;
};

enum field_type {
    FIELD_BOOL,
    FIELD_UNSIGNED,
    FIELD_UINT64,
    FIELD_DOUBLE
};

struct field {
    const char *name; /* NULL ends a list */
    size_t offset;
    enum field_type type;
    const char *metric;
    double scale; /* from the field's unit to the metric's */
    const char *help;
};

extern const struct field node_fields[], peer_fields[], path_fields[], flow_fields[];

void stats_of_node(const struct status *status, struct node_stats *stats);
void stats_of_peer(const struct daemon_peer *peer, struct peer_stats *stats,
                   struct trouble *trouble);

const char *stats_limit_name(enum hnc_limit limit);

/* False past the peer's last path. */
bool stats_of_path(const struct peer_stats *of_peer, size_t index, struct path_stats *stats,
                   struct trouble *trouble);
void stats_of_flow(struct daemon_flow *flow, struct flow_stats *stats, struct trouble *trouble);

/* Writes one value of a structure above, as a metric or as JSON. */
void field_write(struct text *text, const struct field *field, const void *stats, bool metric);

/* Adds all of them to a JSON object that is open. */
void fields_json(struct text *json, const struct field *list, const void *stats);

#endif
