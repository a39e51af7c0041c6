/*
 * At an exit: which entry each channel belongs to, or each inner address of a flow of IP packets.
 * If two entries use the same channel, the application sees the later entry's under another number.
 */
#ifndef HNC_NODE_ENDPOINT_REPLY_MAP_H
#define HNC_NODE_ENDPOINT_REPLY_MAP_H

#include "node/flow/entries.h"

/*
 * Records the entry of a datagram that is about to be delivered. Returns the channel to deliver it
 * on.
 */
uint32_t hnc_reply_map_note(struct flow *flow, uint64_t stream_id, uint32_t channel,
                            const uint8_t *data, size_t length);

/* The tag of the entry that a reply is for, or ALL_ENTRIES. `*channel` becomes that entry's. */
uint16_t hnc_reply_map_find(struct flow *flow, uint32_t *channel, const uint8_t *data,
                            size_t length);

void hnc_reply_map_free(struct flow *flow);

#endif
