/* The processor time and the counted work of the joint decoder, by kind of fault. */
#include "tests/unit/channel.h"
#include "util/bytes.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define ROUNDS 101U
#define BUDGET UINT64_C(200000000)

struct shape {
    const char *name;
    unsigned t;
    struct faults faults;
};

static const struct shape shapes[] = {
    {"2 losses, rows unmixed", 2, {.losses = 2, .unmixed = true}},
    {"2 losses", 2, {.losses = 2}},
    {"2 gains, random", 2, {.gains = 2}},
    {"2 gains, codewords", 2, {.gains = 2, .forgery = FORGE_CODEWORD}},
    {"1 loss, 1 gain", 2, {.losses = 1, .gains = 1, .forgery = FORGE_CODEWORD}},
    {"2 losses, 2 gains: fails", 2, {.losses = 2, .gains = 2, .forgery = FORGE_CODEWORD}},
    {"1 loss, 1 gain, 3 errors, 2 erasures",
     8,
     {.losses = 1, .gains = 1, .errors = 3, .erasures = 2, .damage = DAMAGE_SYMBOL}},
    {"11 wrong bytes in each of 40 rows", 16, {.errors = 11, .repeats = 6}},
    {"30 wrong symbols: fails", 16, {.errors = 30, .damage = DAMAGE_SYMBOL}},
};

static double microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec * 1e6 + (double)now.tv_nsec / 1e3;
}

static int compare(const void *a, const void *b)
{
    double difference = *(const double *)a - *(const double *)b;
    return (difference > 0) - (difference < 0);
}

static double median(double *values)
{
    qsort(values, ROUNDS, sizeof(*values), compare);
    return values[ROUNDS / 2];
}

static void measure(struct channel *channel, const struct shape *shape)
{
    struct inner *inner = hnc_inner_make(shape->t);
    struct faults faults = shape->faults;
    double times[ROUNDS];
    double work[ROUNDS];
    unsigned recovered = 0;
    if (!inner)
        abort();
    faults.k = 32;
    faults.r = 2;
    faults.longest = 1200;
    for (unsigned i = 0; i < ROUNDS; i++) {
        channel_send(channel, inner, &faults);
        double start = microseconds();
        recovered += channel_decode(channel, HYBRID_JOINT, BUDGET, true) == RECOVERED;
        times[i] = microseconds() - start;
        work[i] = (double)channel->spent / 1e6;
    }
    printf("%-38s %3u %8.0f %14.1f %6u/%u\n", shape->name, shape->t, median(times), median(work),
           recovered, ROUNDS);
    hnc_inner_destroy(inner);
}

int main(void)
{
    struct channel *channel = channel_make(1);
    printf("%-38s %3s %8s %14s %10s\n", "k = 32, r = 2, 1,200 bytes; medians", "t", "us",
           "work, millions", "recovered");
    for (size_t i = 0; i < HNC_COUNT(shapes); i++)
        measure(channel, &shapes[i]);
    free(channel);
    return 0;
}
