/*
 * Applies a change to any number of peers and flows atomically. Only those objects and the ones
 * that refer to them are visited, so the cost does not grow with the size of the node. No callback
 * is made during a change.
 */
#ifndef HNC_NODE_CONFIG_CHANGE_H
#define HNC_NODE_CONFIG_CHANGE_H

#include "node/config/flow_change.h"

/* The node keeps its name and key, unless the caller then sets others in `change`. */
void hnc_change_begin(struct change *change, struct context *context);

/* These return an hnc_status. */
int hnc_change_remove_peer(struct change *change, struct peer *peer);

/* Commits the change if `status` is HNC_OK and the whole is valid, and otherwise abandons it. */
int hnc_change_end(struct change *change, int status);

/* Frees every flow and peer, at the node's end. */
void hnc_change_remove_all(struct context *context);

#endif
