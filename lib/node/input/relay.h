/*
 * A relay without flows of its own. It passes the endpoints' messages from one of its peers to
 * another, and makes a flow without a key for each token in them, for as long as they keep coming.
 */
#ifndef HNC_NODE_INPUT_RELAY_H
#define HNC_NODE_INPUT_RELAY_H

#include "node/flow/flow.h"

#define RELAY_QUOTA 1024U /* flows that one peer can have this node make */
#define RELAY_EXPIRY (3 * LONGEST_PING_INTERVAL)

struct relay {
    bool enabled;
    size_t flows;
};

/* Switching it off closes its flows. */
void hnc_relay_enable(struct context *context, bool enabled);

/* Takes an item that is for a node further on. */
void hnc_relay_receive(struct peer *peer, const struct via_item *item);

#endif
