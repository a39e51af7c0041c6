/* The key exchange with a peer, over whichever paths there are, and what new keys bring about. */
#ifndef HNC_NODE_INPUT_EXCHANGE_H
#define HNC_NODE_INPUT_EXCHANGE_H

#include "node/flow/flow.h"

/* Starts afresh if the static keys have changed. `statics` is NULL without a public key. */
void hnc_exchange_configure(struct peer *peer, const struct static_keys *statics);

/* Takes a packet of version 2. Returns whether its mac fits. */
bool hnc_exchange_receive(struct peer *peer, const struct hnc_path *from, const uint8_t *packet,
                          size_t length);

/* Takes an item that has come through relays, the last of which is `relay`. */
void hnc_exchange_receive_via(struct peer *relay, const struct via_item *item);

/* Does what is due for a peer with a public key, and returns when more is. */
uint64_t hnc_exchange_review(struct peer *peer);

/* The same for any peer, before the rest of its service. This runs for every batch of packets. */
static inline uint64_t exchange_service(struct peer *peer)
{
    const struct via_paths *paths = peer->via_paths;
    if (!agreement_exists(peer->agreement))
        return HNC_NEVER;
    bool settled = !paths->count && !paths->changed && paths->has_direct;
    return settled && peer->context->now < peer->agreement->review_at ? peer->agreement->review_at
                                                                      : hnc_exchange_review(peer);
}

#endif
