#include "field/moore.h"

bool hnc_moore_start(struct moore *system, const struct extension *field, unsigned turn,
                     unsigned length, size_t bytes)
{
    *system = (struct moore){.field = field, .turn = turn, .length = length, .bytes = bytes};
    system->sums = hnc_effort_take(field->effort, length, bytes);
    system->step = hnc_effort_take(field->effort, length, sizeof(*system->step));
    return system->sums && system->step;
}

/* z -> z^[turn] + ratio * z is linear over GF(256), and its kernel is the step's own locator. */
static void advance(const struct moore *system, unsigned step, struct element *image)
{
    struct element next = hnc_ext_frobenius(system->field, image, system->turn);
    hnc_ext_mad(system->field, next.at, image, system->step[step].ratio.at, system->field->m);
    *image = next;
}

struct element hnc_moore_image(const struct moore *system, const struct element *locator,
                               unsigned steps)
{
    struct element image = *locator;
    for (unsigned a = 0; a < steps && !system->field->effort->status; a++)
        advance(system, a, &image);
    return image;
}

bool hnc_moore_add(struct moore *system, const struct element *locator)
{
    const struct extension *field = system->field;
    struct element image = hnc_moore_image(system, locator, system->rank);
    if (hnc_ext_is_zero(field, &image))
        return true;
    if (system->rank == system->length || field->effort->status)
        return false;
    struct moore_step *step = &system->step[system->rank++];
    step->locator = *locator;
    step->inverse = hnc_ext_inverse(field, &image);
    step->ratio = hnc_ext_frobenius(field, &image, system->turn);
    hnc_ext_scale(field, step->ratio.at, &step->inverse, field->m);
    for (unsigned j = system->length; j-- > system->rank && !field->effort->status;) {
        unsigned power = system->turn * (j - system->rank);
        struct element factor = hnc_ext_frobenius(field, &step->ratio, power);
        hnc_ext_mad(field, moore_sum(system, j), &factor, moore_sum(system, j - 1), system->bytes);
    }
    return true;
}

/* Sum a is now the sum over b >= a of V_b times the image of X_b after a steps: a triangle. */
void hnc_moore_solve(struct moore *system)
{
    const struct extension *field = system->field;
    for (unsigned b = system->rank; b-- > 0 && !field->effort->status;) {
        struct element image = system->step[b].locator;
        hnc_ext_scale(field, moore_sum(system, b), &system->step[b].inverse, system->bytes);
        for (unsigned a = 0; a < b && !field->effort->status; a++) {
            hnc_ext_mad(field, moore_sum(system, a), &image, moore_sum(system, b), system->bytes);
            advance(system, a, &image);
        }
    }
}
