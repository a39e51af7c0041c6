/* Which of the paths in use a row takes: the one on which it is expected to arrive first. */
#ifndef HNC_NODE_PEER_PATH_SELECT_H
#define HNC_NODE_PEER_PATH_SELECT_H

#include "node/peer/paths.h"
#include "node/peer/send_quota.h"

/* What waits to be sent, and the search for the path on which it would arrive first. */
struct path_selection {
    bool urgent;     /* it may pass a window by a little */
    bool alone;      /* only one peer is considered */
    double backlog;  /* bytes */
    uint64_t lasted; /* the age of a relay's backlog, most of which waits at the entry */
    double beyond;   /* from the peer that is being considered to where the row is going */

    struct path *path; /* the quickest with room, or NULL */
    unsigned rows;     /* that may leave on it now */
    double delay;
    double full_delay; /* on the quickest that is full, after the backlog; 0 if none is */
};

/* Adds a peer's paths to the search. `*when` is lowered to when a pacer allows more. */
void hnc_path_select_consider(struct peer *peer, struct path_selection *selection, uint64_t *when);

/*
 * Ends the search, and returns whether `choice->path` is to be used now. It is not while a quicker
 * path that is full would be through with the backlog first.
 */
bool hnc_path_select_decide(const struct path_selection *selection, uint64_t *when);

/* How long a row would wait in the shortest queue of the paths in use. */
double hnc_path_select_queue(const struct peer *peer);

/* How long until a row would arrive. */
double hnc_path_select_delay(const struct peer *peer);

/* The longest hnc_cc_rtt() of the paths in use. */
uint64_t hnc_path_select_rtt(const struct peer *peer);

/* The path in use that loses the most rows, by which repair is planned. */
const struct path *hnc_path_select_lossiest(const struct peer *peer);

/* The bytes that one TCP connection needs to have waiting. */
size_t hnc_path_select_reserve(const struct peer *peer);

/* Bytes a microsecond, over the paths in use. */
double hnc_path_select_rate(const struct peer *peer);

/* Whether a path is in use that has nothing overdue. */
bool hnc_path_select_can_cover(const struct peer *peer);

#endif
