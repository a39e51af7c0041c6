/*
 * Prefixes nest or are apart. So among sorted ones, all that cover an address also cover the last
 * that starts at or before it: a binary search finds that one, and its parents give the rest.
 */
#include "daemon/data/routes.h"

#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <stdlib.h>

static size_t climb(const struct routes *routes, size_t at, const struct conf_prefix *inner)
{
    while (at != HNC_NONE && !conf_prefix_covers(&routes->sorted[at].prefix, inner))
        at = routes->parents[at];
    return at;
}

bool routes_init(struct routes *routes, const struct conf_route *sorted, size_t count)
{
    size_t *parents = calloc(count + 1, sizeof *parents);

    if (!parents)
        return false;
    *routes = (struct routes){sorted, count, parents};
    for (size_t i = 0; i < count; i++)
        parents[i] = climb(routes, i ? i - 1 : HNC_NONE, &sorted[i].prefix);
    return true;
}

void routes_free(struct routes *routes)
{
    free(routes->parents);
    *routes = (struct routes){0};
}

static size_t find(const struct routes *routes, const struct conf_prefix *address)
{
    size_t low = 0, high = routes->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (conf_prefix_compare(&routes->sorted[middle].prefix, address) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    size_t at = climb(routes, low ? low - 1 : HNC_NONE, address);
    return at == HNC_NONE ? HNC_NONE : routes->sorted[at].flow;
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

size_t routes_by_destination(const struct routes *routes, const uint8_t *packet, size_t length)
{
    struct conf_prefix address =
        address_at(packet, length, offsetof(struct ip, ip_dst), offsetof(struct ip6_hdr, ip6_dst));
    return address.version ? find(routes, &address) : HNC_NONE;
}

size_t routes_by_source(const struct routes *routes, const uint8_t *packet, size_t length)
{
    struct conf_prefix address = routes_source_of(packet, length);
    return address.version ? find(routes, &address) : HNC_NONE;
}
