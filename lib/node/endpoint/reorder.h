/*
 * Rows that take paths of unequal delay come out of order, which TCP takes for loss. An exit
 * measures by how much, and has the datagrams of bulk senders wait so long for the rows before
 * them.
 */
#ifndef HNC_NODE_ENDPOINT_REORDER_H
#define HNC_NODE_ENDPOINT_REORDER_H

#include "node/endpoint/ip.h"
#include "util/rate.h"

#include <stddef.h>

#define REORDER_MARKS 64U
#define REORDER_SENDERS 64U

/* All zeros has seen no row. A place is a number that grows from each row to the next. */
struct reorder {
    struct {
        uint32_t place, time;
    } marks[REORDER_MARKS];
    unsigned mark_count;
    uint32_t top;
    uint64_t lateness[2], period; /* the greatest, in this period and the last */
    struct {
        uint32_t tag, time;
        uint32_t bytes; /* recent */
    } senders[REORDER_SENDERS];
    struct ip_fragments fragments;
};

/*
 * Records a row's arrival, and returns the reorder wait: 0 while rows come in order. `counts` says
 * whether this row's lateness should raise the wait.
 */
uint64_t hnc_reorder_on_row(struct reorder *reorder, uint32_t place, bool counts, uint64_t now);

/* Counts a datagram of the sender with this hash, and returns whether that sends much. */
bool hnc_reorder_is_bulk(struct reorder *reorder, uint64_t hash, size_t length, uint64_t now);

#endif
