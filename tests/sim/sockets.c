#include "tests/sim/sockets.h"

#define ETHERNET_MTU 1500
#define LEAST_TUN_MTU 1280

void socket_open(struct sim_socket *socket, struct sim_route route, sim_handler *forward,
                 sim_handler *back, void *context)
{
    *socket = (struct sim_socket){
        .sim = route.bare      ? route.bare->node->sim
               : route.packets ? packets_sender(route.packets, false)->node->sim
                               : route.flow->sim,
        .route = route,
        .forward = {forward, context},
        .back = {back, context},
    };
    if (!route.bare && !route.packets)
        socket->source = sim_tagged_source(route.flow, socket->forward, socket->back);
}

void socket_send(struct sim_socket *socket, size_t length, uint64_t tag)
{
    const struct sim_route *route = &socket->route;
    if (route->bare)
        sim_carry_bare(route->bare, length, socket->forward, tag);
    else if (route->packets)
        packets_send(route->packets, &route->connection, false, &socket->header, length,
                     socket->forward, tag);
    else
        sim_send_tagged(socket->source, route->channel, length + route->wrapping, tag);
}

void socket_reply(struct sim_socket *socket, size_t length, uint64_t tag)
{
    const struct sim_route *route = &socket->route;
    if (route->bare)
        sim_carry_bare(route->bare->far, length, socket->back, tag);
    else if (route->packets)
        packets_send(route->packets, &route->connection, true, &socket->header, length,
                     socket->back, tag);
    else
        sim_send_tagged(socket->source->echo, route->channel, length + route->wrapping, tag);
}

unsigned socket_mtu(const struct sim_socket *socket)
{
    const struct sim_route *route = &socket->route;
    if (route->mtu || route->bare)
        return route->mtu ? route->mtu : ETHERNET_MTU;
    const struct sim_member *sender =
        route->packets ? packets_sender(route->packets, route->connection.from_exit)
                       : route->flow->entry;
    unsigned fits = sim_flow_stats(sender).row_datagram;
    return HNC_MAX(fits, LEAST_TUN_MTU);
}
