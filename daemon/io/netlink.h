/* Setting up network devices, and asking the kernel about them. */
#ifndef HNCD_NETLINK_H
#define HNCD_NETLINK_H

#include "daemon/base/address.h"

/* These two return 0 or an errno. */
int netlink_link_up(unsigned index, unsigned mtu);

/* Adds or removes "ADDRESS/PREFIX". Adding one that is there is no error. */
int netlink_address(unsigned index, const char *text, bool add);

/*
 * Adds a route into a device, behind any other for the same prefix, or removes it. Returns 0 or an
 * errno, which is EEXIST if this very route was there.
 */
int netlink_route(unsigned index, const struct conf_prefix *prefix, unsigned table, bool add);

/* False also if that cannot be found out. */
bool netlink_link_is_down(unsigned index);

/* The index of the device that the routing table has for `to`, or 0. */
unsigned netlink_route_device(const struct address *to);

/* Returns a socket that collects news of devices, or -1. */
int netlink_open_monitor(void);

/* Tells of each device that has left since the last call. An index of 0 means: any may have. */
void netlink_read_monitor(int fd, void (*deleted)(void *context, unsigned index), void *context);

#endif
