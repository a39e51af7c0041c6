/*
 * The UDP addresses that the daemon listens on. A port keeps its socket across reloads for as long
 * as the configuration has its address, and waits for an address that the host does not have yet.
 * One that depends on a device, by a multicast group or a %zone, is bound again when that device is
 * recreated.
 */
#ifndef HNCD_PORT_H
#define HNCD_PORT_H

#include <net/if.h>

#include "daemon/base/failure.h"
#include "daemon/io/send.h"
#include "util/table.h"

struct port {
    struct udp *udp; /* NULL while it waits */
    char text[ADDRESS_TEXT_BYTES];
    char device[IF_NAMESIZE]; /* to join a group on, or empty */

    /* The rest is private. */
    struct table_entry entry;
    struct port *next;
    char host[ADDRESS_TEXT_BYTES];
    struct conf_address address;
    unsigned flags;
    bool on_device;
    unsigned index;      /* of that device, when the socket was bound */
    bool device_deleted; /* since then */
    bool held, wanted;   /* by the running configuration, and by the next */
    struct conf_place place;
    datagram_take *take;
    void *owner;
};

/* Private. */
struct ports {
    struct sockets *sockets;
    struct outbox *outbox;
    struct table by_address;
    struct port *first;
    int monitor; /* a netlink socket; -1 until a port depends on a device */
};

void ports_init(struct ports *ports, struct sockets *sockets, struct outbox *outbox);

/*
 * Claims an address for the next configuration. `device` may be NULL. `flags` are those of
 * udp_bind().
 */
struct port *port_want(struct ports *ports, const struct conf_address *address, const char *device,
                       unsigned flags, const struct conf_place *place, struct failure *failure);

/* Binds the new claims, once all are made. */
bool ports_open(struct ports *ports, struct failure *failure);

/* Closes the ports that the next configuration does not want, or those that only it wanted. */
void ports_finish(struct ports *ports, bool commit);

void port_start(struct port *port, datagram_take *take, void *owner);

/* Once a second: binds the ports that wait, and those whose device has changed. */
void ports_tick(struct ports *ports);

void ports_size_buffers(struct ports *ports);

/* Whether an errno from bind() means only that the address or the device is not there yet. */
bool port_may_come(int error);

#endif
