/*
 * A ratio of two TCP runs is noisy: judged once, bare TCP misses its own measure on one link in
 * seven. So a part that misses is run again with other luck, and each figure's median counts.
 */
#include "tests/sim/judging/rules.h"

#define MOST_TRIES 27
#define MOST_EVENTS 3000000 /* about 1 s of CPU, past which there are at most 9 tries */

static void take_medians(const struct finding *tries, size_t count, struct finding *pooled)
{
    for (size_t check = 0; check < pooled->count; check++) {
        struct samples values = {0};
        for (size_t i = 0; i < count; i++)
            samples_add(&values, check_value(&tries[i].checks[check]));
        pooled->checks[check].value = samples_percentile(&values, 50);
        free(values.values);
    }
}

/* Whether one figure has missed in every try; in only three, by more than they differ. */
static bool surely_misses(const struct finding *tries, size_t count)
{
    for (size_t check = 0; check < tries->count; check++) {
        double nearest = INFINITY;
        double furthest = 0;
        for (size_t i = 0; i < count; i++) {
            const struct check *of = &tries[i].checks[check];
            double gap = check_holds(of) ? 0 : fabs(check_value(of) - of->bound);
            nearest = fmin(nearest, gap);
            furthest = fmax(furthest, gap);
        }
        if (nearest > 0 && (count > 3 || 2 * nearest >= furthest))
            return true;
    }
    return false;
}

void judge_repeatedly(judge_function *part, const struct draw *draw, struct finding *finding)
{
    struct finding *tries = sim_alloc(MOST_TRIES * sizeof *tries);
    double most = draw->tries > 0 ? fmin(draw->tries, MOST_TRIES) : MOST_TRIES;
    struct draw again = *draw;
    struct finding pooled;
    uint64_t events = 0;
    size_t count = 0;
    for (size_t wanted = 1;; wanted *= 3) {
        for (; count < wanted; count++) {
            part(&again, &tries[count]);
            events += tries[count].events;
            if (!*finding->fault)
                memcpy(finding->fault, tries[count].fault, sizeof finding->fault);
            again.luck++;
            again.verbose = false;
        }
        pooled = tries[0];
        take_medians(tries, count, &pooled);
        if (finding_holds(&pooled) || 3 * (double)count > most ||
            (count >= 3 && surely_misses(tries, count)) || (count >= 9 && events > MOST_EVENTS))
            break;
    }
    for (size_t i = 0; i < pooled.count; i++)
        finding_add(finding, pooled.checks[i]);
    if (count > 1)
        finding_note(finding, "first of %zu tries: %s", count, pooled.note);
    else
        finding_note(finding, "%s", pooled.note);
    free(tries);
}
