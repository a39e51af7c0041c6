/*
 * Longest-prefix match on a sorted array. Two prefixes are either nested or disjoint. So a binary
 * search finds the last prefix that starts at or before an address, and the match is that one or
 * the nearest of its parents that covers the address.
 */
#include "daemon/data/routes.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <stdlib.h>

struct prefix_route {
    struct conf_prefix prefix;
    struct daemon_flow *flow;
    const struct prefix_route *parent; /* the longest other prefix that covers it, or NULL */
};

/* The first of `route` and its parents that covers `inner`, or NULL. */
static const struct prefix_route *climb(const struct prefix_route *route,
                                        const struct conf_prefix *inner)
{
    while (route && !conf_prefix_covers(&route->prefix, inner))
        route = route->parent;
    return route;
}

bool routes_init(struct routes *routes, size_t capacity)
{
    *routes = (struct routes){.sorted = calloc(capacity + 1, sizeof *routes->sorted)};
    return routes->sorted != NULL;
}

void routes_free(struct routes *routes)
{
    free(routes->sorted);
    *routes = (struct routes){0};
}

void routes_append(struct routes *routes, const struct conf_prefix *prefix,
                   struct daemon_flow *flow)
{
    struct prefix_route *route = &routes->sorted[routes->count];

    *route = (struct prefix_route){*prefix, flow, climb(routes->count ? route - 1 : NULL, prefix)};
    routes->count++;
}

static struct daemon_flow *find(const struct routes *routes, const struct conf_prefix *address)
{
    size_t low = 0, high = routes->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (conf_prefix_compare(&routes->sorted[middle].prefix, address) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    const struct prefix_route *route = climb(low ? &routes->sorted[low - 1] : NULL, address);
    return route ? route->flow : NULL;
}

static struct conf_prefix address_at(const uint8_t *packet, size_t length, size_t ipv4_offset,
                                     size_t ipv6_offset)
{
    struct conf_prefix address = {.version = length ? packet[0] >> 4 : 0};

    if (address.version == 4 && length >= sizeof(struct ip))
        memcpy(address.bytes, packet + ipv4_offset, sizeof(struct in_addr));
    else if (address.version == 6 && length >= sizeof(struct ip6_hdr))
        memcpy(address.bytes, packet + ipv6_offset, sizeof(struct in6_addr));
    else
        return (struct conf_prefix){0};
    address.length = conf_prefix_bits(&address);
    return address;
}

struct conf_prefix routes_source_of(const uint8_t *packet, size_t length)
{
    return address_at(packet, length, offsetof(struct ip, ip_src),
                      offsetof(struct ip6_hdr, ip6_src));
}

struct daemon_flow *routes_by_destination(const struct routes *routes, const uint8_t *packet,
                                          size_t length)
{
    struct conf_prefix address =
        address_at(packet, length, offsetof(struct ip, ip_dst), offsetof(struct ip6_hdr, ip6_dst));
    return address.version ? find(routes, &address) : NULL;
}

struct daemon_flow *routes_by_source(const struct routes *routes, const uint8_t *packet,
                                     size_t length)
{
    struct conf_prefix address = routes_source_of(packet, length);
    return address.version ? find(routes, &address) : NULL;
}
