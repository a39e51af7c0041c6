#include "tests/sim/sim.h"

struct hnc_node_stats sim_node_stats(const struct sim_node *node)
{
    struct hnc_node_stats stats = {0};
    if (node->hnc)
        hnc_node_stats(node->hnc, &stats, sizeof stats);
    return stats;
}

struct hnc_peer_stats sim_peer_stats(const struct sim_end *end)
{
    struct hnc_peer_stats stats = {0};
    if (end->node->hnc && !end->absent)
        hnc_node_peer_stats(end->node->hnc, end->first->index, &stats, sizeof stats);
    return stats;
}

struct hnc_path_stats sim_path_stats(const struct sim_end *end)
{
    struct hnc_path_stats stats;
    const hnc_node *node = end->first->absent ? NULL : end->node->hnc;
    for (size_t i = 0;
         node && hnc_node_path_stats(node, end->first->index, i, &stats, sizeof stats) == HNC_OK;
         i++)
        if (stats.has_address && stats.address.id[4] == end->path)
            return stats;
    return (struct hnc_path_stats){0};
}

struct hnc_path_stats sim_via_stats(const struct sim_end *end, const char *first_relay)
{
    struct hnc_path_stats stats;
    const hnc_node *node = end->absent ? NULL : end->node->hnc;
    for (size_t i = 0;
         node && hnc_node_path_stats(node, end->index, i, &stats, sizeof stats) == HNC_OK; i++)
        if (stats.via_count &&
            !strcmp(end->node->end_at[stats.first_relay]->far->node->name, first_relay))
            return stats;
    return (struct hnc_path_stats){0};
}

struct hnc_flow_stats sim_flow_stats(const struct sim_member *member)
{
    struct hnc_flow_stats stats = {0};
    if (member->node->hnc && !member->absent)
        hnc_node_flow_stats(member->node->hnc, member->index, &stats, sizeof stats);
    return stats;
}

/* Zeros are left out, so that what happened stands out. */
static void show(FILE *to, const char *name, double value)
{
    if (value > 0)
        (void)fprintf(to, value >= 1000 ? " %s=%.0f" : " %s=%.3g", name, value);
}

#define SHOW(field) show(to, #field, (double)stats.field)

static void report_peer(const struct sim_end *end, FILE *to)
{
    struct hnc_peer_stats stats = sim_peer_stats(end);
    (void)fprintf(to, "  peer %s: %s", end->far->node->name, stats.up ? "up" : "down");
    SHOW(trouble);
    SHOW(congested);
    SHOW(path_mtu);
    SHOW(rtt_ms);
    SHOW(loss_out);
    SHOW(loss_in);
    SHOW(burst_out);
    SHOW(delivered_mbit);
    SHOW(limit_mbit);
    SHOW(cost);
    (void)fputs("\n     ", to);
    SHOW(datagrams_sent);
    SHOW(bytes_sent);
    SHOW(rows_sent);
    SHOW(repair_rows_sent);
    SHOW(rows_received);
    SHOW(datagrams_lost_out);
    SHOW(queue_drops);
    SHOW(bad_tags);
    SHOW(replays);
    SHOW(malformed);
    SHOW(unknown_flow_rows);
    SHOW(header_repairs);
    SHOW(symbol_errors);
    SHOW(symbol_erasures);
    SHOW(forged_rows);
    show(to, "link_lost", (double)end->model.counts.lost);
    show(to, "link_overflowed", (double)end->model.counts.overflowed);
    (void)fputc('\n', to);
}

static void report_flow(const struct sim_member *member, FILE *to)
{
    struct hnc_flow_stats stats = sim_flow_stats(member);
    (void)fprintf(to, "  flow %s:", member->flow->name);
    SHOW(trouble);
    SHOW(sent);
    SHOW(delivered);
    SHOW(repaired);
    SHOW(lost);
    SHOW(late);
    SHOW(dropped);
    SHOW(rows_received);
    SHOW(rows_forwarded);
    SHOW(dimension_losses);
    SHOW(dimension_gains);
    SHOW(symbol_errors);
    SHOW(symbol_erasures);
    (void)fputc('\n', to);
}

void sim_report(const struct sim *sim, FILE *to)
{
    for (size_t i = 0; i < sim->node_count; i++) {
        const struct sim_node *node = sim->nodes[i];
        struct hnc_node_stats stats = sim_node_stats(node);
        (void)fprintf(to, "node %s:", node->name);
        show(to, "runs", (double)node->runs);
        show(to, "memory_peak", (double)node->memory_peak);
        SHOW(memory_bytes);
        SHOW(generations);
        SHOW(strangers);
        SHOW(memory_drops);
        SHOW(rationed);
        (void)fputc('\n', to);
        for (size_t j = 0; j < node->end_count; j++)
            report_peer(node->ends[j], to);
        for (size_t j = 0; j < node->member_count; j++)
            report_flow(node->members[j], to);
    }
}
