#include "daemon/data/loop_guard.h"

#define IPV4_BYTES 20U
#define IPV6_BYTES 40U
#define UDP_BYTES 8U
#define MAX_NESTING 4 /* tunnels in one loop */

static uint16_t port_at(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

/* Finds the UDP header. The overlay's packets have no options, extension headers or fragments. */
static const uint8_t *udp_header(const uint8_t *packet, size_t length)
{
    if (length >= IPV4_BYTES + UDP_BYTES && packet[0] == 0x45 && packet[9] == IPPROTO_UDP)
        return packet + IPV4_BYTES;
    if (length >= IPV6_BYTES + UDP_BYTES && packet[0] >> 4 == 6 && packet[6] == IPPROTO_UDP)
        return packet + IPV6_BYTES;
    return NULL;
}

static struct address_pair read_pair(const uint8_t *packet, const uint8_t *udp)
{
    struct address_pair pair = {.local.port = port_at(udp), .remote.port = port_at(udp + 2)};

    if (udp == packet + IPV4_BYTES) {
        struct in_addr both[2];
        memcpy(both, udp - sizeof both, sizeof both);
        pair.local.ip = address_map(both[0]);
        pair.remote.ip = address_map(both[1]);
    } else {
        memcpy(&pair.local.ip, udp - 2 * sizeof pair.local.ip, sizeof pair.local.ip);
        memcpy(&pair.remote.ip, udp - sizeof pair.remote.ip, sizeof pair.remote.ip);
    }
    return pair;
}

/* The path that sends between these addresses. The search starts at the peer of the last match. */
static struct daemon_path *find_sender(struct loop_guard *guard, const struct address_pair *pair)
{
    for (size_t i = 0; i < guard->peers->count; i++) {
        size_t handle = (guard->last + i) % guard->peers->count;
        const struct daemon_peer *peer = guard->peers->at[handle];
        for (size_t j = 0; peer && j < peer->path_count; j++)
            if (path_has_sent(peer->paths[j], pair)) {
                guard->last = handle;
                return peer->paths[j];
            }
    }
    return NULL;
}

static bool is_new(const struct daemon_flow *const *flows, size_t count,
                   const struct daemon_flow *flow)
{
    for (size_t i = 0; i < count; i++)
        if (flows[i] == flow)
            return false;
    return flow != NULL;
}

static bool is_behind(const struct daemon_peer *far, const struct daemon_peer *relay)
{
    struct hnc_path_stats stats;

    for (size_t i = 0; peer_path_stats(far, i, &stats); i++)
        if (stats.via_count && stats.first_relay == relay->handle)
            return true;
    return false;
}

/* Whether what enters `flow` is sent to `peer`, at once or inside further tunnels. */
static bool leads_to(const struct loop_guard *guard, const struct daemon_flow *flow,
                     const struct daemon_peer *peer)
{
    const struct daemon_flow *flows[MAX_NESTING] = {flow};
    size_t found = 1;

    for (size_t at = 0; at < found; at++) {
        for (size_t i = 0; i < flow_next_hop_count(flows[at]); i++) {
            const struct daemon_peer *next = flows[at]->peers[i];
            if (next == peer || is_behind(next, peer))
                return true;
            for (size_t j = 0; j < next->path_count; j++) {
                const struct daemon_flow *outer =
                    handles_find(guard->flows, next->paths[j]->enters);
                if (is_new(flows, found, outer) && found < MAX_NESTING)
                    flows[found++] = outer;
            }
        }
    }
    return false;
}

bool loop_guard_catches(struct loop_guard *guard, const struct daemon_flow *flow,
                        const uint8_t *packet, size_t length)
{
    const uint8_t *udp = udp_header(packet, length);

    if (!udp || !overlay_uses_port(guard->overlay, port_at(udp)))
        return false;
    struct address_pair pair = read_pair(packet, udp);
    struct daemon_path *path = find_sender(guard, &pair);
    if (!path)
        return false;
    bool loop = leads_to(guard, flow, path->peer);
    path_note_tunnel(path, flow->handle, loop ? flow->conf->tun : NULL);
    return loop;
}

const struct daemon_peer *loop_guard_blocker(const struct daemon_flow *flow)
{
    const struct daemon_peer *peer = NULL;

    for (size_t i = 0; i < flow_next_hop_count(flow); i++) {
        peer = flow->peers[i];
        if (!peer_main_path(peer)->loop_device[0])
            return NULL;
    }
    return peer;
}
