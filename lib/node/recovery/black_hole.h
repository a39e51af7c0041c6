/*
 * Finds a path that loses every row while it carries smaller packets, and so seems to be up. An
 * outage loses both kinds alike, so it does not count.
 */
#ifndef HNC_NODE_RECOVERY_BLACK_HOLE_H
#define HNC_NODE_RECOVERY_BLACK_HOLE_H

#include "node/base/memory.h"

/* The evidence since the last row that arrived. All zeros means that no row was lost. */
struct black_hole {
    uint64_t arrived;     /* when that row was sent */
    uint64_t first, last; /* when lost rows were sent */
    unsigned runs;        /* runs of lost rows after which another packet arrived */
    bool in_run;
    bool probed; /* not even a probe of the least MTU passed */
};

/* These two take the fates of packets in the order in which they were sent. */
void hnc_black_hole_on_row(struct black_hole *hole, uint64_t sent_at, bool arrived);
void hnc_black_hole_on_other_arrival(struct black_hole *hole);

/* Failed MTU probes prove a black hole when the rows stopped too soon to prove it. */
void hnc_black_hole_on_failed_probes(struct black_hole *hole);

/*
 * Until when the path counts as a black hole, or 0. After that, one more lost row proves it again.
 */
uint64_t hnc_black_hole_until(const struct black_hole *hole);

#endif
