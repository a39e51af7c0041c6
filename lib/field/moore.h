/*
 * Moore systems over F: S_j = sum over a of X_a^[turn * j] * V_a, for unknown vectors V_a.
 *
 * The locators X_a are given one by one, and each is eliminated at once (Gabidulin's recursion).
 * So after `rank` of them, the sums from index `rank` on are what those locators cannot explain.
 */
#ifndef HNC_FIELD_MOORE_H
#define HNC_FIELD_MOORE_H

#include "field/extension.h"

struct moore_step {
    struct element locator;
    struct element inverse; /* of the locator's image Y under the earlier steps */
    struct element ratio;   /* Y^[turn] / Y */
};

struct moore {
    const struct extension *field;
    unsigned turn; /* 1, or m - 1 for the inverse of Frobenius' map */
    unsigned length, rank;
    size_t bytes;  /* of one sum */
    uint8_t *sums; /* `length` of them, for the caller to fill in */
    struct moore_step *step;
};

static inline uint8_t *moore_sum(const struct moore *system, unsigned j)
{
    return system->sums + j * system->bytes;
}

/* False if the effort ran out. */
bool hnc_moore_start(struct moore *system, const struct extension *field, unsigned turn,
                     unsigned length, size_t bytes);

/* What a locator has become in the sums that the first `steps` left: 0 if it depends on them. */
struct element hnc_moore_image(const struct moore *system, const struct element *locator,
                               unsigned steps);

/* Ignores a locator that depends on the earlier ones. False if there is no sum left for it. */
bool hnc_moore_add(struct moore *system, const struct element *locator);

/* Replaces sum a by V_a, for a below the rank. */
void hnc_moore_solve(struct moore *system);

#endif
