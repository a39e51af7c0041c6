/* Where a flow's end-to-end keys come from: its configuration, or a peer at its other end. */
#ifndef HNC_NODE_FLOW_KEY_SOURCE_H
#define HNC_NODE_FLOW_KEY_SOURCE_H

#include "node/peer/peer.h"

/* All zeros has no keys, as at a relay. */
struct key_source {
    uint8_t keys[2][KEY_BYTES]; /* the first seals, and both open */
    uint32_t fingerprints[2];
    unsigned count;
    struct peer *peer; /* if set, the keys come from the link or handshake with this peer */
};

/* Derives the keys of a flow from those that it is configured with, each of which may be NULL. */
bool hnc_key_source_derive(struct key_source *source, const char *flow, const uint8_t *key,
                           const uint8_t *accept_key);

static inline bool key_source_exists(const struct key_source *source)
{
    return source->count || source->peer;
}

/* Whether several entries may hold the keys, and an earlier run of this node may have held them. */
static inline bool key_source_is_shared(const struct key_source *source)
{
    return source->count > 0;
}

/* The keys that streams follow from. NULL if there is none yet, or no more. */
const uint8_t *hnc_key_source_send(const struct key_source *source);
const uint8_t *hnc_key_source_receive(const struct key_source *source, unsigned index);

/* Whether a handshake has just ended, so that rows under keys which are gone may still come. */
bool hnc_key_source_is_fresh(const struct key_source *source);

/* Notes that the keys are in use, since only such keys are renewed. */
void hnc_key_source_on_use(const struct key_source *source);

#endif
