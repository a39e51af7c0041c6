/* How often a path is checked: at once while something depends on it, and rarely otherwise. */
#ifndef HNC_NODE_PEER_KEEPALIVE_H
#define HNC_NODE_PEER_KEEPALIVE_H

#include "node/peer/paths.h"

/* When a path that is up has to ask for an ack. */
uint64_t hnc_keepalive_due(const struct path *path);

/* Whether a control message that is being sent anyway should ask for an ack. */
bool hnc_keepalive_should_ask(const struct path *path);

/*
 * Whether a row may be sent without asking for an ack, which would cost a third of a small row. On
 * a clean path, every other small row does so if the rows are too far apart to share an ack, and
 * the next is expected within `patience`.
 */
bool hnc_keepalive_may_defer(const struct path *path, size_t bytes, uint64_t patience);

/* The longest between two initiations. */
uint64_t hnc_keepalive_retry_time(const struct path *path);

#endif
