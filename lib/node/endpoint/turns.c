#include "node/endpoint/turns.h"

#include "util/bytes.h"

#define SPARSE_BYTES 1500U /* one packet: RFC 8290's quantum */
/*
 * The share of the bytes that calls may take first. It carries a call of 40% of the link's rate
 * while the link is three quarters used.
 */
#define CALL_SHARE 0.53
/*
 * The same for all but plain TCP together. It is larger, so calls cannot starve QUIC. It is under
 * 60%, since short packets cost more in headers and TCP does not use all that it is left.
 */
#define OTHER_SHARE 0.56

void hnc_turns_init(struct turns *turns)
{
    for (size_t i = 0; i < TURN_GROUPS; i++)
        list_init(&turns->groups[i].sparse);
}

void hnc_turns_forget(struct turns *turns, struct turn *turn)
{
    list_remove(&turn->in_sparse);
    if (turn->by_start.when)
        hnc_timer_cancel(&turns->groups[turn->group].bulk, &turn->by_start);
}

static void set_rank(struct turns *turns, struct turn *turn, uint64_t rank)
{
    if (rank == turn->by_rank.when)
        return;
    hnc_timer_cancel(&turns->calls, &turn->by_rank);
    if (rank)
        hnc_timer_by(&turns->calls, &turn->by_rank, rank);
}

void hnc_turns_on_arrival(struct turns *turns, struct turn *turn, enum turn_group group,
                          uint64_t rank)
{
    set_rank(turns, turn, rank);
    if (turn->waiting)
        return;
    /* A sender changes its group only between backlogs, so new marks win it no extra turns. */
    if (!turn->by_start.when) {
        turn->group = group;
        turn->sparse_bytes = 0;
        list_append(&turns->groups[group].sparse, &turn->in_sparse);
    }
    turn->waiting = true;
    turns->groups[turn->group].waiting++;
}

/* The virtual time until the first bulk sender of a group starts, or UINT64_MAX. */
static uint64_t time_to_start(const struct turns *turns, enum turn_group group)
{
    const struct timer *first = turns->groups[group].bulk.first;
    return first ? first->when - turns->groups[group].clock : UINT64_MAX;
}

/*
 * Moves virtual time on to the start of a group's first sender. The clock of a group that is held
 * back stops at its own first sender, so that the group has nothing to catch up afterwards.
 */
static void advance(struct turns *turns, enum turn_group group)
{
    uint64_t time = time_to_start(turns, group);
    for (enum turn_group each = 0; each < TURN_GROUPS; each++)
        turns->groups[each].clock += HNC_MIN(time, time_to_start(turns, each));
}

struct turn *hnc_turns_next(struct turns *turns)
{
    if (turns_serve_call(turns))
        return OWNER(turns->calls.first, struct turn, by_rank);
    bool held = turns->other_credit < 0 && turns->groups[GROUP_PLAIN].waiting;
    if (!list_empty(&turns->groups[GROUP_PLAIN].sparse))
        return OWNER(turns->groups[GROUP_PLAIN].sparse.next, struct turn, in_sparse);
    if (!held && !list_empty(&turns->groups[GROUP_OTHER].sparse))
        return OWNER(turns->groups[GROUP_OTHER].sparse.next, struct turn, in_sparse);
    for (;;) {
        bool other = !held && time_to_start(turns, GROUP_OTHER) < time_to_start(turns, GROUP_PLAIN);
        struct timer *first = turns->groups[other ? GROUP_OTHER : GROUP_PLAIN].bulk.first;
        if (!first)
            return NULL;
        struct turn *turn = OWNER(first, struct turn, by_start);
        if (turn->waiting)
            return turn;
        /* It has let a turn pass, so it is sparse when it next sends. */
        advance(turns, turn->group);
        hnc_turns_forget(turns, turn);
    }
}

/* Moves a sender among the bulk ones, to where these weighted bytes end. */
static void schedule(struct turns *turns, struct turn *turn, uint64_t cost)
{
    hnc_turns_forget(turns, turn);
    hnc_timer_by(&turns->groups[turn->group].bulk, &turn->by_start,
                 turns->groups[turn->group].clock + cost);
}

/* A credit gains its share of all that is sent, and loses what is sent on it. */
static void settle(double *credit, double share, bool spends, size_t bytes, double most,
                   double least)
{
    double sum = *credit + (spends ? share - 1 : share) * (double)bytes;
    *credit = HNC_MAX(HNC_MIN(sum, most), least);
}

void hnc_turns_on_sent(struct turns *turns, struct turn *turn, size_t bytes, uint64_t load,
                       size_t burst)
{
    bool call = turns_serve_call(turns);
    size_t plain = turns->groups[GROUP_PLAIN].waiting;
    size_t other = turns->groups[GROUP_OTHER].waiting;
    double most = (double)(burst + bytes);
    /* A share is spent only while that keeps someone waiting. Only calls may save up. */
    settle(&turns->call_credit, CALL_SHARE, call && plain + other > 1, bytes, most, -most);
    settle(&turns->other_credit, OTHER_SHARE, turn->group == GROUP_OTHER && plain, bytes,
           SPARSE_BYTES, -most);
    if (call)
        return;
    if (!list_linked(&turn->in_sparse)) {
        advance(turns, turn->group);
        schedule(turns, turn, bytes * load);
        return;
    }
    turn->sparse_bytes += bytes;
    if (turn->sparse_bytes >= SPARSE_BYTES)
        schedule(turns, turn, turn->sparse_bytes * load);
}

void hnc_turns_on_empty(struct turns *turns, struct turn *turn)
{
    set_rank(turns, turn, 0);
    turn->waiting = false;
    turns->groups[turn->group].waiting--;
    if (!list_linked(&turn->in_sparse))
        return;
    /* A sparse sender that has passed others waits out its turn, or it could pass them for ever. */
    if (turn->sparse_bytes &&
        turns->groups[GROUP_PLAIN].waiting + turns->groups[GROUP_OTHER].waiting)
        schedule(turns, turn, turn->sparse_bytes);
    else
        list_remove(&turn->in_sparse);
}
