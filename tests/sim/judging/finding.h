/* What one seed showed: figures, each with its bound. */
#ifndef HNC_JUDGING_FINDING_H
#define HNC_JUDGING_FINDING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MAX_CHECKS 8

struct finding {
    struct check {
        const char *name;
        double value, bound;
        bool at_most;
        double floor; /* a looser bound that no seed may miss; 0: none */
    } checks[MAX_CHECKS];
    size_t count;    /* 0: the rule does not speak of this link */
    uint64_t events; /* that the simulator ran for it */
    char note[600];  /* the figures behind the checks */
    char fault[200]; /* the simulator's first */
};

void finding_add(struct finding *finding, struct check check);
void finding_at_most(struct finding *finding, const char *name, double value, double bound);
void finding_at_least(struct finding *finding, const char *name, double value, double bound);
void finding_note(struct finding *finding, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* A figure that is not a number counts as the worst, and holds no bound. */
double check_value(const struct check *check);
bool check_holds(const struct check *check);
bool finding_holds(const struct finding *finding);
bool finding_is_below_floor(const struct finding *finding);

/* The factor by which its worst figure misses. At most 1 if all hold. */
double finding_miss(const struct finding *finding);

/* On one line. */
void finding_print(const struct finding *finding);

#endif
