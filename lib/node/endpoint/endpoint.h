/* The ends of a flow as a whole: taking datagrams, and what new settings and keys do there. */
#ifndef HNC_NODE_ENDPOINT_ENDPOINT_H
#define HNC_NODE_ENDPOINT_ENDPOINT_H

#include "node/flow/flow.h"

/*
 * Frees the flow's queued datagrams, streams and reply map. Its generations must have been freed.
 */
void hnc_endpoint_end(struct flow *flow);

/* Takes an application's datagram, where the direction starts. */
void hnc_endpoint_send(struct direction *direction, uint32_t channel, const uint8_t *data,
                       size_t length);

/* The same for the entry with this tag, or ALL_ENTRIES. */
void hnc_endpoint_send_to(struct direction *direction, uint16_t entry, uint32_t channel,
                          const uint8_t *data, size_t length);

/* The packer for an entry's tag. Without memory or room, returns the packer for all entries. */
struct packer *hnc_endpoint_packer(struct direction *direction, uint16_t entry);

/*
 * Ends the generations, streams and ciphers that new settings invalidate. Call before the flow's
 * settings are replaced.
 */
void hnc_endpoint_apply(struct flow *flow, const struct flow_settings *settings);

/* The keys agreed with the flow's remote end have changed. */
void hnc_endpoint_on_keys(struct flow *flow);

#endif
