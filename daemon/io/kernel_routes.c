#include "daemon/io/kernel_routes.h"

#include <errno.h>
#include <net/if.h>

#include "daemon/io/netlink.h"

void kernel_routes_add(const struct conf_tunnel *tunnel, struct failure *problem)
{
    unsigned device = if_nametoindex(tunnel->device);
    char text[CONF_PREFIX_TEXT_BYTES];

    problem->message[0] = '\0';
    for (size_t i = 0; device && i < tunnel->route_count; i++) {
        const struct conf_route *route = &tunnel->routes[i];
        int error = route->table ? netlink_route(device, &route->prefix, route->table, true) : 0;
        if (error && error != EEXIST && !problem->message[0])
            fail(problem, NULL, "cannot route %s into %s: %s; add that route by hand",
                 conf_prefix_text(&route->prefix, text), tunnel->device, strerror(error));
    }
}

/* Both lists are sorted, so one pass compares them. */
void kernel_routes_remove(const struct conf_tunnel *tunnel, const struct conf_tunnel *next)
{
    unsigned device = if_nametoindex(tunnel->device);
    size_t count = next ? next->route_count : 0;

    for (size_t i = 0, at = 0; device && i < tunnel->route_count; i++) {
        const struct conf_route *route = &tunnel->routes[i];
        while (at < count && conf_prefix_compare(&next->routes[at].prefix, &route->prefix) < 0)
            at++;
        bool stays = at < count && next->routes[at].table == route->table &&
                     conf_prefix_compare(&next->routes[at].prefix, &route->prefix) == 0;
        if (route->table && !stays)
            netlink_route(device, &route->prefix, route->table, false);
    }
}

/* The kernel removes all routes of a device that is set down, so one is a sample of the rest. */
void kernel_routes_restore(const struct conf_tunnel *tunnel, size_t *turn, struct failure *problem)
{
    for (size_t i = 0; i < tunnel->route_count; i++) {
        const struct conf_route *route = &tunnel->routes[(*turn)++ % tunnel->route_count];
        if (!route->table)
            continue;
        unsigned device = if_nametoindex(tunnel->device);
        if (device && netlink_route(device, &route->prefix, route->table, true) == 0)
            kernel_routes_add(tunnel, problem);
        return;
    }
}
