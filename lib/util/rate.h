/* Amounts over time: a token bucket that limits them, and an average that measures them. */
#ifndef HNC_UTIL_RATE_H
#define HNC_UTIL_RATE_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

/* Times are in microseconds. */
#define MS UINT64_C(1000)
#define SECOND UINT64_C(1000000)

#define RATE_MEMORY 500e3 /* the average's time constant */

static inline uint64_t earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Tokens may go below zero, so that a cost need not be known before it is paid. */
struct bucket {
    double tokens;
    uint64_t at;
};

/* Adds what has accrued, and returns whether there is anything to spend. */
static inline bool bucket_fill(struct bucket *bucket, uint64_t now, double per_us, double most)
{
    double tokens = bucket->tokens + (double)(now - bucket->at) * per_us;
    bucket->tokens = tokens < most ? tokens : most;
    bucket->at = now;
    return bucket->tokens > 0;
}

/* The same, and spends one token if there is one. */
static inline bool bucket_take(struct bucket *bucket, uint64_t now, double per_us, double most)
{
    bool any = bucket_fill(bucket, now, per_us, most);
    bucket->tokens -= any;
    return any;
}

/* When a bucket in debt will next have something to spend. */
static inline uint64_t bucket_ready(const struct bucket *bucket, double per_us)
{
    return bucket->at + 1 + (uint64_t)fmin(-bucket->tokens / per_us, (double)SECOND);
}

struct rate {
    double sum;
    uint64_t at;
};

/* In amount a microsecond. */
static inline double rate_of(const struct rate *rate, uint64_t now)
{
    double periods = (double)(now - rate->at) / RATE_MEMORY;
    return periods < 20 ? rate->sum * exp(-periods) / RATE_MEMORY : 0;
}

static inline void rate_add(struct rate *rate, uint64_t now, double amount)
{
    if (now - rate->at > 5 * MS)
        *rate = (struct rate){rate_of(rate, now) * RATE_MEMORY, now};
    rate->sum += amount;
}

#endif
