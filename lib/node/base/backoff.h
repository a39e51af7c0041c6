/* The intervals at which a message is repeated until it is answered. */
#ifndef HNC_NODE_BASE_BACKOFF_H
#define HNC_NODE_BASE_BACKOFF_H

#include "util/random.h"
#include "util/rate.h"

#define BACKOFF_MOST_TRIES 64U /* a count of tries stops here */

/* The interval rises evenly from `first` to `last` over the `eager` tries, and then by a factor. */
struct backoff {
    uint64_t first, last;
    unsigned eager;
    double factor;
};

/* The interval that follows so many tries, but at most `longest`. */
static inline uint64_t backoff_interval(const struct backoff *backoff, unsigned tries,
                                        uint64_t longest)
{
    if (tries <= backoff->eager)
        return earlier(backoff->first + (backoff->last - backoff->first) * tries / backoff->eager,
                       longest);
    return (uint64_t)fmin((double)backoff->last * pow(backoff->factor, tries - backoff->eager),
                          (double)longest);
}

/*
 * Shortens an interval by up to a quarter, so that those who began together drift apart. The same
 * `seed` gives the same result.
 */
static inline uint64_t backoff_jitter(uint64_t interval, uint64_t seed)
{
    return interval - random_mix(seed) % (interval / 4 + 1);
}

static inline void backoff_count(unsigned *tries)
{
    *tries += *tries < BACKOFF_MOST_TRIES;
}

#endif
