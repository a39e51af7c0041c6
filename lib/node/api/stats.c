/* What a node tells its caller about itself. */
#include "node/api/state.h"
#include "node/flow/status.h"
#include "node/peer/path_stats.h"
#include "util/sized.h"

/* The caller's structure may be from an earlier release, or a later one. */
static int copy_out(void *to, size_t size, const void *from, size_t known)
{
    sized_copy(to, size, from, known);
    return HNC_OK;
}

void hnc_node_stats(const hnc_node *node, struct hnc_node_stats *stats, size_t size)
{
    struct hnc_node_stats all = node->context.stats;
    all.memory_bytes = node->memory.pool.used;
    all.generations = node->generations.buffers;
    all.relayed_flows = node->relay.flows;
    copy_out(stats, size, &all, sizeof all);
}

int hnc_node_peer_stats(const hnc_node *node, size_t peer, struct hnc_peer_stats *stats,
                        size_t size)
{
    const struct peer *of = peer_at_handle(&node->peers, peer);
    if (!of)
        return HNC_INVALID;
    const struct path *best = of->path;
    uint64_t now = node->context.now;
    struct hnc_peer_stats all = of->stats;
    all.up = of->up;
    all.has_path = best->has_address;
    all.trouble = hnc_service_trouble(of);
    all.path = best->address;
    all.path_mtu = hnc_paths_mtu(of);
    all.rtt_ms = best->sent.rtt.smoothed / MS;
    all.loss_out = hnc_loss_stats_rate(&best->out);
    all.loss_in = hnc_loss_stats_rate(&best->in);
    all.burst_out = hnc_loss_stats_burst(&best->out);
    all.burst_in = hnc_loss_stats_burst(&best->in);
    all.one_path_only = of->paths->single && of->paths->listed > 1;
    all.unheard = hnc_service_is_unheard(of);
    all.duplicate = now < of->duplicate_until;
    memcpy(all.duplicates, of->duplicates, sizeof all.duplicates);
    all.handshakes = of->agreement->handshakes;
    const struct via_path *via = hnc_via_paths_best(of);
    if (via && !path_is_up(best))
        all.rtt_ms = (double)via->rtt / MS;
    double sent = 0;
    double first = 0;
    bool unlimited = false;
    for (unsigned i = 0; i < of->paths->count; i++) {
        const struct path *path = of->paths->at[i];
        double limit = paths_uses(of->paths, i) ? hnc_send_quota_limit(path) : 0;
        unlimited |= paths_uses(of->paths, i) && limit == 0;
        all.limit_mbit += MBIT * limit;
        all.congested |= hnc_path_stats_limit(path) == HNC_LIMIT_LINK;
        all.delivered_mbit += MBIT * rate_of(&path->delivered, now);
        all.received_mbit += MBIT * rate_of(&path->received, now);
        sent += rate_of(&path->sent_bytes, now);
        /*
         * Ignore a path whose rows have stopped, since keepalives alone would inflate the cost
         * without bound.
         */
        first += now - path->first_bytes.at < SECOND ? rate_of(&path->first_bytes, now) : 0;
    }
    all.limit_mbit = unlimited ? 0 : all.limit_mbit;
    all.cost = first > 0 ? sent / first : 0;
    return copy_out(stats, size, &all, sizeof all);
}

static struct hnc_path_stats via_stats(const struct via_path *path)
{
    const struct via_settings *settings = &path->settings;
    unsigned position = 0;
    enum hnc_trouble trouble = hnc_via_path_trouble(path, &position);
    return (struct hnc_path_stats){
        .listed = settings->listed,
        .up = status_is_up(path->status),
        .backup = settings->path.backup,
        .in_use = path->status.state == PATH_ACTIVE,
        .mtu = HNC_MIN(settings->path.mtu, hnc_paths_mtu(path->first)),
        .rtt_ms = (double)path->rtt / MS,
        .via_count = settings->source_route.count - 2,
        .first_relay = path->first->handle,
        .trouble = trouble,
        .trouble_at = position - 1,
    };
}

/*
 * Gets the statistics of the path at this position, in the order that hnc_node_path_stats()
 * defines.
 */
static bool find_path(const struct peer *peer, size_t place, struct hnc_path_stats *stats)
{
    const struct paths *paths = peer->paths;
    size_t listed = paths->listed + (size_t)__builtin_popcount(peer->via_paths->listed);
    size_t direct = place < listed ? hnc_via_paths_direct_index(peer->via_paths, place)
                                   : place - listed + paths->listed + hnc_path_stats_first(peer);
    if (direct < paths->count) {
        *stats = hnc_path_stats_of(peer, (unsigned)direct);
        return true;
    }
    size_t learned = paths->count;
    VIA_EACH (path, peer) {
        if (path->settings.listed == HNC_NONE ? !via_path_is_forgotten(path) && learned++ == direct
                                              : path->settings.listed == place) {
            *stats = via_stats(path);
            return true;
        }
    }
    return false;
}

int hnc_node_path_stats(const hnc_node *node, size_t peer, size_t path,
                        struct hnc_path_stats *stats, size_t size)
{
    struct hnc_path_stats all;
    const struct peer *of = peer_at_handle(&node->peers, peer);
    if (!of || path > MOST_PATHS + MOST_VIA_PATHS || !find_path(of, path, &all))
        return HNC_INVALID;
    return copy_out(stats, size, &all, sizeof all);
}

int hnc_node_flow_stats(const hnc_node *node, size_t flow, struct hnc_flow_stats *stats,
                        size_t size)
{
    const struct flow *of = flow_at_handle(&node->flows, flow);
    if (!of)
        return HNC_INVALID;
    const struct direction *directions = of->directions;
    const struct direction *sealing = &directions[directions[1].has_source];
    struct hnc_flow_stats all = of->stats;
    hnc_status_of(of, &all);
    all.row_datagram =
        sealing->has_source ? (unsigned)(hnc_source_capacity(sealing) - RECORD_BYTES) : 0;
    uint64_t latest = 0;
    LIST_EACH (at, &sealing->packers) {
        const struct packer *packer = OWNER(at, struct packer, in_direction);
        all.queue_drops += packer->fq.drops;
        all.queue_marks += packer->fq.marks;
        all.thinned_acks += packer->fq.thinned_acks;
        all.queue_ms = packer->used_at >= latest ? packer->fq.wait / MS : all.queue_ms;
        latest = HNC_MAX(latest, packer->used_at);
    }
    return copy_out(stats, size, &all, sizeof all);
}

int hnc_node_trace(const hnc_node *node, size_t flow, size_t back, struct hnc_trace *trace,
                   size_t size)
{
    const struct flow *traced = flow_at_handle(&node->flows, flow);
    if (!traced || back >= HNC_MIN(traced->trace_count, TRACE_LENGTH))
        return HNC_INVALID;
    return copy_out(trace, size, &traced->traces[(traced->trace_count - 1 - back) % TRACE_LENGTH],
                    sizeof *trace);
}
