#include "daemon/data/peer.h"

#include <stdlib.h>

#include "daemon/base/clock.h"
#include "util/list.h"

struct daemon_peer *peer_new(hnc_node *node, struct overlay *overlay, const struct handles *all)
{
    struct daemon_peer *peer = calloc(1, sizeof *peer);

    if (peer) {
        peer->node = node;
        peer->handle = HNC_NONE;
        peer->all = all;
        path_init(&peer->plain, overlay, peer, 0);
        peer->paths[peer->path_count++] = &peer->plain;
    }
    return peer;
}

static void drop_path(struct daemon_peer *peer, struct daemon_path *path)
{
    peer->former_drops += path->sender.drops;
    path_release(path);
    if (path != &peer->plain)
        free(path);
}

static void free_spares(struct daemon_peer *peer)
{
    for (size_t i = 0; i < HNC_MAX_PATHS; i++) {
        free(peer->spare[i]);
        peer->spare[i] = NULL;
    }
}

void peer_free(struct daemon_peer *peer)
{
    for (size_t i = 0; i < peer->path_count; i++)
        drop_path(peer, peer->paths[i]);
    free_spares(peer);
    free(peer->plot);
    free(peer);
}

struct hnc_peer_stats peer_stats(const struct daemon_peer *peer)
{
    struct hnc_peer_stats stats = {0};
    hnc_node_peer_stats(peer->node, peer->handle, &stats, sizeof stats);
    return stats;
}

uint64_t peer_send_drops(const struct daemon_peer *peer)
{
    uint64_t drops = peer->former_drops;

    for (size_t i = 0; i < peer->path_count; i++)
        drops += peer->paths[i]->sender.drops;
    return drops;
}

static bool stats_at(const struct daemon_peer *peer, size_t index, struct hnc_path_stats *stats)
{
    return hnc_node_path_stats(peer->node, peer->handle, index, stats, sizeof *stats) == HNC_OK;
}

/* The place in `paths` of the direct path with this number, which is not 0; or HNC_NONE. */
static size_t place_of(const struct daemon_peer *peer, size_t number)
{
    for (size_t i = 0; i < peer->path_count; i++)
        if (peer->paths[i]->number == number)
            return i;
    return HNC_NONE;
}

/* `plain` can send to any address, so it also serves a path for which there was no memory. */
static struct daemon_path *path_numbered(const struct daemon_peer *peer, size_t number)
{
    size_t place = number ? place_of(peer, number) : HNC_NONE;
    return peer->paths[place == HNC_NONE ? peer->listed : place];
}

struct daemon_path *peer_path_stats(const struct daemon_peer *peer, size_t index,
                                    struct hnc_path_stats *stats)
{
    if (!stats_at(peer, index, stats))
        return NULL;
    return stats->listed < peer->listed ? peer->paths[stats->listed]
                                        : path_numbered(peer, stats->number);
}

const struct daemon_path *peer_main_path(const struct daemon_peer *peer)
{
    const struct daemon_path *best = peer->paths[0], *path;
    struct hnc_path_stats stats;
    double least = -1;

    for (size_t i = 0; peer_is_bonded(peer) && (path = peer_path_stats(peer, i, &stats)); i++)
        if (stats.in_use && (least < 0 || stats.rtt_ms < least)) {
            least = stats.rtt_ms;
            best = path;
        }
    return best;
}

static void on_resolved(struct target *target)
{
    struct daemon_path *path = OWNER(target, struct daemon_path, target);
    struct daemon_peer *peer = path->peer;
    struct hnc_path id = {0};

    if (path->role == PATH_LEARNED)
        return;
    size_t index = path->role == PATH_LISTED ? (size_t)(path->conf - peer->conf->paths) : 0;
    path_id_fill(&id, &(struct address_pair){.remote = target->address}, path->number);
    hnc_node_set_address(peer->node, peer->handle, index, target->known ? &id : NULL, clock_now());
}

static size_t index_of_id(const struct daemon_peer *peer, uint64_t id)
{
    for (size_t i = 0; i < peer->listed; i++)
        if (peer->paths[i] && peer->paths[i]->conf->link.id == id)
            return i;
    return HNC_NONE;
}

bool peer_prepare(struct daemon_peer *peer, const struct conf_peer *conf)
{
    for (size_t i = 0; i < conf->link.path_count; i++)
        if (!peer->spare[i] && index_of_id(peer, conf->paths[i].link.id) == HNC_NONE &&
            !(peer->spare[i] = malloc(sizeof(struct daemon_path))))
            return false;
    return true;
}

/* Takes a path from among the running ones, or else from the spares. */
static struct daemon_path *take_listed(struct daemon_peer *peer, const struct conf_peer *conf,
                                       size_t index)
{
    size_t running = index_of_id(peer, conf->paths[index].link.id);
    struct daemon_path **place = running == HNC_NONE ? &peer->spare[index] : &peer->paths[running];
    struct daemon_path *path = *place;
    struct hnc_path_stats stats = {0};

    if (running == HNC_NONE)
        path_init(path, peer->plain.overlay, peer, 0);
    stats_at(peer, index, &stats);
    path->number = stats.number;
    *place = NULL;
    return path;
}

static void commit_path(struct daemon_peer *peer, size_t index)
{
    const struct conf_peer *conf = peer->conf;
    enum path_role role = index < peer->listed ? PATH_LISTED : index ? PATH_LEARNED : PATH_ONLY;

    path_commit(peer->paths[index], role == PATH_LISTED ? &conf->paths[index] : &conf->path, role,
                conf->checksum, on_resolved);
}

/*
 * The node has replaced the peer, as it does when this node is renamed. The new one has no learned
 * paths and no addresses, and numbers the listed paths afresh.
 */
static void restart_paths(struct daemon_peer *peer)
{
    while (peer->path_count > peer->listed + 1)
        drop_path(peer, peer->paths[--peer->path_count]);
    for (size_t i = 0; i < peer->path_count; i++)
        path_release(peer->paths[i]);
}

void peer_commit(struct daemon_peer *peer, const struct conf_peer *conf, size_t handle)
{
    struct daemon_path *next[PEER_MOST_PATHS] = {0};
    size_t count = 0;

    if (peer->conf && peer->handle != handle)
        restart_paths(peer);
    peer->handle = handle;
    for (; count < conf->link.path_count; count++)
        next[count] = take_listed(peer, conf, count);
    for (size_t i = 0; i < peer->path_count; i++)
        if (i >= peer->listed)
            next[count++] = peer->paths[i];
        else if (peer->paths[i])
            drop_path(peer, peer->paths[i]);
    free_spares(peer);
    memcpy((void *)peer->paths, (void *)next, sizeof next);
    peer->path_count = count;
    peer->listed = conf->link.path_count;
    peer->conf = conf;
    for (size_t i = 0; i < count; i++)
        commit_path(peer, i);
}

void peer_add_path(struct daemon_peer *peer, unsigned number)
{
    bool has_room = peer->path_count <= peer->listed + HNC_MAX_PATHS;
    struct daemon_path *path = has_room ? malloc(sizeof *path) : NULL;

    if (!path)
        return;
    path_init(path, peer->plain.overlay, peer, number);
    peer->paths[peer->path_count] = path;
    commit_path(peer, peer->path_count++);
}

void peer_remove_path(struct daemon_peer *peer, unsigned number)
{
    size_t place = place_of(peer, number);

    if (place == HNC_NONE)
        return;
    send_flush(&peer->plain.overlay->io->outbox); /* which may point at the path's sender */
    drop_path(peer, peer->paths[place]);
    peer->paths[place] = peer->paths[--peer->path_count];
}

/*
 * The path whose device an answer from a shared port has to take. A listed path with a port in
 * `bind` receives at such a port, and its peer may be out of reach by any other device.
 */
static struct daemon_path *path_bound_at(struct daemon_peer *peer, const struct address_pair *pair)
{
    for (size_t i = 0; i < peer->listed; i++)
        if (path_has_sent(peer->paths[i], pair))
            return peer->paths[i];
    return &peer->plain;
}

uint8_t *peer_transmit(struct daemon_peer *peer, size_t number, const struct hnc_path *address,
                       size_t length, uint64_t now)
{
    struct path_id id = path_id_read(address);

    /*
     * An address at a listed path's own port is reached from that port. This is the path `number`,
     * except in an answer, and while a peer of release 1.0.0 still sends to the path before it.
     */
    if (id.port_owner) {
        size_t place = place_of(peer, id.port_owner);
        return place < peer->listed ? path_transmit(peer->paths[place], &id.pair, length, now)
                                    : NULL;
    }
    if (number == HNC_NONE && id.pair.local.port)
        return path_answer(path_bound_at(peer, &id.pair), &id.pair, length);
    return path_transmit(path_numbered(peer, number), &id.pair, length, now);
}

void peer_release_twins(struct daemon_peer *peer)
{
    for (size_t i = 0; i < peer->path_count; i++)
        path_release_twin(peer->paths[i]);
}

/* False if the node has no such direct path. */
static bool find_stats(const struct daemon_peer *peer, const struct daemon_path *path,
                       struct hnc_path_stats *stats)
{
    const struct daemon_path *found;

    for (size_t i = 0; (found = peer_path_stats(peer, i, stats)); i++)
        if (found == path && !stats->via_count)
            return true;
    return false;
}

void peer_tick(struct daemon_peer *peer, uint64_t now)
{
    enum hnc_trouble trouble = peer_stats(peer).trouble;

    for (size_t i = 0; i < peer->path_count; i++) {
        struct hnc_path_stats stats;
        bool known = find_stats(peer, peer->paths[i], &stats);
        bool black_hole = known && stats.trouble == HNC_BLACK_HOLE;
        path_tick(peer->paths[i], known && stats.up, black_hole ? HNC_BLACK_HOLE : trouble,
                  peer->conf->link.feedback, now);
    }
}
