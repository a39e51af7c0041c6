/*
 * Finds the overlay's own packets among those that enter a TUN device. A tunnel inside another is
 * fine, but a packet that would come round to its own peer again is in a routing loop.
 */
#ifndef HNCD_LOOP_GUARD_H
#define HNCD_LOOP_GUARD_H

#include "daemon/data/flow.h"

struct loop_guard {
    const struct overlay *overlay;
    const struct handles *peers, *flows;
    size_t last; /* the handle of the peer that was found last */
};

/* Whether an IP packet from the device of `flow` is in a loop. If so, its path is marked. */
bool loop_guard_catches(struct loop_guard *guard, const struct daemon_flow *flow,
                        const uint8_t *packet, size_t length);

/* If every next hop of a flow is in a loop, one of them. Otherwise NULL. */
const struct daemon_peer *loop_guard_blocker(const struct daemon_flow *flow);

#endif
