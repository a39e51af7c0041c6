/* Runs the simulator's scenarios, and prints their figures beside the targets. */
#include "tests/sim/load.h"
#include "tests/sim/probes.h"
#include "tests/sim/scenarios.h"

#include <errno.h>

struct options {
    uint64_t seed, seeds;
    bool verbose, quiet;
    char settings[1024];
};

static void usage(FILE *to)
{
    (void)fputs("usage: simulate [-v] [-q] SCENARIO... [SEED] [SETTING=VALUE...]\n\n"
                "  SEED, seed=N  the first seed (default 1)\n"
                "  seeds=N       how many seeds to run (default 1)\n"
                "  -v            print events and every node's statistics\n"
                "  -q            print only misses and the summary\n\n"
                "It exits with 1 if a target is missed. The scenarios, or \"all\":\n",
                to);
    for (const struct scenario *scenario = scenarios; scenario->name; scenario++)
        (void)fprintf(to, "  %-12s %s\n", scenario->name, scenario->about);
    (void)fputs("\nThose that load a bottleneck, or \"loads\". -v adds a line every 100 ms:\n", to);
    for (const struct load_scenario *scenario = load_scenarios; scenario->name; scenario++)
        (void)fprintf(to, "  %-12s %s\n", scenario->name, scenario->about);
    (void)fputs("\nThe settings, with their defaults where a scenario has none of its own:\n", to);
    knobs_describe(to, "");
    (void)fputs("\nA link's setting is for both directions, unless written forward.NAME or "
                "back.NAME.\n",
                to);
}

static uint64_t read_number(const char *text)
{
    char *end = NULL;
    errno = 0;
    uint64_t number = strtoull(text, &end, 10);
    if (*text < '0' || *text > '9' || *end || errno)
        sim_die("\"%s\" is not a whole number", text);
    return number;
}

static void print_figure(const char *name, int decimals, double value, double limit, bool limited)
{
    char text[32] = "";
    if (limited)
        APPEND(text, "(%g)", limit);
    (void)printf(" %s %6.*f %-6s", name, decimals, value, text);
}

static void print_line(const struct scenario *scenario, const char *label,
                       const struct outcome *outcome)
{
    const struct target *target = &scenario->target;
    (void)printf("%-9s %5s ", scenario->name, label);
    print_figure("lost%", 3, outcome->lost, target->lost, target->lost < 100);
    print_figure("wire", 3, outcome->wire, target->wire, target->wire > 0);
    print_figure("p50", 1, outcome->p50, target->p50, target->p50 > 0);
    print_figure("p99", 1, outcome->p99, target->p99, target->p99 > 0);
}

/* Returns how many seeds missed. */
static uint64_t run(const struct scenario *scenario, const struct options *options)
{
    struct outcome mean = {0};
    uint64_t misses = 0;
    for (uint64_t i = 0; i < options->seeds; i++) {
        char label[32] = "";
        struct verdict verdict =
            scenario_play(scenario, options->seed + i, options->settings, options->verbose);
        misses += verdict.miss[0] != 0;
        mean.lost += verdict.outcome.lost / (double)options->seeds;
        mean.wire += verdict.outcome.wire / (double)options->seeds;
        mean.p50 += verdict.outcome.p50 / (double)options->seeds;
        mean.p99 += verdict.outcome.p99 / (double)options->seeds;
        if (options->quiet && !verdict.miss[0] && options->seeds > 1)
            continue;
        APPEND(label, "%ju", (uintmax_t)(options->seed + i));
        print_line(scenario, label, &verdict.outcome);
        (void)printf(" %s%s %s\n", verdict.miss[0] ? "MISS" : "ok", verdict.miss, verdict.note);
        (void)fflush(stdout);
    }
    if (options->seeds > 1) {
        print_line(scenario, "mean", &mean);
        (void)printf(" %ju of %ju missed\n", (uintmax_t)misses, (uintmax_t)options->seeds);
    }
    return misses;
}

static void print_load(const char *name, uint64_t seed, const struct load_result *result)
{
    (void)printf("%-12s %3ju goodput %.3f (%5.2f of %5.2f)", name, (uintmax_t)seed, result->goodput,
                 result->mbit, result->capacity_mbit);
    (void)printf(" ping %4.0f/%4.0f lost%% %4.1f queue %4.0f/%4.0f", result->ping_p50,
                 result->ping_p95, result->ping_lost, result->queue_p50, result->queue_p95);
    (void)printf(" drops %5.0f repair %.3f stall %4.0f", result->drops, result->repair,
                 result->stall);
    if (result->rival_mbit > 0)
        (void)printf(" rival %.3f (%.2f)", result->rival_goodput, result->rival_mbit);
    if (!isnan(result->over_best))
        (void)printf(" over best %.3f (%.2f)", result->over_best, result->best_mbit);
    if (!isnan(result->missed))
        (void)printf(" missed%% %.2f", result->missed);
    (void)printf(" %s%s%s\n", result->note, *result->fault ? " FAULT " : "", result->fault);
    (void)fflush(stdout);
}

/* Returns how many seeds had a fault. */
static uint64_t run_load(const struct load_scenario *scenario, const struct options *options)
{
    struct {
        const char *name;
        double sign, worst, sum;
        uint64_t seed;
        struct samples all;
    } figures[] = {
        {.name = "goodput", .sign = -1},           {.name = "stall, ms", .sign = 1},
        {.name = "silence, ms", .sign = 1},        {.name = "ping p50 / idle", .sign = 1},
        {.name = "ping p95 / idle", .sign = 1},    {.name = "queue p50 / idle", .sign = 1},
        {.name = "share of capacity", .sign = -1}, {.name = "over best path", .sign = -1}};
    size_t count = HNC_COUNT(figures);
    uint64_t faults = 0;
    for (uint64_t i = 0; i < options->seeds; i++) {
        uint64_t seed = options->seed + i;
        struct load_result result = load_play(scenario, seed, options->settings, options->verbose);
        double values[] = {result.goodput,
                           result.stall,
                           result.silence,
                           result.ping_p50 / result.idle_ms,
                           result.ping_p95 / result.idle_ms,
                           result.queue_p50 / result.idle_ms,
                           result.mbit / result.capacity_mbit,
                           result.over_best};
        count = HNC_COUNT(figures) - (isnan(result.best_mbit) ? 2 : 0);
        for (size_t j = 0; j < count; j++) {
            samples_add(&figures[j].all, values[j]);
            figures[j].sum += values[j];
            if (!i || isnan(values[j]) || figures[j].sign * (values[j] - figures[j].worst) > 0) {
                figures[j].worst = values[j];
                figures[j].seed = seed;
            }
        }
        faults += *result.fault != 0;
        if (!options->quiet || *result.fault || options->seeds == 1)
            print_load(scenario->name, seed, &result);
    }
    for (size_t j = 0; j < count; j++) {
        if (options->seeds > 1)
            (void)printf("%-12s %-17s mean %8.3f median %8.3f worst %8.3f at seed %ju\n",
                         scenario->name, figures[j].name, figures[j].sum / (double)options->seeds,
                         samples_percentile(&figures[j].all, 50), figures[j].worst,
                         (uintmax_t)figures[j].seed);
        free(figures[j].all.values);
    }
    return faults;
}

/* Returns false if the word is the name of a scenario. */
static bool read_option(const char *word, struct options *options)
{
    if (strcmp(word, "-v") == 0)
        options->verbose = true;
    else if (strcmp(word, "-q") == 0)
        options->quiet = true;
    else if (*word >= '0' && *word <= '9')
        options->seed = read_number(word);
    else if (strncmp(word, "seed=", 5) == 0)
        options->seed = read_number(word + 5);
    else if (strncmp(word, "seeds=", 6) == 0)
        options->seeds = read_number(word + 6);
    else if (!strchr(word, '='))
        return false;
    else if (strlen(options->settings) + strlen(word) + 1 < sizeof options->settings)
        APPEND(options->settings, " %s", word);
    else
        sim_die("too many settings");
    return true;
}

int main(int argc, char **argv)
{
    struct options options = {.seed = 1, .seeds = 1};
    uint64_t misses = 0;
    int names = 0;
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "-h") == 0 || strcmp(argv[i], "--help") == 0) {
            usage(stdout);
            return 0;
        }
        if (!read_option(argv[i], &options))
            argv[names++] = argv[i];
    }
    if (!names || !options.seeds) {
        usage(stderr);
        return 2;
    }
    for (int i = 0; i < names; i++) {
        if (strcmp(argv[i], "all") == 0)
            for (const struct scenario *scenario = scenarios; scenario->name; scenario++)
                misses += run(scenario, &options);
        else if (strcmp(argv[i], "loads") == 0)
            for (const struct load_scenario *load = load_scenarios; load->name; load++)
                misses += run_load(load, &options);
        else if (load_named(argv[i]))
            misses += run_load(load_named(argv[i]), &options);
        else
            misses += run(scenario_named(argv[i]), &options);
    }
    return misses ? 1 : 0;
}
