/* Tells the log what becomes of a peer's paths, each thing once. */
#ifndef HNCD_PATH_EVENTS_H
#define HNCD_PATH_EVENTS_H

#include "daemon/status/status.h"

/* Once a second. The state of a peer's only path is the peer's, and is left to status/events. */
void path_events_tick(const struct daemon_peer *peer);

/* For when the node says that an MTU has changed. */
void path_events_log_mtus(const struct daemon_peer *peer);

#endif
