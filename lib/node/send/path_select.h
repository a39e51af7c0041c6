/*
 * Where a row goes. A direction's next hops are ranked by their state, and the best share the rows:
 * by their `share`s if those differ, and otherwise each row takes the path, of whichever hop, on
 * which it is expected to arrive first.
 *
 * An entry makes a row only when it has chosen a path with room. A relay cannot wait for that, so
 * it chooses the hop as a row comes, and the path as the row leaves.
 */
#ifndef HNC_NODE_SEND_PATH_SELECT_H
#define HNC_NODE_SEND_PATH_SELECT_H

#include "node/send/transfer.h"

struct next_hop {
    struct hop *hop;
    struct path *path;
    unsigned rows; /* that may leave on it now */
};

/*
 * Chooses for the next row of an entry, where `backlog` bytes wait. An `urgent` row may pass a
 * window by a little. Returns whether the row should be made now, in the turn of `hop`. If another
 * hop is better, its peer is woken. `*when` is lowered to when the answer may change.
 */
bool hnc_path_select_for_new_row(struct hop *hop, size_t backlog, bool urgent,
                                 struct next_hop *chosen, uint64_t *when);

/* The same for a row that waits in the queue of a hop. */
bool hnc_path_select_for_queued(struct hop *hop, enum queue_class class, struct next_hop *chosen,
                                uint64_t *when);

/* Whether any path of the peer could take a row now. */
bool hnc_path_select_has_room(struct peer *peer, uint64_t *when);

/*
 * The striped transfer that is to carry a stored row, but not `except`, which may be NULL. Returns
 * NULL if none can, and for some rows if the shares sum to less than 1.
 */
struct transfer *hnc_path_select_stripe(struct row_buffer *buffer, unsigned number,
                                        const struct transfer *except);

/* The best transfer of any kind, for a row whose hop is being removed. NULL if none can take it. */
struct transfer *hnc_path_select_heir(struct row_buffer *buffer, unsigned number);

/* Whether an entry's choice of a path decides which hop gets the row, and not the shares. */
bool hnc_path_select_is_by_arrival(const struct direction *direction);

/*
 * The fraction of the rows that a hop carries now. Hops of the best rank take over the shares of
 * the others.
 */
double hnc_path_select_share(const struct hop *hop);

/* Whether a hop may take over rows that are stuck on another. */
bool hnc_path_select_may_stand_in(const struct hop *hop);

#endif
