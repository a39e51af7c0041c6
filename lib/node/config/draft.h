/*
 * A change that is being prepared: what is to become of the node itself, and of some of its peers
 * and flows. Preparing may fail, and disturbs nothing. Committing cannot fail.
 */
#ifndef HNC_NODE_CONFIG_DRAFT_H
#define HNC_NODE_CONFIG_DRAFT_H

#include "node/session/identity.h"

struct change {
    struct context *context;
    /* The node as it will be. */
    char name[HNC_MAX_NAME + 1];
    uint64_t id;
    struct noise_keypair keys; /* zeros without a private key */

    struct list peers, flows; /* of struct peer_change and struct flow_change */
    size_t new_peers, new_flows;
};

enum change_kind {
    CHANGE_NONE,
    CHANGE_EDIT,
    CHANGE_ADD,
    CHANGE_REMOVE,
};

#endif
