#include "code/bounds.h"

#include "code/outer.h"
#include "code/row.h"
#include "util/bytes.h"

#include <math.h>

struct code_shape hnc_bounds_shape(unsigned k, unsigned r, unsigned t, size_t payload_bytes)
{
    size_t n = k + r + hnc_outer_padded(k + r, payload_bytes) + (size_t)SYMBOL_BYTES * t;
    return (struct code_shape){256, (unsigned)n, k + r, r + 1, t + 1, SYMBOL_BYTES};
}

static uint64_t erased(const struct code_shape *shape)
{
    return (uint64_t)shape->symbol * (shape->d - 1);
}

/* The paper's m: the coordinates that are left for payload. */
static unsigned payload(const struct code_shape *shape)
{
    return shape->n - shape->l - (unsigned)erased(shape);
}

bool hnc_bounds_valid(const struct code_shape *shape)
{
    return shape->q >= 2 && shape->symbol >= 1 && shape->d >= 1 && shape->D >= 1 &&
           shape->D <= shape->l && erased(shape) + shape->l + shape->D <= shape->n;
}

/* The logarithm of the product of 1 - q^-i, for i from 1 to `count`. */
static double shortfall(double q, unsigned count)
{
    double sum = 0;
    for (unsigned i = 1; i <= HNC_MIN(count, 64); i++) /* later factors round to 1 */
        sum += log1p(-pow(q, -(double)i));
    return sum / log(q);
}

double hnc_bounds_subspaces(double q, unsigned n, unsigned l)
{
    return (double)l * (n - l) + (shortfall(q, n) - shortfall(q, l) - shortfall(q, n - l));
}

double hnc_bounds_size(const struct code_shape *shape)
{
    /* The paper has l <= m. Otherwise the Gabidulin code is transposed. */
    unsigned m = payload(shape);
    return (double)HNC_MAX(m, shape->l) * (HNC_MIN(m, shape->l) - shape->D + 1);
}

double hnc_bounds_singleton(const struct code_shape *shape)
{
    unsigned punctured = shape->l + payload(shape) - shape->D + 1;
    return fmin(hnc_bounds_subspaces(shape->q, punctured, shape->l - shape->D + 1),
                hnc_bounds_subspaces(shape->q, punctured, shape->l));
}

/* How many subspaces are at distance 2i from a given one, once the erasures are cut out. */
static double shell(const struct code_shape *shape, unsigned i)
{
    return (double)i * i + hnc_bounds_subspaces(shape->q, shape->l, i) +
           hnc_bounds_subspaces(shape->q, payload(shape), i);
}

double hnc_bounds_sphere_packing(const struct code_shape *shape)
{
    unsigned radius = (shape->D - 1) / 2;
    double outermost = shell(shape, radius); /* the largest, so the sum cannot overflow */
    double sum = 0;
    for (unsigned i = 0; i <= radius; i++)
        sum += pow(shape->q, shell(shape, i) - outermost);
    double sphere = (double)(shape->l * erased(shape)) + outermost + log(sum) / log(shape->q);
    return hnc_bounds_subspaces(shape->q, shape->n, shape->l) - sphere;
}

static struct code_shape with_distance(const struct code_shape *shape, unsigned d)
{
    struct code_shape other = *shape;
    other.D = shape->D + shape->d - d;
    other.d = d;
    return other;
}

struct code_shape hnc_bounds_plain(const struct code_shape *shape)
{
    return with_distance(shape, 1);
}

struct code_shape hnc_bounds_best_split(const struct code_shape *shape)
{
    struct code_shape best = *shape;
    for (unsigned d = shape->D + shape->d - 1; d >= 1; d--) {
        struct code_shape other = with_distance(shape, d);
        if (hnc_bounds_valid(&other) && hnc_bounds_size(&other) >= hnc_bounds_size(&best))
            best = other;
    }
    return best;
}

double hnc_bounds_d_opt(const struct code_shape *shape)
{
    /* With s = D + d - 2 and x = d - 1, the size is (l - s + x)(n - l - symbol * x). */
    double s = (double)shape->D + shape->d - 2;
    return 1 + ((double)(shape->n - shape->l) / shape->symbol - (shape->l - s)) / 2;
}

double hnc_bounds_exchange_rate(const struct code_shape *shape)
{
    return (double)(shape->n - shape->l) / shape->l;
}
