/*
 * How long a packet may have waited in a stalled queue on its path. No clock shows that, but an ack
 * that is owed has to wait in the same queue.
 */
#ifndef HNC_NODE_PEER_STALL_AGE_H
#define HNC_NODE_PEER_STALL_AGE_H

#include "node/peer/path.h"

/* Of a packet that has just come: 0 while acks come in time, and HNC_NEVER if there is no bound. */
uint64_t hnc_stall_age_on_packet(struct path *path, uint64_t number);

#endif
