#include "node/flow/entries.h"

#include "node/flow/reachability.h"

#include <string.h>

/*
 * The tags are kept in a Bloom filter, which forgets none. So tags added by a rogue neighbour can
 * only make a reply take more outputs than it needs.
 */
static unsigned bit_of(uint16_t tag, unsigned which)
{
    return (unsigned)(tag >> 5 * which) % ENTRY_FILTER_BITS;
}

void hnc_entries_on_row(struct hop *input, const struct generation_key *key)
{
    uint16_t tag = entry_tag(key_stream_id(key));
    for (unsigned i = 0; i < 2; i++)
        input->entries[bit_of(tag, i) / 8] |= (uint8_t)(1U << bit_of(tag, i) % 8);
}

static bool has_brought(const struct hop *hop, uint16_t tag)
{
    for (unsigned i = 0; i < 2; i++)
        if (!(hop->entries[bit_of(tag, i) / 8] >> bit_of(tag, i) % 8 & 1))
            return false;
    return true;
}

static bool is_known(const struct hop *hop)
{
    return reachability_heard(hop) && reachability_heard(hop)->code == REACH_ARRIVES;
}

/*
 * Whether two hops may lead to the same entry. An entry need not have sent on all its paths, least
 * of all one that spreads, so tags alone do not show this.
 */
static bool may_lead_alike(const struct hop *a, const struct hop *b)
{
    if (is_known(a) && is_known(b))
        return !strcmp(reachability_heard(a)->node, reachability_heard(b)->node);
    return direction_is_spread(a->direction);
}

uint64_t hnc_entries_outputs(const struct direction *direction, uint16_t tag)
{
    const struct hops *hops = direction->outputs;
    uint64_t outputs = 0;
    bool works = false;
    for (size_t i = 0; tag != ALL_ENTRIES && hops->count > 1 && i < hops->count; i++) {
        if (!has_brought(hops->hop[i], tag))
            continue;
        works |= reachability_ends_at(hops->hop[i]) ||
                 (peer_works(hops->hop[i]->peer) && !hnc_reachability_blocks(hops->hop[i]));
        for (size_t j = 0; j < hops->count; j++)
            outputs |= (uint64_t)(j == i || may_lead_alike(hops->hop[i], hops->hop[j])) << j;
    }
    return works ? outputs : UINT64_MAX;
}

uint64_t hnc_entries_outputs_of(const struct direction *direction, const struct generation_key *key)
{
    if (!direction->reply || direction->outputs->count < 2 ||
        !(key_stream_id(key) >> 40 & ENTRY_TAGGED))
        return UINT64_MAX;
    /* An exit that does not tell its reach does not tag its streams either. */
    if (!hnc_reachability_is_confirmed(&direction->flow->directions[0]))
        return UINT64_MAX;
    return hnc_entries_outputs(direction, entry_tag(key_stream_id(key)));
}

bool hnc_entries_is_single(const struct flow *flow)
{
    return flow->from.count == 1 && reachability_ends_at(flow->from.hop[0]);
}
