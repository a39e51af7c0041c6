/* Judges hncd by six rules, on links that are drawn from seeds. */
#include "tests/sim/judging/rules.h"
#include "tests/sim/scenarios.h"

#include <time.h>

#define DEFAULT_SEEDS 20
#define LEAST_SHARE 0.98
#define WORST_SHOWN 5
#define MOST_PASSED_OVER 1000000

static const char usage[] =
    "usage: judge [RULE|CASE|cases]... [seed=N] [seeds=N] [SETTING]... [FILTER]... [-v] [-a]\n"
    "\n"
    "Runs each rule, 1 to 6, on 20 drawn links, or a named case once. Exits with 1 if a rule\n"
    "holds for under 98% of its seeds, or a case misses.\n"
    "\n"
    "  seed=N, seeds=N     the first seed (1), and how many; seed= alone runs one\n"
    "  NAME=VALUE          overrides what was drawn; 2.NAME=VALUE, in the second link only\n"
    "  min.NAME=VALUE      passes over seeds that drew less; max.NAME=VALUE, more\n"
    "  only=KIND, not=KIND passes over seeds of other kinds, or of this one\n"
    "  -a                  prints every seed's figures\n"
    "  -v                  the same, and for one seed a line every 100 ms of each run\n"
    "\n";

struct options {
    uint64_t seed, seeds; /* 0: not given */
    bool verbose, all;
    char settings[1024], filters[1024];
};

struct result {
    struct draw draw;
    struct finding finding;
};

static void print_result(const struct result *result)
{
    const struct finding *finding = &result->finding;
    (void)printf("  seed %ju %s: ", (uintmax_t)result->draw.seed,
                 !finding_holds(finding) ? "misses"
                 : finding->count        ? "holds"
                                         : "is not covered");
    finding_print(finding);
    (void)printf("      %s\n", draw_describe(&result->draw));
    (void)fflush(stdout);
}

static int worst_first(const void *a, const void *b)
{
    const struct result *first = a;
    const struct result *second = b;
    double misses[] = {finding_miss(&first->finding), finding_miss(&second->finding)};
    if (misses[0] != misses[1])
        return misses[0] > misses[1] ? -1 : 1;
    return first->draw.seed < second->draw.seed ? -1 : 1;
}

static void print_checks(const struct result *results, size_t count)
{
    for (size_t check = 0; check < results[0].finding.count; check++) {
        struct samples values = {0};
        size_t held = 0;
        for (size_t i = 0; i < count; i++) {
            const struct check *of = &results[i].finding.checks[check];
            held += check_holds(of);
            samples_add(&values, check_value(of));
        }
        const struct check *first = &results[0].finding.checks[check];
        (void)printf("  %-16s holds in %zu, median %.3g, worst %.3g\n", first->name, held,
                     samples_percentile(&values, 50),
                     samples_percentile(&values, first->at_most ? 100 : 0));
        free(values.values);
    }
}

static void print_kinds(const struct result *results, size_t count)
{
    for (size_t kind = 0, shown = 0; kind_name(kind); kind++) {
        size_t held = 0;
        size_t all = 0;
        for (size_t i = 0; i < count; i++) {
            bool is = draw_is_of_kind(&results[i].draw, kind);
            all += is;
            held += is && finding_holds(&results[i].finding);
        }
        if (all)
            (void)printf("%s%-11s %3.0f%% of %-4zu",
                         shown % 4 ? " "
                         : shown   ? "\n  "
                                   : "  ",
                         kind_name(kind), 100.0 * (double)held / (double)all, all);
        shown += all > 0;
    }
    (void)putchar('\n');
}

/* Returns whether enough seeds hold. */
static bool summarize(struct result *results, size_t count, const struct options *options)
{
    size_t held = 0;
    size_t below = 0;
    for (size_t i = 0; i < count; i++) {
        held += finding_holds(&results[i].finding);
        below += finding_is_below_floor(&results[i].finding);
    }
    (void)printf("  %zu of %zu hold (%.1f%%), %zu below the floor\n  missed:", held, count,
                 100.0 * (double)held / (double)count, below);
    for (size_t i = 0; i < count; i++)
        if (!finding_holds(&results[i].finding))
            (void)printf(" %ju", (uintmax_t)results[i].draw.seed);
    (void)putchar('\n');
    if (count > 1) {
        print_checks(results, count);
        print_kinds(results, count);
    }
    qsort(results, count, sizeof *results, worst_first);
    for (size_t i = 0; !options->all && i < HNC_MIN(count - held, WORST_SHOWN); i++)
        print_result(&results[i]);
    return (double)held >= LEAST_SHARE * (double)count;
}

static void play(struct result *result, judge_function *judge, const struct options *options)
{
    draw_set(&result->draw, options->settings);
    result->draw.verbose =
        options->verbose && options->seeds <= 1 && (options->seed || options->seeds);
    if (result->draw.verbose)
        (void)printf("%s\n", draw_describe(&result->draw));
    judge(&result->draw, &result->finding);
}

static bool run_rule(const struct rule *rule, const struct options *options)
{
    uint64_t seeds = options->seeds ? options->seeds : options->seed ? 1 : DEFAULT_SEEDS;
    uint64_t first = HNC_MAX(options->seed, 1U);
    uint64_t seed = first;
    struct result *results = NULL;
    size_t count = 0;
    size_t played = 0;
    clock_t began = clock();
    (void)printf("rule %s: %s\n", rule->name, rule->title);
    for (; played < seeds && seed - first - played < MOST_PASSED_OVER; seed++) {
        struct result result = {.draw = draw_seed(seed, rule->bonded)};
        if (!draw_passes(&result.draw, options->filters))
            continue;
        played++;
        play(&result, rule->judge, options);
        if (options->all)
            print_result(&result);
        results = sim_grow(results, count, sizeof result);
        if (result.finding.count)
            results[count++] = result;
    }
    if (!played)
        sim_die("no seed passes the filters");
    (void)printf("  seeds %ju to %ju, %zu not covered, %.2f CPU s each\n", (uintmax_t)first,
                 (uintmax_t)seed - 1, played - count,
                 (double)(clock() - began) / CLOCKS_PER_SEC / (double)played);
    bool good = !count || summarize(results, count, options);
    (void)fflush(stdout);
    free(results);
    return good;
}

static bool run_case(const struct named_case *named, struct options options)
{
    bool good = true;
    options.seed = HNC_MAX(options.seed, 1U);
    for (uint64_t i = 0; i < HNC_MAX(options.seeds, 1U); i++) {
        struct result result = {.draw = draw_seed(options.seed + i, false)};
        draw_set(&result.draw, plain_link);
        draw_set(&result.draw, named->settings);
        play(&result, named->judge, &options);
        (void)printf("%-12s ", named->name);
        finding_print(&result.finding);
        (void)fflush(stdout);
        good &= finding_holds(&result.finding);
    }
    return good;
}

static bool run_named(const char *name, const struct options *options)
{
    bool found = false;
    bool good = true;
    for (size_t i = 0; i < RULE_COUNT; i++)
        if (!name || strcmp(name, rules[i].name) == 0) {
            found = true;
            good &= run_rule(&rules[i], options);
        }
    for (const struct named_case *named = named_cases; name && named->name; named++)
        if (strcmp(name, "cases") == 0 || strcmp(name, named->name) == 0) {
            found = true;
            good &= run_case(named, *options);
        }
    if (!found)
        sim_die("there is no rule or case \"%s\"; see --help", name);
    return good;
}

static void print_help(void)
{
    (void)fputs(usage, stdout);
    (void)puts("cases:");
    for (const struct named_case *named = named_cases; named->name; named++)
        (void)printf("  %-12s %s\n", named->name, named->settings);
    (void)puts("\nsettings:");
    draw_print_help(stdout);
}

static bool starts_with(const char *word, const char *start)
{
    return strncmp(word, start, strlen(start)) == 0;
}

static uint64_t count_of(const char *word)
{
    const char *text = strchr(word, '=') + 1;
    char *end = NULL;
    uint64_t count = strtoull(text, &end, 10);
    if (!count || *end || *text == '-')
        sim_die("%s is not a whole number above 0", word);
    return count;
}

/* Returns false for the name of a rule or a case. */
static bool take_option(struct options *options, const char *word)
{
    if (strcmp(word, "-v") == 0)
        options->verbose = options->all = true;
    else if (strcmp(word, "-a") == 0)
        options->all = true;
    else if (starts_with(word, "seed="))
        options->seed = count_of(word);
    else if (starts_with(word, "seeds="))
        options->seeds = count_of(word);
    else if (starts_with(word, "min.") || starts_with(word, "max.") || starts_with(word, "only=") ||
             starts_with(word, "not="))
        APPEND(options->filters, "%s ", word);
    else if (strchr(word, '='))
        APPEND(options->settings, "%s ", word);
    else
        return false;
    return true;
}

int main(int argc, char **argv)
{
    struct options options = {0};
    int names = 0;
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0) {
            print_help();
            return 0;
        }
        if (!take_option(&options, argv[i]))
            argv[names++] = argv[i];
    }
    bool good = names || run_named(NULL, &options);
    for (int i = 0; i < names; i++)
        good &= run_named(argv[i], &options);
    return !good;
}
