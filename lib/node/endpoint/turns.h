/*
 * Which sender of a fair queue goes next.
 *
 * Calls go first, by rank, up to a share of the bytes. Then come sparse senders, as in RFC 8290.
 * The rest take turns by weight, under start-time fair queueing: each has a place in virtual time,
 * which what it sends moves on. A call has such a place too, for what exceeds the calls' share.
 * All senders but plain TCP are together held to a share too, while plain TCP waits.
 */
#ifndef HNC_NODE_ENDPOINT_TURNS_H
#define HNC_NODE_ENDPOINT_TURNS_H

#include "util/list.h"
#include "util/timers.h"

enum turn_group {
    GROUP_PLAIN, /* TCP without a DSCP mark, and datagrams that are no IP packets */
    GROUP_OTHER,
    TURN_GROUPS,
};

/* One sender. All zeros has nothing waiting. Its timers are places in heaps, and never fire. */
struct turn {
    struct timer by_rank, by_start;
    struct list in_sparse;
    size_t sparse_bytes; /* sent since it joined that list */
    enum turn_group group;
    bool waiting;
};

struct turns {
    struct timers calls;
    struct {
        struct list sparse;
        struct timers bulk;
        uint64_t clock; /* virtual */
        size_t waiting; /* senders */
    } groups[TURN_GROUPS];
    double call_credit, other_credit; /* bytes that are left of the share */
};

void hnc_turns_init(struct turns *turns);

/* A datagram of this sender has arrived. `rank` is 0 unless the sender is a call. */
void hnc_turns_on_arrival(struct turns *turns, struct turn *turn, enum turn_group group,
                          uint64_t rank);

/* The sender whose turn it is, or NULL if none waits. */
struct turn *hnc_turns_next(struct turns *turns);

/* Whether that sender has its turn as a call. */
static inline bool turns_serve_call(const struct turns *turns)
{
    return turns->calls.first && turns->call_credit >= 0;
}

/*
 * Charges the sender that hnc_turns_next() has just returned. Its weight is 1 / `load`. `burst` is
 * the most of their share that calls may save up.
 */
void hnc_turns_on_sent(struct turns *turns, struct turn *turn, size_t bytes, uint64_t load,
                       size_t burst);

/* The sender has no more datagrams. */
void hnc_turns_on_empty(struct turns *turns, struct turn *turn);

/* Forgets a sender that has none. */
void hnc_turns_forget(struct turns *turns, struct turn *turn);

#endif
