/* Tells the log what becomes of peers and flows, and remembers it, so as to say each thing once. */
#ifndef HNCD_EVENTS_H
#define HNCD_EVENTS_H

#include "daemon/status/status.h"

/* Logs an event of the node. `peer` and `flow` may be NULL. */
void events_log(const struct status *status, enum hnc_event event, struct daemon_peer *peer,
                struct daemon_flow *flow);

/* Once a second: logs each state that is not the one that was logged last. */
void events_tick(const struct status *status);

#endif
