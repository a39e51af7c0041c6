#include "util/timers.h"

#include <stddef.h>

/* Joins two heaps, either of which may be empty. */
static struct timer *meld(struct timer *a, struct timer *b)
{
    if (!a || !b)
        return a ? a : b;
    struct timer *root = b->when < a->when ? b : a;
    struct timer *other = root == a ? b : a;
    other->previous = root;
    other->sibling = root->child;
    if (root->child)
        root->child->previous = other;
    root->child = other;
    return root;
}

static struct timer *take_first(struct timer **siblings)
{
    struct timer *first = *siblings;
    if (first) {
        *siblings = first->sibling;
        first->sibling = first->previous = NULL;
    }
    return first;
}

/* In pairs from the left, then all from the right: this is what keeps the heap shallow. */
static struct timer *meld_siblings(struct timer *siblings)
{
    struct timer *pairs = NULL;
    while (siblings) {
        struct timer *left = take_first(&siblings);
        struct timer *pair = meld(left, take_first(&siblings));
        pair->sibling = pairs;
        pairs = pair;
    }
    struct timer *root = NULL;
    while (pairs)
        root = meld(root, take_first(&pairs));
    return root;
}

void hnc_timer_cancel(struct timers *timers, struct timer *timer)
{
    if (!timer->when)
        return;
    if (timer == timers->first)
        timers->first = NULL;
    else if (timer->previous->child == timer)
        timer->previous->child = timer->sibling;
    else
        timer->previous->sibling = timer->sibling;
    if (timer->sibling)
        timer->sibling->previous = timer->previous;
    timers->first = meld(timers->first, meld_siblings(timer->child));
    *timer = (struct timer){.fire = timer->fire};
}

void hnc_timer_by(struct timers *timers, struct timer *timer, uint64_t when)
{
    if (when == UINT64_MAX || (timer->when && timer->when <= when))
        return;
    hnc_timer_cancel(timers, timer);
    timer->when = when;
    timers->first = meld(timers->first, timer);
}
