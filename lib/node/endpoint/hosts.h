/*
 * Counts the backlogged connections of each host, so that hosts get equal shares of a link.
 *
 * Either end of a connection may be the host behind the tunnel, so the busier end counts, as in the
 * triple isolation of Linux's CAKE. The unit here is a pair of hosts and not a connection, which
 * keeps two hosts apart even when they talk to the same server.
 */
#ifndef HNC_NODE_ENDPOINT_HOSTS_H
#define HNC_NODE_ENDPOINT_HOSTS_H

#include "node/base/memory.h"
#include "node/endpoint/ip.h"
#include "util/table.h"

/* A pair of hosts, which counts its connections; or one host, which counts its pairs. */
struct hosts {
    struct table_entry by_hash;
    struct hosts *source, *destination; /* of a pair */
    unsigned count;
};

/* Counts a connection, and returns its pair. NULL without memory. */
struct hosts *hnc_hosts_join(struct table *table, struct context *context,
                             const struct ip_packet *ip);

/* Undoes that. `pair` may be NULL. */
void hnc_hosts_leave(struct table *table, struct context *context, struct hosts *pair);

/* A connection of this pair is due one part in so many of a host's share. `pair` may be NULL. */
static inline uint64_t hosts_load(const struct hosts *pair)
{
    return pair ? (uint64_t)pair->count * HNC_MAX(pair->source->count, pair->destination->count)
                : 1;
}

#endif
