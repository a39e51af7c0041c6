/* Whether a path has room for a row, and when that would arrive. */
#ifndef HNC_NODE_PEER_SEND_QUOTA_H
#define HNC_NODE_PEER_SEND_QUOTA_H

#include "node/peer/path.h"

/* Bytes a microsecond; 0 if there is no ceiling. */
double hnc_send_quota_limit(const struct path *path);

/*
 * How many rows may leave now. If the pacer allows none, `*when` is lowered to when one may. An
 * `urgent` row may pass the window by a little.
 */
unsigned hnc_send_quota_rows(struct path *path, bool urgent, uint64_t *when);

/* Rows have to wait, and this path has no room for them. */
void hnc_send_quota_on_blocked(struct path *path);

/* How long a row that left now would take to arrive. */
double hnc_send_quota_delay(const struct path *path);

/* Bytes a microsecond: what it is known to carry, or a guess if it has never been full. */
double hnc_send_quota_rate(const struct path *path);

/* After how long in flight a row is taken to be stuck. */
uint64_t hnc_send_quota_patience(const struct path *path);

#endif
