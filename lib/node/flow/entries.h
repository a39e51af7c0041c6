/*
 * Which outputs a reply takes, where a flow has several entries. The start of an entry's stream id
 * is its tag. The exit puts that tag in the id of the stream that answers it, and every node
 * remembers from which neighbours rows with each tag have come.
 */
#ifndef HNC_NODE_FLOW_ENTRIES_H
#define HNC_NODE_FLOW_ENTRIES_H

#include "node/flow/flow.h"

#define ENTRY_TAGGED 0x8000U /* is set in every tag */
#define ALL_ENTRIES 0U       /* in place of a tag */

static inline uint64_t key_stream_id(const struct generation_key *key)
{
    return get_be(key->bytes + 5, 7);
}

static inline uint16_t entry_tag(uint64_t stream_id)
{
    return (uint16_t)(stream_id >> 40 | ENTRY_TAGGED);
}

/* The id of a stream of replies, from 56 random bits. */
static inline uint64_t entry_reply_id(uint16_t tag, uint64_t random)
{
    return (uint64_t)tag << 40 | (random & (UINT64_MAX >> (tag ? 24 : 9)));
}

/* A row has come from this neighbour, on its way to an exit. */
void hnc_entries_on_row(struct hop *input, const struct generation_key *key);

/* A bit for each output that leads to the entry; all of them, if that is not known. */
uint64_t hnc_entries_outputs(const struct direction *direction, uint16_t tag);

/* The same for a stream, in either direction. */
uint64_t hnc_entries_outputs_of(const struct direction *direction,
                                const struct generation_key *key);

/* Whether the flow's only neighbour towards its entries is an entry itself. */
bool hnc_entries_is_single(const struct flow *flow);

#endif
