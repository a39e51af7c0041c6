/* The ends of a flow as a whole: taking datagrams, and what new settings and keys do there. */
#ifndef HNC_NODE_ENDPOINT_ENDPOINT_H
#define HNC_NODE_ENDPOINT_ENDPOINT_H

#include "node/flow/flow.h"

/* Frees what waits at its ends, and their streams. None of its generations is left. */
void hnc_endpoint_end(struct flow *flow);

/* Takes an application's datagram, where the direction starts. */
void hnc_endpoint_send(struct direction *direction, uint32_t channel, const uint8_t *data,
                       size_t length);

/* The same for the entry with this tag, or ALL_ENTRIES. */
void hnc_endpoint_send_to(struct direction *direction, uint16_t entry, uint32_t channel,
                          const uint8_t *data, size_t length);

/* Where that waits. Without memory or room, it is the one for all entries. */
struct packer *hnc_endpoint_packer(struct direction *direction, uint16_t entry);

/* Comes before the flow has the new settings. */
void hnc_endpoint_apply(struct flow *flow, const struct flow_settings *settings);

/* The keys agreed with its far end have changed. */
void hnc_endpoint_on_keys(struct flow *flow);

#endif
