/*
 * Whether a path works, and if not, why. Direct paths, paths through relays and a flow's hops all
 * have this one state. Acks, pings, refusals and lost rows are the evidence for it, which only the
 * path's own module reads.
 */
#ifndef HNC_NODE_PEER_PATH_STATE_H
#define HNC_NODE_PEER_PATH_STATE_H

#include <stdbool.h>

enum path_state {
    PATH_DOWN,    /* nothing has been answered for seconds */
    PATH_SUSPECT, /* it is up, but rows take it only if no path works */
    PATH_STANDBY, /* it works, but is a backup and a primary path works too */
    PATH_ACTIVE,
};

enum path_reason {
    PATH_NO_ADDRESS, /* it has none, or a learned one that has long been silent */
    PATH_FORGOTTEN,  /* it goes through relays, and the peer has stopped listing it */
    PATH_NO_ANSWER,
    PATH_UNHEARD,    /* the peer's packets arrive, but this side's do not */
    PATH_REFUSED,    /* by a relay, or by the peer behind it */
    PATH_BLACK_HOLE, /* small packets pass, and rows do not */
    PATH_FINE,
};

/* All zeros is a new path. */
struct path_status {
    enum path_state state;
    enum path_reason reason;
};

static inline bool status_is_up(struct path_status status)
{
    return status.state > PATH_DOWN;
}

/* Whether what is sent now can be expected to arrive. */
static inline bool status_works(struct path_status status)
{
    return status.state > PATH_SUSPECT;
}

/*
 * Whether the path has failed for long enough to tell the operator. A missed ack or two does not
 * count.
 */
static inline bool status_has_failed(struct path_status status)
{
    return status.state == PATH_DOWN || status.reason == PATH_BLACK_HOLE;
}

/*
 * The status of a path that has been found to work. The peer's next review decides whether a backup
 * is needed.
 */
static inline struct path_status status_working(struct path_status was, bool backup)
{
    return status_works(was) ? was
                             : (struct path_status){backup ? PATH_STANDBY : PATH_ACTIVE, PATH_FINE};
}

/*
 * Ranks paths and hops: the higher, the likelier a row is to arrive. A backup ranks just below a
 * primary in the same state. `blocked` means that a node further on cannot deliver the flow. Of two
 * paths that are down, the one with the more specific reason ranks higher, so that its trouble is
 * shown.
 */
static inline unsigned status_rank(struct path_status status, bool backup, bool blocked)
{
    unsigned level = status.reason == PATH_REFUSED ? 2 : status.reason > PATH_FORGOTTEN;
    if (level && status_is_up(status))
        level = !status_works(status) ? 3 : blocked ? 4 : 5;
    return 2 * level + !backup;
}

#endif
