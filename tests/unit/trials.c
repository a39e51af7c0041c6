/*
 * All four faults at once, at the code's full radius: losses + gains = r <= 4 and
 * 2 * errors + erasures = t <= 8. Prints how often each decoder recovers the generation, and fails
 * if the joint decoder misses its targets. No decoder is told whether its answer is right.
 *
 * Usage: trials [COUNT [SEED]], for COUNT trials of each kind of symbol error.
 */
#include "tests/unit/channel.h"
#include "util/bytes.h"
#include "util/random.h"

#include <stdio.h>
#include <stdlib.h>

#define MOST_R 4U
#define MOST_T 8U
#define BUDGET UINT64_C(1000000000)
#define DEFAULT_COUNT 2000U
#define METHODS 3U

struct tally {
    unsigned long trials, recovered[METHODS], wrong;
};

struct table {
    struct tally all, both; /* the second has gains and errors together */
    struct tally by_forgery[FORGE_NEAR + 1];
    struct tally by_errors[MOST_T / 2 + 1];
};

static struct faults draw_faults(struct channel *channel, unsigned t, enum damage damage)
{
    struct faults faults = {.damage = damage};
    faults.k = channel_pick(channel, 1, 32);
    faults.r = channel_pick(channel, 1, MOST_R);
    faults.longest = channel_pick(channel, 64, 1200);
    faults.gains = channel_pick(channel, 0, faults.r);
    faults.losses = faults.r - faults.gains;
    faults.errors = channel_pick(channel, 0, t / 2);
    faults.erasures = t - 2 * faults.errors;
    faults.forgery = (enum forgery)channel_pick(channel, FORGE_RANDOM, FORGE_NEAR);
    faults.hits = channel_pick(channel, 0, 1) ? channel_pick(channel, 1, MOST_T / 2) : 0;
    return faults;
}

static void note(struct tally *tally, const enum outcome *outcomes)
{
    tally->trials++;
    for (unsigned method = 0; method < METHODS; method++)
        tally->recovered[method] += outcomes[method] == RECOVERED;
    tally->wrong += outcomes[HYBRID_JOINT] == WRONG;
}

static void run_trial(struct channel *channel, struct inner *const *inners, enum damage damage,
                      struct table *table)
{
    unsigned t = channel_pick(channel, 1, MOST_T);
    struct faults faults = draw_faults(channel, t, damage);
    uint64_t budget = damage == DAMAGE_SYMBOL && faults.errors <= 2 ? UINT64_MAX : BUDGET;
    enum outcome outcomes[METHODS];
    channel_send(channel, inners[t], &faults);
    for (unsigned method = 0; method < METHODS; method++)
        outcomes[method] = channel_decode(channel, (enum hybrid_method)method, budget, false);
    note(&table->all, outcomes);
    note(&table->by_errors[faults.errors], outcomes);
    if (faults.gains && faults.errors) {
        note(&table->both, outcomes);
        note(&table->by_forgery[faults.forgery], outcomes);
    }
}

static void print_tally(const char *name, const struct tally *tally)
{
    printf("  %-26s %7lu", name, tally->trials);
    for (unsigned method = 0; method < METHODS; method++)
        printf(" %9.3f%%",
               100.0 * (double)tally->recovered[method] / (double)HNC_MAX(tally->trials, 1));
    printf(" %7lu %6lu\n", tally->trials - tally->recovered[HYBRID_JOINT], tally->wrong);
}

static void print_table(const char *title, const struct table *table)
{
    static const char *const forgeries[] = {"  forged at random", "  forged as codewords",
                                            "  forged near codewords"};
    static const char *const errors[] = {"no error", "1 error", "2 errors", "3 errors", "4 errors"};
    printf("%-28s %7s %10s %10s %10s %7s %6s\n", title, "trials", "intersect", "row by row",
           "joint", "missed", "wrong");
    print_tally("all", &table->all);
    print_tally("gains and errors together", &table->both);
    for (size_t i = 0; i < HNC_COUNT(forgeries); i++)
        print_tally(forgeries[i], &table->by_forgery[i]);
    for (size_t i = 0; i < HNC_COUNT(errors); i++)
        print_tally(errors[i], &table->by_errors[i]);
}

static bool meets_target(enum damage damage, const struct table *table)
{
    if (damage != DAMAGE_SYMBOL)
        return table->all.recovered[HYBRID_JOINT] * 1000 >= table->all.trials * 999;
    for (unsigned errors = 0; errors <= 2; errors++)
        if (table->by_errors[errors].recovered[HYBRID_JOINT] != table->by_errors[errors].trials)
            return false;
    return true;
}

static bool parse(const char *text, unsigned long *number)
{
    char *end = NULL;
    *number = strtoul(text, &end, 10);
    return *text >= '0' && *text <= '9' && !*end;
}

int main(int argc, char **argv)
{
    static const char *const titles[] = {"single bytes", "single bytes, all in a lane",
                                         "whole symbols"};
    unsigned long count = DEFAULT_COUNT;
    unsigned long seed = 1;
    if (argc > 3 || (argc > 1 && !parse(argv[1], &count)) || (argc > 2 && !parse(argv[2], &seed)) ||
        !count) {
        (void)fputs("usage: trials [COUNT [SEED]], in decimal, with a COUNT of 1 or more\n",
                    stderr);
        return 2;
    }
    struct inner *inners[MOST_T + 1];
    for (unsigned t = 0; t <= MOST_T; t++) {
        inners[t] = hnc_inner_make(t);
        if (!inners[t])
            abort();
    }
    struct channel *channel = channel_make(random_mix(seed));
    bool met = true;
    for (enum damage damage = DAMAGE_BYTE; damage <= DAMAGE_SYMBOL; damage++) {
        struct table table = {0};
        for (unsigned long i = 0; i < count; i++)
            run_trial(channel, inners, damage, &table);
        print_table(titles[damage], &table);
        if (!meets_target(damage, &table)) {
            puts("  FAILED: the joint decoder missed its target");
            met = false;
        }
    }
    free(channel);
    for (unsigned t = 0; t <= MOST_T; t++)
        hnc_inner_destroy(inners[t]);
    return !met;
}
