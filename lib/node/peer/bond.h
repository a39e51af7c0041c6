/* The direct paths of a peer that are in use, taken together as one link. */
#ifndef HNC_NODE_PEER_BOND_H
#define HNC_NODE_PEER_BOND_H

#include "node/peer/paths.h"
#include "node/peer/send_quota.h"

/* How long a row would wait in the shortest of the paths' queues. */
double hnc_bond_queue(const struct peer *peer);

/* How long until a row would arrive, by the quickest. */
double hnc_bond_delay(const struct peer *peer);

/* The longest hnc_cc_rtt(). */
uint64_t hnc_bond_rtt(const struct peer *peer);

/* The path that loses the most rows. Repair is planned for its loss rate. */
const struct path *hnc_bond_lossiest(const struct peer *peer);

/* The bytes that one TCP connection needs to have waiting. */
size_t hnc_bond_reserve(const struct peer *peer);

/* Bytes a microsecond, in sum. */
double hnc_bond_rate(const struct peer *peer);

/* Whether one of them works and has nothing overdue. */
bool hnc_bond_can_cover(const struct peer *peer);

#endif
