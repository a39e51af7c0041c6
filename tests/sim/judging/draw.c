#include "tests/sim/judging/draw.h"

#include "tests/sim/scenarios.h"

#include <math.h>

#define MOST_MBIT 500
#define COURSE_STEP (IMPAIR_COURSE_STEP_MS / 1000.0)

struct value {
    const char *name, *meaning;
    size_t offset;
};

#define LINK_ROW(name, meaning) {#name, meaning, offsetof(struct link, name)},
#define WORK_ROW(name, meaning) {#name, meaning, offsetof(struct draw, name)},
static const struct value link_values[] = {LINK_VALUES(LINK_ROW){0}};
static const struct value work_values[] = {WORK_VALUES(WORK_ROW){0}};

/* clang-format off */
#define KINDS(X)                                                                                   \
    X("under-256k", link->rate < 0.256)                                                            \
    X("256k-4M", link->rate >= 0.256 && link->rate < 4)                                            \
    X("4M-50M", link->rate >= 4 && link->rate < 50)                                                \
    X("over-50M", link->rate >= 50)                                                                \
    X("thin-back", link->back < link->rate / 8)                                                    \
    X("constant", link->course == CONSTANT)                                                        \
    X("steps", link->course == STEPS)                                                              \
    X("swings", link->course == SWINGS)                                                            \
    X("bursts", link->course == BURSTS)                                                            \
    X("near", link->delay < 8)                                                                     \
    X("far", link->delay >= 60)                                                                    \
    X("wander", link->wander > 0)                                                                  \
    X("reorders", link->jitter > 0)                                                                \
    X("delay-steps", link->step > 0)                                                               \
    X("shallow", link->discipline == TAIL_DROP && link->queue < 2 * link->delay)                   \
    X("deep", link->discipline == TAIL_DROP && link->queue >= 2 * link->delay)                     \
    X("codel", link->discipline == CODEL)                                                          \
    X("policer", link->discipline == POLICER)                                                      \
    X("no-loss", link->loss <= 0)                                                                  \
    X("loss", link->loss > 0 && link->burst <= 1)                                                  \
    X("loss-runs", link->loss > 0 && link->burst > 1)                                              \
    X("held-up", draw->hold > 0)
/* clang-format on */

double draw_scale(uint64_t *random, double low, double high)
{
    return exp(sim_between(random, log(low), log(high)));
}

/* 0 but for this chance. It takes two numbers either way, so that later values stay the same. */
static double draw_maybe(uint64_t *random, double chance, double low, double high)
{
    double value = draw_scale(random, low, high);
    return sim_chance(random, chance) ? value : 0;
}

/* The same, but uniform. */
static double draw_evenly(uint64_t *random, double chance, double low, double high)
{
    double value = sim_between(random, low, high);
    return sim_chance(random, chance) ? value : 0;
}

static struct link draw_link(uint64_t random)
{
    static const enum discipline disciplines[] = {TAIL_DROP, TAIL_DROP, TAIL_DROP, CODEL, POLICER};
    struct link link = {.seed = random_next(&random)};
    link.rate = draw_scale(&random, LEAST_MBIT, MOST_MBIT);
    double ratio = fmax(draw_maybe(&random, 0.6, 1, 75), 1);
    link.back = sim_chance(&random, 0.67) ? link.rate / ratio : link.rate * ratio;
    link.back = fmin(fmax(link.back, LEAST_MBIT), MOST_MBIT);
    link.course = random_below(&random, 5) % 4; /* constant twice as often as each other */
    link.pause = draw_scale(&random, 5, 100);
    link.pause_every = link.pause * draw_scale(&random, 1.2, 10);
    link.delay = draw_scale(&random, 1, 300);
    double jitter = draw_scale(&random, 0.5, fmin(fmax(link.delay, 2), 30));
    unsigned kind = random_below(&random, 4);
    link.wander = kind == 0 ? jitter / 2 : 0;
    link.jitter = kind == 1 ? jitter : 0;
    link.step = draw_evenly(&random, 0.3, 2, 20);
    link.queue = draw_scale(&random, 4, 3000);
    link.discipline = disciplines[random_below(&random, HNC_COUNT(disciplines))];
    link.loss = draw_maybe(&random, 0.5, 0.001, 0.1);
    link.burst = draw_maybe(&random, 0.5, 2, 8);
    return link;
}

struct draw draw_seed(uint64_t seed, bool bonded)
{
    uint64_t random = random_mix(~seed);
    struct draw draw = {.seed = seed};
    for (size_t i = 0; i < MAX_LINKS; i++)
        draw.links[i] = draw_link(random_next(&random));
    unsigned paths = 2 + random_below(&random, MAX_LINKS - 1);
    draw.paths = bonded ? paths : 1;
    draw.down = sim_chance(&random, 0.5);
    draw.hold = draw_evenly(&random, 0.25, 2, 30);
    draw.connections = floor(draw_scale(&random, 1, 33));
    draw.quic = sim_chance(&random, 0.3);
    draw.others = sim_chance(&random, 0.5);
    draw.call = fmin(sim_between(&random, 0.02, 0.5), 0.4);
    draw.size = floor(draw_scale(&random, 100, 1200));
    draw.marked = sim_chance(&random, 0.5);
    draw.senders = floor(draw_scale(&random, 1, 33));
    draw.rival = sim_chance(&random, 0.5);
    draw.lead = sim_between(&random, -0.25, 0.25);
    draw.clients = floor(draw_scale(&random, 2, 32));
    draw.absent = draw_maybe(&random, 0.67, 0.1, 1);
    draw.restarting = draw_maybe(&random, 0.5, 0.1, 0.5);
    draw.at_hub = sim_chance(&random, 0.5);
    return draw;
}

static const struct value *find_value(const struct value *values, const char *word)
{
    size_t length = strcspn(word, "= ");
    for (; values->name; values++)
        if (strlen(values->name) == length && strncmp(values->name, word, length) == 0)
            return values;
    return NULL;
}

static double number_of(const char *word)
{
    const char *text = word + strcspn(word, "= ");
    char *end = NULL;
    double number = *text == '=' ? strtod(text + 1, &end) : 0;
    if (!end || end == text + 1 || (*end && *end != ' ') || !isfinite(number))
        sim_die("\"%.*s\" is not NAME=NUMBER", (int)strcspn(word, " "), word);
    return number;
}

/* Where a word's value is kept, for one of the links if it is a link's. */
static double *place_of(struct draw *draw, size_t link, const char *word)
{
    const struct value *of_link = find_value(link_values, word);
    const struct value *value = of_link ? of_link : find_value(work_values, word);
    if (!value)
        sim_die("there is no setting \"%.*s\"; see --help", (int)strcspn(word, "= "), word);
    void *place = (of_link ? (char *)&draw->links[link] : (char *)draw) + value->offset;
    return place;
}

static const char *next_word(const char *text)
{
    text += strcspn(text, " ");
    return text + strspn(text, " ");
}

void draw_set(struct draw *draw, const char *settings)
{
    for (const char *word = settings + strspn(settings, " "); *word; word = next_word(word)) {
        bool numbered = word[0] >= '1' && word[0] < '1' + MAX_LINKS && word[1] == '.';
        for (size_t i = 0; i < MAX_LINKS; i++)
            if (!numbered || i == (size_t)(word[0] - '1'))
                *place_of(draw, i, numbered ? word + 2 : word) = number_of(word);
    }
    for (size_t i = 0; i < MAX_LINKS; i++)
        if (draw->links[i].rate <= 0 || draw->links[i].back <= 0 || draw->links[i].delay < 0)
            sim_die("a link needs rates above 0, and a delay of at least 0");
    if (draw->paths < 1 || draw->paths > MAX_LINKS)
        sim_die("paths takes a number from 1 to %d", MAX_LINKS);
}

const char *kind_name(size_t kind)
{
#define KIND_NAME(name, test) name,
    static const char *const names[MAX_KINDS] = {KINDS(KIND_NAME)};
    return names[kind];
}

bool draw_is_of_kind(const struct draw *draw, size_t kind)
{
    for (size_t i = 0; i < (size_t)draw->paths; i++) {
        const struct link *link = &draw->links[i];
#define KIND_TEST(name, test) test,
        const bool tests[MAX_KINDS] = {KINDS(KIND_TEST)};
        if (tests[kind])
            return true;
    }
    return false;
}

static bool is_of_named_kind(const struct draw *draw, const char *name)
{
    size_t length = strcspn(name, " ");
    for (size_t kind = 0; kind_name(kind); kind++)
        if (strlen(kind_name(kind)) == length && strncmp(kind_name(kind), name, length) == 0)
            return draw_is_of_kind(draw, kind);
    sim_die("there is no kind \"%.*s\"; see --help", (int)length, name);
}

static bool passes(struct draw draw, const char *word)
{
    if (strncmp(word, "only=", 5) == 0)
        return is_of_named_kind(&draw, word + 5);
    if (strncmp(word, "not=", 4) == 0)
        return !is_of_named_kind(&draw, word + 4);
    for (size_t i = 0; i < (size_t)draw.paths; i++) {
        double above = *place_of(&draw, i, word + 4) - number_of(word);
        if (strncmp(word, "max.", 4) == 0 ? above > 0 : above < 0)
            return false;
    }
    return true;
}

bool draw_passes(const struct draw *draw, const char *filters)
{
    for (const char *word = filters + strspn(filters, " "); *word; word = next_word(word))
        if (!passes(*draw, word))
            return false;
    return true;
}

const char *draw_describe(const struct draw *draw)
{
    static const char *const disciplines[] = {"queue", "CoDel", "policer"};
    static char text[1024];
    text[0] = 0;
    for (size_t i = 0; i < (size_t)draw->paths; i++) {
        const struct link *link = &draw->links[i];
        APPEND(text, "%.3g Mbit/s (%.3g back)", link->rate, link->back);
        if (link->course == STEPS || link->course == SWINGS)
            APPEND(text, " that %s", link->course == STEPS ? "steps" : "swings");
        if (link->course == BURSTS)
            APPEND(text, ", pauses of %.0f ms in %.0f", link->pause, link->pause_every);
        APPEND(text, ", delay %.3g ms", link->delay);
        if (link->wander > 0)
            APPEND(text, " + %.2g in order", link->wander);
        if (link->jitter > 0)
            APPEND(text, " + %.2g reordering", link->jitter);
        if (link->step > 0)
            APPEND(text, " + steps of %.2g", link->step);
        APPEND(text, ", %s %.0f ms", disciplines[(size_t)link->discipline % 3], link->queue);
        if (link->loss > 0)
            APPEND(text, ", loss %.2g%%", 100 * link->loss);
        if (link->loss > 0 && link->burst > 1)
            APPEND(text, " in runs of %.1f", link->burst);
        APPEND(text, "; ");
    }
    if (draw->hold > 0)
        APPEND(text, "hosts held up %.0f ms; ", draw->hold);
    APPEND(text, "%s", draw->down > 0 ? "down" : "up");
    return text;
}

void draw_print_help(FILE *to)
{
    for (const struct value *value = link_values; value->name; value++)
        (void)fprintf(to, "  %-12s link: %s\n", value->name, value->meaning);
    for (const struct value *value = work_values; value->name; value++)
        (void)fprintf(to, "  %-12s %s\n", value->name, value->meaning);
    (void)fputs("\nkinds:", to);
    for (size_t kind = 0; kind_name(kind); kind++)
        (void)fprintf(to, "%s%s", kind % 8 ? " " : "\n  ", kind_name(kind));
    (void)fputc('\n', to);
}

/*
 * Steps go to between a quarter of the rate and all of it, about four times in a run. Swings are
 * those of a generated cellular trace, less its outages, about 0.4 of the rate.
 */
struct impair_course *link_course(const struct link *link, bool back, double seconds)
{
    size_t count = (size_t)ceil(2 * seconds / COURSE_STEP);
    struct impair_course *course = sim_alloc(sizeof *course + (count + 1) * sizeof(double));
    uint64_t random = random_mix(link->seed + back);
    double least = fmin(LEAST_MBIT / (back ? link->back : link->rate), 1);
    double factor = 1;
    double wander = 0;
    double step_at = 0;
    course->count = count;
    for (size_t i = 0; i < count; i++) {
        if (link->course == STEPS && (double)i * COURSE_STEP >= step_at) {
            step_at += seconds * sim_between(&random, 0.15, 0.35);
            factor = draw_scale(&random, 0.25, 1);
        } else if (link->course == SWINGS) {
            wander = 0.975 * wander + sim_between(&random, -0.2, 0.2);
            factor = fmin(0.4 * exp(wander) * sim_between(&random, 0.6, 1.4), 1);
        }
        course->sums[i + 1] = course->sums[i] + fmax(factor, least);
    }
    return course;
}

double link_worst_mbit(const struct link *link, double seconds, double stretch)
{
    struct impair_course *course = link_course(link, false, seconds);
    size_t half = HNC_MAX(course->count / 2, 1U);
    size_t width = HNC_MIN(HNC_MAX((size_t)lround(stretch / COURSE_STEP), 1U), half);
    double least = INFINITY;
    for (size_t i = 0; i + width <= half; i++)
        least = fmin(least, course->sums[i + width] - course->sums[i]);
    free(course);
    return link->rate * least / (double)width;
}

double link_mean_mbit(const struct link *link, double seconds, double from)
{
    struct impair_course *course = link_course(link, false, seconds);
    size_t last = HNC_MAX(course->count / 2, 1U);
    size_t first = (size_t)((double)last * from / seconds);
    double factor = (course->sums[last] - course->sums[first]) / (double)(last - first);
    free(course);
    return link->rate * factor;
}

double link_round_trip(const struct link *link)
{
    double pause = link->course == BURSTS ? link->pause * link->pause / link->pause_every : 0;
    double ms = 2 * (link->delay + link->wander) + link->jitter + link->step + pause / 2;
    return ms / 1000 + 8e-6 * (FULL_PACKET / link->rate + 100 / link->back);
}
