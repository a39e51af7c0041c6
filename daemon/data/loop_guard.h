/*
 * Finds the overlay's own packets among those that enter a TUN device. A tunnel inside another is
 * fine, but a packet that would come round to its own peer again is in a routing loop.
 */
#ifndef HNCD_LOOP_GUARD_H
#define HNCD_LOOP_GUARD_H

#include "daemon/data/peer.h"

/* Private. */
struct loop_guard {
    const struct overlay *overlay;
    const struct conf *conf;
    struct daemon_peer *const *peers;
    size_t last; /* the peer that was found last */
};

void loop_guard_set(struct loop_guard *guard, const struct overlay *overlay,
                    const struct conf *conf, struct daemon_peer *const *peers);

/* Whether an IP packet from the device of `flow` is in a loop, which its path is then told. */
bool loop_guard_catches(struct loop_guard *guard, size_t flow, const uint8_t *packet,
                        size_t length);

/* If every peer of a flow is in a loop, one of them. Otherwise NULL. */
const struct daemon_peer *loop_guard_blocker(const struct loop_guard *guard, size_t flow);

#endif
