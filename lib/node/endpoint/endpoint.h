/* A flow with all its parts, and what a new configuration does to those at its ends. */
#ifndef HNC_NODE_ENDPOINT_ENDPOINT_H
#define HNC_NODE_ENDPOINT_ENDPOINT_H

#include "node/flow/flow.h"

/* NULL without memory. */
struct flow *hnc_endpoint_new_flow(struct context *context, uint64_t id);

/* None of its generations is left. */
void hnc_endpoint_free_flow(struct flow *flow);

/* Takes an application's datagram, where the direction starts. */
void hnc_endpoint_send(struct direction *direction, uint32_t channel, const uint8_t *data,
                       size_t length);

/* The same for the entry with this tag, or ALL_ENTRIES. */
void hnc_endpoint_send_to(struct direction *direction, uint16_t entry, uint32_t channel,
                          const uint8_t *data, size_t length);

/* Where that waits. Without memory or room, it is the one for all entries. */
struct packer *hnc_endpoint_packer(struct direction *direction, uint16_t entry);

/* Comes before the flow has the new settings, and after it has its new hops, if it is `rewired`. */
void hnc_endpoint_apply(struct flow *flow, const struct flow_settings *settings, bool rewired);

/* The keys agreed with its far end have changed. */
void hnc_endpoint_on_keys(struct flow *flow);

#endif
