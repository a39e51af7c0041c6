/* The messages of the key exchange on direct paths, where each is a packet of version 2. */
#ifndef HNC_NODE_PEER_EXCHANGE_SEND_H
#define HNC_NODE_PEER_EXCHANGE_SEND_H

#include "node/peer/path.h"
#include "node/session/agreement.h"

/*
 * Sends the initiation that is under way, or else a ping: that confirms new keys, and
 * finds out whether the peer has restarted without them.
 */
void hnc_exchange_send_initiation(struct path *path, const struct hnc_path *to);

/* `number` is as for hnc_peer_transmit(). */
void hnc_exchange_send(struct peer *peer, size_t number, const struct hnc_path *to,
                       const uint8_t *message, size_t length);

#endif
