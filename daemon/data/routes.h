/* Finds the longest of the prefixes in `allowed_ips` that covers a packet's address. */
#ifndef HNCD_ROUTES_H
#define HNCD_ROUTES_H

#include "daemon/config/prefix.h"

#include <stddef.h>

struct daemon_flow;

/* Private. Zeroed, it is empty. */
struct routes {
    struct prefix_route *sorted;
    size_t count;
};

/* Makes an empty table with room for `capacity` routes. False for lack of memory. */
bool routes_init(struct routes *routes, size_t capacity);
void routes_free(struct routes *routes);

/* Prefixes must come in the order of conf_prefix_compare(), no two alike. */
void routes_append(struct routes *routes, const struct conf_prefix *prefix,
                   struct daemon_flow *flow);

/* These return NULL if no prefix covers the address, and for what is no IP packet. */
struct daemon_flow *routes_by_destination(const struct routes *routes, const uint8_t *packet,
                                          size_t length);
struct daemon_flow *routes_by_source(const struct routes *routes, const uint8_t *packet,
                                     size_t length);

/* All zeros for what is no IP packet. */
struct conf_prefix routes_source_of(const uint8_t *packet, size_t length);

#endif
