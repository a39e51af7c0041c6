/*
 * If the linearised polynomial P(z) = sum of p_i * z^[i] is 0 at every value V_a, then
 * sum over i of p_i * S_(j - i)^[i] = sum over a of X_a^[j] * P(V_a) = 0. Berlekamp-Massey finds
 * the least such P, starting from the one that the deviations give. Its roots are the values, and
 * with those known, S_j^[-j] = sum over a of V_a^[-j] * X_a is a Moore system for the locators.
 */
#include "code/outer_column.h"

#include "field/basis.h"

#include <string.h>

struct polynomial {
    unsigned degree;
    struct element *term; /* zero above the degree */
};

struct search {
    const struct extension *field;
    const struct outer_column *column;
    struct polynomial now, before, spare;
    struct moore *locators;
};

static void copy(struct polynomial *to, const struct polynomial *from)
{
    to->degree = from->degree;
    memcpy(to->term, from->term, (from->degree + 1) * sizeof(*from->term));
}

/* The sum over i of p_i * z[-i * step]^[i]: P(z) for a step of 0, and a discrepancy for 1. */
static struct element apply(const struct search *search, const struct element *z, size_t step)
{
    const struct extension *field = search->field;
    struct element sum = {{0}};
    for (unsigned i = 0; i <= search->now.degree && !field->effort->status; i++) {
        struct element power = hnc_ext_frobenius(field, z - i * step, i);
        hnc_ext_mad(field, sum.at, &power, search->now.term[i].at, field->m);
    }
    return sum;
}

/* P += missed * (inverse * B)^[shift], which cancels `missed` if B gave 1 / inverse. */
static void cancel(struct search *search, const struct element *missed,
                   const struct element *inverse, unsigned shift)
{
    const struct extension *field = search->field;
    struct element factor = hnc_ext_frobenius(field, inverse, shift);
    hnc_ext_scale(field, factor.at, missed, field->m);
    for (unsigned i = 0; i <= search->before.degree && !field->effort->status; i++) {
        struct element term = hnc_ext_frobenius(field, &search->before.term[i], shift);
        hnc_ext_mad(field, search->now.term[i + shift].at, &factor, term.at, field->m);
    }
}

static bool take_deviations(struct search *search)
{
    search->now.term[0].at[0] = 1;
    for (unsigned d = 0; d < search->column->deviation_count; d++) {
        const struct element *deviation = &search->column->deviations[d];
        struct element value = apply(search, deviation, 0);
        if (hnc_ext_is_zero(search->field, &value))
            continue;
        if (!hnc_moore_add(search->locators, deviation))
            return false;
        struct element inverse = hnc_ext_inverse(search->field, &value);
        copy(&search->before, &search->now);
        cancel(search, &value, &inverse, 1);
        search->now.degree++;
    }
    return !search->field->effort->status;
}

static bool berlekamp_massey(struct search *search)
{
    unsigned known = search->now.degree;
    unsigned length = search->column->length;
    struct element inverse = {{1}}; /* of what `before` missed by, `shift` syndromes ago */
    copy(&search->before, &search->now);
    for (unsigned j = known, shift = 1; j < length; j++, shift++) {
        struct element missed = apply(search, &search->column->syndromes[j], 1);
        if (hnc_ext_is_zero(search->field, &missed))
            continue;
        unsigned degree = HNC_MAX(search->now.degree, j + 1 + known - search->now.degree);
        if (2 * degree > length + known)
            return false;
        copy(&search->spare, &search->now);
        cancel(search, &missed, &inverse, shift);
        if (degree > search->now.degree) {
            search->now.degree = degree;
            copy(&search->before, &search->spare);
            inverse = hnc_ext_inverse(search->field, &missed);
            shift = 0;
        }
    }
    return !search->field->effort->status;
}

/* P is linear over GF(256), so its roots are the dependencies between the P(x^i). */
static bool take_roots(struct search *search)
{
    struct effort *effort = search->field->effort;
    size_t m = search->field->m;
    struct basis images;
    hnc_basis_start(&images, effort, whole_vectors(2 * m), 0, m);
    uint8_t *row = hnc_effort_take(effort, m, images.length);
    for (size_t i = 0; row && i < m && !effort->status; i++, row += images.length) {
        struct element z = {{0}};
        z.at[i] = 1;
        struct element image = apply(search, &z, 0);
        memcpy(row, image.at, m);
        row[m + i] = 1;
        if (hnc_basis_add(&images, row))
            continue;
        memcpy(z.at, row + m, m);
        if (!hnc_moore_add(search->locators, &z))
            return false;
    }
    return search->locators->rank == search->now.degree;
}

bool hnc_outer_locate(const struct extension *field, const struct outer_column *column,
                      struct moore *locators)
{
    unsigned m = field->m;
    size_t terms = column->length + 1;
    struct element *memory = hnc_effort_take(field->effort, 3 * terms, sizeof(*memory));
    if (!memory || !hnc_moore_start(locators, field, m - 1, column->length, m))
        return false;
    for (unsigned j = 0; j < column->length; j++) {
        struct element sum = hnc_ext_frobenius(field, &column->syndromes[j], m - j);
        memcpy(moore_sum(locators, j), sum.at, m);
    }
    struct search search = {
        .field = field,
        .column = column,
        .now.term = memory,
        .before.term = memory + terms,
        .spare.term = memory + 2 * terms,
        .locators = locators,
    };
    if (!take_deviations(&search) || !berlekamp_massey(&search))
        return false;
    if (search.now.degree > locators->rank && !take_roots(&search))
        return false;
    hnc_moore_solve(locators);
    return !field->effort->status;
}
