#include "daemon/status/stats.h"

#include "daemon/base/clock.h"
#include "util/bytes.h"

#define MS 1e-3       /* in seconds */
#define MBIT 125000.0 /* in bytes */

/* clang-format off */
#define MEMBER(type, member) \
    offsetof(type, member), _Generic(((type *)0)->member, bool: FIELD_BOOL, \
        unsigned: FIELD_UNSIGNED, uint64_t: FIELD_UINT64, double: FIELD_DOUBLE)
/* clang-format on */
#define NODE(member) MEMBER(struct node_stats, member)
#define PEER(member) MEMBER(struct peer_stats, member)
#define PATH(member) MEMBER(struct path_stats, member)
#define FLOW(member) MEMBER(struct flow_stats, member)

const struct field node_fields[] = {
    {"uptime_s", NODE(uptime_s), "uptime_seconds", 1, "Time since the daemon started."},
    {"memory_bytes", NODE(core.memory_bytes), "memory_bytes", 1, "Memory that buffered rows take."},
    {"memory_limit_bytes", NODE(memory_limit_bytes), "memory_limit_bytes", 1,
     "The cap that memory_mib sets."},
    {"generations", NODE(core.generations), "generations", 1, "Generations held now."},
    {"strangers", NODE(core.strangers), "strangers_total", 1,
     "Datagrams dropped for lack of a valid tag."},
    {"memory_drops", NODE(core.memory_drops), "memory_drops_total", 1,
     "Rows or generations given up at the cap."},
    {"rationed", NODE(core.rationed), "rationed_total", 1,
     "Repairs and decodings refused their work."},
    {"kernel_drops", NODE(kernel_drops), "kernel_drops_total", 1,
     "Drops by the kernel at the overlay sockets."},
    {"send_drops", NODE(send_drops), "send_drops_total", 1,
     "Overlay datagrams that the kernel would not send."},
    {"unroutable", NODE(unroutable), "unroutable_total", 1,
     "Packets into the tunnel for an address that no peer has."},
    {"relayed_flows", NODE(core.relayed_flows), "relayed_flows", 1,
     "Flows carried now for via paths."},
    {"relayed_rows", NODE(core.relayed_rows), "relayed_rows_total", 1,
     "Rows received for via paths."},
    {"reloads", NODE(reloads), "reloads_total", 1, "Successful reloads."},
    {"reload_failed", NODE(reload_failed), "reload_failed", 1,
     "Whether the last reload was refused."},
    {0},
};

const struct field peer_fields[] = {
    {"up", PEER(subject.up), "up", 1, "Whether the link works."},
    {"congested", PEER(core.congested), "congested", 1, "Whether a path is full."},
    {"mtu", PEER(mtu), "mtu_bytes", 1, "The configured MTU."},
    {"path_mtu", PEER(core.path_mtu), "path_mtu_bytes", 1, "The MTU in use."},
    {"rtt_ms", PEER(core.rtt_ms), "rtt_seconds", MS, "Round trip time."},
    {"loss_out", PEER(core.loss_out), "loss_out_ratio", 1, "Recent loss towards the peer."},
    {"loss_in", PEER(core.loss_in), "loss_in_ratio", 1, "Recent loss from the peer."},
    {"burst_out", PEER(core.burst_out), "burst_out", 1, "Mean run of losses towards the peer."},
    {"burst_in", PEER(core.burst_in), "burst_in", 1, "Mean run of losses from the peer."},
    {"delivered_mbit", PEER(core.delivered_mbit), "delivered_bytes_per_second", MBIT,
     "Rate to the peer."},
    {"received_mbit", PEER(core.received_mbit), "received_bytes_per_second", MBIT,
     "Rate from the peer."},
    {"limit_mbit", PEER(core.limit_mbit), "limit_bytes_per_second", MBIT,
     "The ceiling in force, or 0."},
    {"cost", PEER(core.cost), "cost_ratio", 1,
     "Recent bytes sent, over those of first transmissions."},
    {"datagrams_sent", PEER(core.datagrams_sent), "datagrams_sent_total", 1, "Datagrams sent."},
    {"datagrams_received", PEER(core.datagrams_received), "datagrams_received_total", 1,
     "Datagrams received."},
    {"bytes_sent", PEER(core.bytes_sent), "sent_bytes_total", 1, "IP bytes sent."},
    {"bytes_received", PEER(core.bytes_received), "received_bytes_total", 1, "IP bytes received."},
    {"datagrams_lost_out", PEER(core.datagrams_lost_out), "datagrams_lost_out_total", 1,
     "Datagrams lost towards the peer."},
    {"datagrams_lost_in", PEER(core.datagrams_lost_in), "datagrams_lost_in_total", 1,
     "Datagrams lost from the peer."},
    {"rows_sent", PEER(core.rows_sent), "rows_sent_total", 1, "Rows sent."},
    {"rows_received", PEER(core.rows_received), "rows_received_total", 1, "Rows received."},
    {"repair_rows_sent", PEER(core.repair_rows_sent), "repair_rows_sent_total", 1,
     "Repair rows sent."},
    {"queue_drops", PEER(core.queue_drops), "queue_drops_total", 1,
     "Rows that waited too long for the link."},
    {"bad_tags", PEER(core.bad_tags), "bad_tags_total", 1, "Datagrams refused for their tag."},
    {"replays", PEER(core.replays), "replays_total", 1, "Datagrams refused as replays."},
    {"malformed", PEER(core.malformed), "malformed_total", 1, "Datagrams refused as malformed."},
    {"unknown_flow_rows", PEER(core.unknown_flow_rows), "unknown_flow_rows_total", 1,
     "Rows of a flow that does not name the peer."},
    {"header_repairs", PEER(core.header_repairs), "header_repairs_total", 1,
     "Damaged headers repaired."},
    {"symbol_errors", PEER(core.symbol_errors), "symbol_errors_total", 1,
     "Damaged symbols corrected on the link."},
    {"symbol_erasures", PEER(core.symbol_erasures), "symbol_erasures_total", 1,
     "Missing symbols corrected on the link."},
    {"forged_rows", PEER(core.forged_rows), "forged_rows_total", 1,
     "Forged rows that came through the peer."},
    {"handshakes", PEER(core.handshakes), "handshakes_total", 1,
     "Handshakes completed with a public key."},
    {"one_path_only", PEER(core.one_path_only), "one_path_only", 1,
     "Whether the peer's release keeps the paths from adding up."},
    {"unheard", PEER(core.unheard), "unheard", 1, "Whether only the way to the peer is dead."},
    {"duplicate", PEER(core.duplicate), "duplicate", 1, "Whether two hosts use the peer's name."},
    {0},
};

const struct field path_fields[] = {
    {"up", PATH(subject.up), "up", 1, "Whether the path works."},
    {"unheard", PATH(core.unheard), "unheard", 1, "Whether only the way to the peer is dead."},
    {"backup", PATH(core.backup), "backup", 1, "Whether it is a backup."},
    {"in_use", PATH(core.in_use), "in_use", 1, "Whether it is given traffic."},
    {"mtu", PATH(mtu), "mtu_bytes", 1, "The configured MTU."},
    {"path_mtu", PATH(core.mtu), "path_mtu_bytes", 1, "The MTU in use."},
    {"rtt_ms", PATH(core.rtt_ms), "rtt_seconds", MS, "Round trip time."},
    {"queue_ms", PATH(core.queue_ms), "queue_seconds", MS, "Delay in queues towards the peer."},
    {"loss_out", PATH(core.loss_out), "loss_out_ratio", 1, "Recent loss towards the peer."},
    {"loss_in", PATH(core.loss_in), "loss_in_ratio", 1, "Recent loss from the peer."},
    {"capacity_mbit", PATH(core.capacity_mbit), "capacity_bytes_per_second", MBIT,
     "Estimated capacity towards the peer, or 0."},
    {"delivered_mbit", PATH(core.delivered_mbit), "delivered_bytes_per_second", MBIT,
     "Rate to the peer."},
    {"received_mbit", PATH(core.received_mbit), "received_bytes_per_second", MBIT,
     "Rate from the peer."},
    {"bytes_sent", PATH(core.bytes_sent), "sent_bytes_total", 1, "IP bytes sent."},
    {"bytes_received", PATH(core.bytes_received), "received_bytes_total", 1, "IP bytes received."},
    {0},
};

const struct field flow_fields[] = {
    {"up", FLOW(subject.up), "up", 1, "Whether the flow can carry traffic."},
    {"unconfirmed", FLOW(unconfirmed), "unconfirmed", 1,
     "Whether it cannot know that what it sends arrives."},
    {"latency_ms", FLOW(latency_ms), "latency_budget_seconds", MS, "The configured latency_ms."},
    {"row_datagram", FLOW(core.row_datagram), "row_datagram_bytes", 1,
     "The largest datagram in one row."},
    {"sockets", FLOW(sockets), "sockets", 1, "Application sockets now."},
    {"sent", FLOW(core.sent), "sent_total", 1, "Datagrams taken from applications."},
    {"sent_bytes", FLOW(core.sent_bytes), "sent_bytes_total", 1, "Bytes taken from applications."},
    {"delivered", FLOW(core.delivered), "delivered_total", 1, "Datagrams handed to applications."},
    {"delivered_bytes", FLOW(core.delivered_bytes), "delivered_bytes_total", 1,
     "Bytes handed to applications."},
    {"repaired", FLOW(core.repaired), "repaired_total", 1,
     "Datagrams delivered after a loss on the way."},
    {"lost", FLOW(core.lost), "lost_total", 1, "Source rows that never opened."},
    {"late", FLOW(core.late), "late_total", 1, "Datagrams later than latency_ms."},
    {"dropped", FLOW(core.dropped), "dropped_total", 1,
     "Refused for lack of memory, or as too old."},
    {"queue_drops", FLOW(core.queue_drops), "queue_drops_total", 1,
     "Datagrams dropped in the queue for the links."},
    {"queue_marks", FLOW(core.queue_marks), "queue_marks_total", 1,
     "Packets given an ECN mark in that queue."},
    {"thinned_acks", FLOW(core.thinned_acks), "thinned_acks_total", 1,
     "TCP acknowledgements that a newer one replaced in that queue."},
    {"queue_ms", FLOW(core.queue_ms), "queue_seconds", MS, "Recent wait in that queue."},
    {"socket_drops", FLOW(socket_drops), "socket_drops_total", 1,
     "Datagrams with no socket to pass through."},
    {"kernel_drops", FLOW(kernel_drops), "kernel_drops_total", 1,
     "Drops by the kernel at the flow's sockets."},
    {"wrong_sources", FLOW(wrong_sources), "wrong_sources_total", 1,
     "Packets from outside the peer's allowed_ips."},
    {"rows_received", FLOW(core.rows_received), "rows_received_total", 1, "Rows received."},
    {"rows_forwarded", FLOW(core.rows_forwarded), "rows_forwarded_total", 1, "Rows forwarded."},
    {"dimension_losses", FLOW(core.dimension_losses), "dimension_losses_total", 1,
     "Lost dimensions corrected."},
    {"dimension_gains", FLOW(core.dimension_gains), "dimension_gains_total", 1,
     "Forged dimensions corrected."},
    {"symbol_errors", FLOW(core.symbol_errors), "symbol_errors_total", 1,
     "Damaged symbols corrected."},
    {"symbol_erasures", FLOW(core.symbol_erasures), "symbol_erasures_total", 1,
     "Missing symbols corrected."},
    {0},
};

void stats_of_node(const struct status *status, struct node_stats *stats)
{
    *stats = (struct node_stats){
        .uptime_s = (double)(clock_now() - status->worker->started) / SECOND,
        .memory_limit_bytes = status_conf(status)->view.memory_bytes,
        .kernel_drops = overlay_kernel_drops(&status->worker->overlay),
        .send_drops = worker_send_drops(status->worker),
        .unroutable = status->worker->tunnels.unroutable,
        .reloads = status->reloads,
        .reload_failed = status->reload_failed,
    };
    hnc_node_stats(status->worker->node, &stats->core, sizeof stats->core);
}

void stats_of_peer(const struct daemon_peer *peer, struct peer_stats *stats,
                   struct trouble *trouble)
{
    stats->peer = peer;
    stats->core = peer_stats(peer);
    trouble_of_peer(peer, &stats->core, trouble);
    stats->subject =
        (struct subject){peer->conf->link.name, trouble->word, stats->core.up && !trouble->word};
    stats->mtu = peer->paths[0]->conf->link.mtu;
    for (size_t i = 1; i < peer->conf->link.path_count; i++)
        stats->mtu = HNC_MIN(stats->mtu, peer->conf->paths[i].link.mtu);
}

const char *stats_limit_name(enum hnc_limit limit)
{
    static const char *const limits[] = {[HNC_LIMIT_APPLICATION] = "application",
                                         [HNC_LIMIT_LINK] = "link",
                                         [HNC_LIMIT_RATE] = "rate_mbit"};
    return limits[limit];
}

bool stats_of_path(const struct peer_stats *of_peer, size_t index, struct path_stats *stats,
                   struct trouble *trouble)
{
    const struct daemon_path *path = peer_path_stats(of_peer->peer, index, &stats->core);

    if (!path)
        return false;
    trouble_of_path(path, &stats->core, &of_peer->core, trouble);
    stats->subject =
        (struct subject){of_peer->subject.name, trouble->word, stats->core.up && !trouble->word};
    stats->mtu = stats->core.via_count ? stats->core.mtu : path->conf->link.mtu;
    for (size_t i = 0; i < stats->core.via_count; i++)
        stats->via[i] = status_name_relay(path, &stats->core, i);
    stats->limit = stats_limit_name(stats->core.limit);
    status_name_path(path, &stats->core, stats->name);
    return true;
}

void stats_of_flow(struct daemon_flow *flow, struct flow_stats *stats, struct trouble *trouble)
{
    stats->core = flow_stats(flow);
    trouble_of_flow(flow, &stats->core, trouble);
    stats->subject = (struct subject){flow->conf->route.name, trouble->word, !trouble->word};
    stats->unconfirmed = !trouble->word && stats->core.doubt != HNC_NO_DOUBT;
    stats->latency_ms = flow->conf->route.latency_ms;
    stats->sockets = flow->channels.count;
    stats->socket_drops = flow_socket_drops(flow);
    stats->kernel_drops = flow_kernel_drops(flow);
    stats->wrong_sources = flow->wrong_sources;
}

void field_write(struct text *text, const struct field *field, const void *stats, bool metric)
{
    const void *value = (const char *)stats + field->offset;
    double scale = metric ? field->scale : 1;

    switch (field->type) {
    case FIELD_BOOL:
        if (metric)
            text_number(text, *(const bool *)value);
        else
            text_add(text, *(const bool *)value ? "true" : "false");
        break;
    case FIELD_UNSIGNED:
        text_real(text, *(const unsigned *)value * scale);
        break;
    case FIELD_UINT64:
        text_number(text, *(const uint64_t *)value);
        break;
    case FIELD_DOUBLE:
        text_real(text, *(const double *)value * scale);
        break;
    }
}

void fields_json(struct text *json, const struct field *list, const void *stats)
{
    for (; list->name; list++) {
        text_member(json, list->name);
        field_write(json, list, stats, false);
    }
}
