#include "daemon/port.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon/log.h"

static struct table by_number;
static struct port *ports;
static size_t waiting;

static struct port *next_with_number(uint16_t number, struct port *after)
{
    struct entry *entry = table_find(&by_number, number, after ? &after->entry : NULL);
    return entry ? CONTAINER(entry, struct port, entry) : NULL;
}

struct port *port_want(const struct conf_address *address, unsigned flags,
                       const struct conf_place *place, struct failure *failure)
{
    struct port *port = NULL;

    while ((port = next_with_number(address->port, port)))
        if (port->flags == flags && address_same_conf(&port->address, address))
            break;
    if (port && port->wanted && !(flags & UDP_FOR_OVERLAY)) {
        fail_listen(failure, place, address->text, EADDRINUSE);
        return NULL;
    }
    if (!port) {
        port = calloc(1, sizeof *port);
        if (!port) {
            fail_memory(failure);
            return NULL;
        }
        (void)snprintf(port->text, sizeof port->text, "%s", address->text);
        (void)snprintf(port->host, sizeof port->host, "%s", address->host);
        port->address = *address;
        port->address.text = port->text;
        port->address.host = port->host;
        port->flags = flags;
        port->next = ports;
        ports = port;
        table_add(&by_number, &port->entry, address->port);
    }
    port->wanted = true;
    port->place = *place;
    return port;
}

bool port_may_come(int error)
{
    return error == EADDRNOTAVAIL || error == ENODEV;
}

static int bind_port(struct port *port, unsigned flags)
{
    struct address local;

    if (!address_from_conf(&port->address, &local))
        return ENODEV;
    port->udp = udp_bind(&local, port->flags | flags);
    return port->udp ? 0 : errno;
}

/* Returns whether there is any such port. */
static bool share_leaving(uint16_t number, bool shared)
{
    bool any = false;
    for (struct port *port = NULL; (port = next_with_number(number, port));)
        if (!port->wanted && port->udp) {
            udp_share(port->udp, shared);
            any = true;
        }
    return any;
}

bool ports_open(struct failure *failure)
{
    for (struct port *port = ports; port; port = port->next) {
        if (port->held)
            continue;
        int error = bind_port(port, 0);
        /* From 0.0.0.0 to [::], say: our own old socket is in the way, and may yet be needed. */
        if (error == EADDRINUSE && share_leaving(port->address.port, true)) {
            error = bind_port(port, UDP_SHARED);
            share_leaving(port->address.port, false);
        }
        if (error && !port_may_come(error))
            return fail_listen(failure, &port->place, port->text, error);
    }
    return true;
}

void ports_finish(bool commit)
{
    waiting = 0;
    for (struct port **at = &ports, *port; (port = *at);) {
        if (commit)
            port->held = port->wanted;
        port->wanted = false;
        if (port->held) {
            waiting += !port->udp;
            at = &port->next;
            continue;
        }
        *at = port->next;
        table_remove(&by_number, &port->entry);
        if (port->udp)
            udp_close(port->udp);
        free(port);
    }
}

void port_start(struct port *port, udp_take *take, void *owner)
{
    port->take = take;
    port->owner = owner;
    if (port->udp)
        udp_start(port->udp, take, owner);
}

bool ports_retry(void)
{
    size_t before = waiting;

    for (struct port *port = ports; port && waiting; port = port->next) {
        if (port->udp)
            continue;
        int error = bind_port(port, 0);
        if (!error) {
            waiting--;
            udp_start(port->udp, port->take, port->owner);
            log_at(LOG_NOTICE, "now listening on %s", port->text);
        } else if (!port_may_come(error)) {
            log_at(LOG_WARNING, "still cannot listen on %s: %s", port->text, strerror(error));
        }
    }
    return waiting < before;
}

void ports_size_buffers(void)
{
    for (struct port *port = ports; port; port = port->next)
        if (port->udp)
            udp_size_buffers(port->udp);
}
