/* What the daemon keeps in a struct hnc_path, which the node only copies and compares. */
#ifndef HNCD_PATH_ID_H
#define HNCD_PATH_ID_H

#include "daemon/base/address.h"

#include <assert.h>

#define IPV4_UDP_BYTES 28
#define IPV6_UDP_BYTES 48

struct path_id {
    /* At a port that a path has to itself, the local port is 0: changing that port is no move. */
    struct address_pair pair;
    uint32_t port_owner; /* the number of the listed path that has that port, or 0 */
};

static_assert(sizeof(struct path_id) <= sizeof((struct hnc_path){0}.id), "it fits the node's id");

/* The rest of `id` must be zero. */
static inline void path_id_fill(struct hnc_path *id, const struct address_pair *pair,
                                uint32_t port_owner)
{
    memcpy(id->id, pair, sizeof *pair);
    memcpy(id->id + offsetof(struct path_id, port_owner), &port_owner, sizeof port_owner);
    id->header = address_is_v4(&pair->remote) ? IPV4_UDP_BYTES : IPV6_UDP_BYTES;
}

static inline struct path_id path_id_read(const struct hnc_path *id)
{
    struct path_id read;
    memcpy(&read, id->id, sizeof read);
    return read;
}

static inline struct address path_id_remote(const struct hnc_path *id)
{
    return path_id_read(id).pair.remote;
}

#endif
