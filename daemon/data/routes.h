/* Finds the longest of the prefixes in `allowed_ips` that covers a packet's address. */
#ifndef HNCD_ROUTES_H
#define HNCD_ROUTES_H

#include "daemon/config/config.h"

/* Private. Zeroed, it is empty. */
struct routes {
    const struct conf_route *sorted;
    size_t count;
    size_t *parents; /* for each, the longest other that covers it, or HNC_NONE */
};

/* `sorted` is as in struct conf_tunnel, and is not copied. False for lack of memory. */
bool routes_init(struct routes *routes, const struct conf_route *sorted, size_t count);
void routes_free(struct routes *routes);

/* These return a flow; or HNC_NONE, also for what is no IP packet. */
size_t routes_by_destination(const struct routes *routes, const uint8_t *packet, size_t length);
size_t routes_by_source(const struct routes *routes, const uint8_t *packet, size_t length);

/* All zeros for what is no IP packet. */
struct conf_prefix routes_source_of(const uint8_t *packet, size_t length);

#endif
