#include "daemon/io/port.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "daemon/base/log.h"
#include "daemon/io/netlink.h"
#include "util/list.h"
#include "util/random.h"

#define NUMBERS 65536

void ports_init(struct ports *ports, struct sockets *sockets, struct outbox *outbox)
{
    *ports = (struct ports){.sockets = sockets, .outbox = outbox, .monitor = -1};
}

static uint64_t hash_address(const struct conf_address *address)
{
    uint64_t hash = address->port;
    for (const char *at = address->host; *at; at++)
        hash = random_mix(hash << 8 ^ (uint8_t)*at);
    return hash;
}

static struct port *find(struct ports *ports, const struct conf_address *address,
                         const char *device, unsigned flags)
{
    uint64_t hash = hash_address(address);

    for (struct table_entry *entry = NULL;
         (entry = hnc_table_find(&ports->by_address, hash, entry));) {
        struct port *port = OWNER(entry, struct port, entry);
        if (port->flags == flags && strcmp(port->device, device) == 0 &&
            address_same_conf(&port->address, address))
            return port;
    }
    return NULL;
}

struct port *port_want(struct ports *ports, const struct conf_address *address, const char *device,
                       unsigned flags, const struct conf_place *place, struct failure *failure)
{
    struct port *port = find(ports, address, device ? device : "", flags);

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
        (void)snprintf(port->device, sizeof port->device, "%s", device ? device : "");
        port->on_device = conf_is_multicast(address) || strchr(address->host, '%');
        port->address = *address;
        port->address.text = port->text;
        port->address.host = port->host;
        port->flags = flags;
        port->next = ports->first;
        ports->first = port;
        hnc_table_add(&ports->by_address, &port->entry, hash_address(address));
    }
    port->wanted = true;
    port->place = *place;
    return port;
}

bool port_may_come(int error)
{
    return error == EADDRNOTAVAIL || error == ENODEV;
}

/* The device that a new socket would depend on, or 0 if there is none now. */
static unsigned find_device(const struct port *port)
{
    struct address local;

    if (port->device[0])
        return if_nametoindex(port->device);
    if (!address_from_conf(&port->address, &local))
        return 0;
    return local.scope ? local.scope : netlink_route_device(&local);
}

static int bind_port(struct ports *ports, struct port *port, unsigned flags)
{
    struct address local;

    if (port->on_device) {
        if (ports->monitor < 0)
            ports->monitor = netlink_open_monitor();
        port->index = find_device(port);
        port->device_deleted = false;
    }
    if (!address_from_conf(&port->address, &local) || (port->device[0] && !port->index))
        return ENODEV;
    port->udp =
        udp_bind(ports->sockets, &local, port->device[0] ? port->index : 0, port->flags | flags);
    return port->udp ? 0 : errno;
}

static void share_leaving(struct ports *ports, uint8_t numbers[NUMBERS / 8], bool shared)
{
    for (struct port *port = ports->first; port; port = port->next)
        if (!port->wanted && port->udp) {
            udp_share(port->udp, shared);
            numbers[port->address.port / 8] |= (uint8_t)(1U << port->address.port % 8);
        }
}

/*
 * Binds with SO_REUSEADDR where a socket that is about to go has the same port, as in a change from
 * 0.0.0.0 to [::]. The old socket must stay open, since the reload may yet be refused.
 */
bool ports_open(struct ports *ports, struct failure *failure)
{
    uint8_t leaving[NUMBERS / 8] = {0};
    bool opened = true;

    share_leaving(ports, leaving, true);
    for (struct port *port = ports->first; port && opened; port = port->next) {
        int error = port->held ? 0 : bind_port(ports, port, 0);
        if (error == EADDRINUSE && (leaving[port->address.port / 8] >> port->address.port % 8 & 1))
            error = bind_port(ports, port, UDP_SHARED);
        if (error && !port_may_come(error))
            opened = fail_listen(failure, &port->place, port->text, error);
    }
    share_leaving(ports, leaving, false);
    return opened;
}

void ports_finish(struct ports *ports, bool commit)
{
    for (struct port **at = &ports->first, *port; (port = *at);) {
        if (commit)
            port->held = port->wanted;
        port->wanted = false;
        if (port->held) {
            at = &port->next;
            continue;
        }
        *at = port->next;
        hnc_table_remove(&ports->by_address, &port->entry);
        if (port->udp)
            send_close(ports->outbox, port->udp);
        free(port);
    }
    if (ports->first)
        return;
    hnc_table_free(&ports->by_address);
    if (ports->monitor >= 0)
        close(ports->monitor);
    ports->monitor = -1;
}

void port_start(struct port *port, datagram_take *take, void *owner)
{
    port->take = take;
    port->owner = owner;
    if (port->udp)
        udp_start(port->udp, take, owner);
}

/*
 * Marks the ports of a deleted device. It may return with the same index, but without its groups.
 */
static void on_deleted(void *context, unsigned index)
{
    struct ports *ports = context;

    for (struct port *port = ports->first; port; port = port->next)
        if (!index || port->index == index)
            port->device_deleted = true;
}

/*
 * Whether its device was deleted or replaced. A missing route does not count: the group still
 * arrives on its device.
 */
static bool has_lost_device(const struct port *port)
{
    unsigned index = find_device(port);
    return port->device_deleted || (index && index != port->index);
}

void ports_tick(struct ports *ports)
{
    if (ports->monitor >= 0)
        netlink_read_monitor(ports->monitor, on_deleted, ports);
    for (struct port *port = ports->first; port; port = port->next) {
        if (port->udp && port->on_device && has_lost_device(port)) {
            send_close(ports->outbox, port->udp);
            port->udp = NULL;
        }
        if (port->udp)
            continue;
        int error = bind_port(ports, port, 0);
        if (!error) {
            udp_start(port->udp, port->take, port->owner);
            log_at(LOG_NOTICE, "now listening on %s", port->text);
        } else if (!port_may_come(error)) {
            log_at(LOG_WARNING, "still cannot listen on %s: %s", port->text, strerror(error));
        }
    }
}

void ports_size_buffers(struct ports *ports)
{
    for (struct port *port = ports->first; port; port = port->next)
        if (port->udp)
            udp_size_buffers(port->udp);
}
