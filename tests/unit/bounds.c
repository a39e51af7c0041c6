/* The bounds, against exact counts and the worked numbers of the paper. */
#include "code/bounds.h"
#include "tests/unit/plain_rows.h"

#include <math.h>

#define assert_near(a, b) assert_true(fabs((a) - (b)) < 1e-9)

static const double fields[] = {2, 5, 7, 11, 13, 16, 256};

static struct code_shape shape_of(double q, unsigned n, unsigned l, unsigned D, unsigned d)
{
    return (struct code_shape){q, n, l, D, d, 1};
}

static double log_of(double q, double count)
{
    return log(count) / log(q);
}

/* The Gaussian coefficient itself, by Pascal's rule. */
static double count_subspaces(double q, unsigned n, unsigned l)
{
    double line[32] = {1};
    for (unsigned size = 1; size <= n; size++)
        for (unsigned i = size; i > 0; i--)
            line[i] = line[i - 1] + pow(q, i) * line[i];
    return line[l];
}

static void each_shape(unsigned longest, void (*check)(const struct code_shape *))
{
    unsigned checked = 0;
    for (size_t f = 0; f < HNC_COUNT(fields); f++)
        for (unsigned n = 2; n <= longest; n++)
            for (unsigned i = 0; i < n * n * n; i++) {
                struct code_shape shape =
                    shape_of(fields[f], n, 1 + i % n, 1 + i / n % n, 1 + i / n / n);
                if (hnc_bounds_valid(&shape)) {
                    check(&shape);
                    checked++;
                }
            }
    assert_true(checked > 1000);
}

static void subspaces_are_counted(void **state)
{
    (void)state;
    assert_near(hnc_bounds_subspaces(2, 4, 2), log2(35));
    assert_near(hnc_bounds_subspaces(2, 6, 3), log2(1395));
    for (size_t f = 0; f < HNC_COUNT(fields); f++)
        for (unsigned n = 0; n <= 16; n++)
            for (unsigned l = 0; l <= n; l++)
                assert_near(hnc_bounds_subspaces(fields[f], n, l),
                            log_of(fields[f], count_subspaces(fields[f], n, l)));
}

/* In both examples the hybrid code has D = 1 and takes every subspace, so it meets the bound. */
static void the_example_of_length_6(void **state)
{
    (void)state;
    for (size_t f = 1; f < HNC_COUNT(fields); f++) {
        double q = fields[f];
        struct code_shape hybrid = shape_of(q, 6, 3, 1, 3);
        struct code_shape plain = hnc_bounds_plain(&hybrid);
        assert_int_equal(2 * plain.D, 6);
        assert_near(hnc_bounds_size(&plain), 3);
        assert_near(hnc_bounds_subspaces(q, 4, 3), log_of(q, (pow(q, 4) - 1) / (q - 1)));
        assert_near(hnc_bounds_singleton(&hybrid), hnc_bounds_subspaces(q, 4, 3));
        assert_true(hnc_bounds_singleton(&hybrid) > 3);
    }
}

static void the_example_of_length_12(void **state)
{
    (void)state;
    for (size_t f = 3; f < HNC_COUNT(fields); f++) {
        double q = fields[f];
        struct code_shape hybrid = shape_of(q, 12, 4, 1, 3);
        struct code_shape plain = hnc_bounds_plain(&hybrid);
        double count = 1;
        for (int i = 0; i < 4; i++)
            count *= (pow(q, 10 - i) - 1) / (pow(q, 4 - i) - 1);
        assert_int_equal(2 * plain.D, 6);
        assert_near(hnc_bounds_size(&plain), 16);
        assert_true(hnc_bounds_singleton(&plain) < 16 + log_of(q, 4));
        assert_near(hnc_bounds_singleton(&hybrid), log_of(q, count));
        assert_true(hnc_bounds_singleton(&hybrid) > 24);
        assert_near(hnc_bounds_size(&hybrid), 24);
        assert_near(hnc_bounds_exchange_rate(&hybrid), 2);
    }
}

static void check_formulas(const struct code_shape *s)
{
    double q = s->q;
    unsigned punctured = s->n - s->d - s->D + 2;
    double singleton =
        fmin(count_subspaces(q, punctured, s->l - s->D + 1), count_subspaces(q, punctured, s->l));
    double sphere = 0;
    for (unsigned i = 0; 2 * i < s->D; i++)
        sphere += pow(q, s->l * (s->d - 1) + i * i) * count_subspaces(q, s->l, i) *
                  count_subspaces(q, s->n - (s->d - 1) - s->l, i);
    assert_near(hnc_bounds_singleton(s), log_of(q, singleton));
    assert_near(hnc_bounds_sphere_packing(s), log_of(q, count_subspaces(q, s->n, s->l) / sphere));
}

static void both_bounds_follow_their_formulas(void **state)
{
    (void)state;
    each_shape(12, check_formulas);
}

static void check_optimal(const struct code_shape *shape)
{
    double size = hnc_bounds_size(shape);
    assert_true(size < hnc_bounds_singleton(shape));
    assert_true(size > hnc_bounds_singleton(shape) - log_of(shape->q, 4));
    assert_true(size < hnc_bounds_sphere_packing(shape));
    if (2 * shape->l + shape->d - 1 <= shape->n)
        assert_near(size, (shape->n - shape->l - shape->d + 1) * (shape->l - shape->D + 1));
}

static void the_code_is_within_4_times_the_singleton_bound(void **state)
{
    (void)state;
    each_shape(20, check_optimal);
}

static void check_split(const struct code_shape *shape)
{
    unsigned strength = shape->D + shape->d - 1; /* the paper's D with a tilde */
    struct code_shape best = hnc_bounds_best_split(shape);
    double d_opt = hnc_bounds_d_opt(shape);
    assert_near(d_opt, (shape->n + strength + 1) / 2.0 - shape->l);
    assert_int_equal(best.D + best.d - 1, strength);
    assert_true(hnc_bounds_size(&best) >= hnc_bounds_size(shape));
    if (shape->n >= 2 * shape->l + strength - 1) {
        assert_true(d_opt >= strength);
        assert_int_equal(best.d, strength);
    }
}

static void d_opt_is_the_best_split(void **state)
{
    (void)state;
    each_shape(20, check_split);
}

/*
 * Where d_opt leaves some strength to D, it makes m less than l. The size that the paper maximises
 * then no longer holds, and passes the Singleton bound. The true size is level from m = l on.
 */
static void d_opt_overshoots_on_short_rows(void **state)
{
    (void)state;
    struct code_shape shape = shape_of(256, 22, 10, 3, 5);
    assert_near(hnc_bounds_d_opt(&shape), 5);
    assert_true((10 - 3 + 1) * (22 - 10 - 5 + 1) > hnc_bounds_singleton(&shape));
    assert_near(hnc_bounds_size(&shape), 60);
    struct code_shape best = hnc_bounds_best_split(&shape);
    assert_int_equal(best.d, 3);
    assert_near(hnc_bounds_size(&best), 60);
}

static void a_generation_has_the_shape_of_its_rows(void **state)
{
    (void)state;
    struct code_shape shape = hnc_bounds_shape(32, 2, 2, 1200);
    assert_int_equal(shape.n, 34 + 1224 + 16);
    assert_near(hnc_bounds_size(&shape), 32 * 1224);
    assert_true(hnc_bounds_singleton(&shape) - 32 * 1224 < 0.001);
    struct code_shape plain = hnc_bounds_plain(&shape);
    assert_near(hnc_bounds_size(&plain), 30 * 1240);
    assert_int_equal(hnc_bounds_best_split(&shape).d, 5);

    /* With many short rows, a dimension is the cheaper of the two. */
    shape = hnc_bounds_shape(200, 2, 2, 255);
    assert_true(hnc_bounds_d_opt(&shape) < 1);
    assert_int_equal(hnc_bounds_best_split(&shape).d, 1);
}

static void impossible_shapes_are_refused(void **state)
{
    (void)state;
    static const struct code_shape shapes[] = {
        {1, 6, 3, 1, 1, 1}, {2, 6, 3, 4, 1, 1}, {2, 6, 3, 0, 1, 1},          {2, 6, 3, 1, 0, 1},
        {2, 6, 3, 1, 4, 1}, {2, 6, 6, 1, 1, 1}, {2, 6, 3, 1, UINT32_MAX, 8},
    };
    for (size_t i = 0; i < HNC_COUNT(shapes); i++)
        assert_false(hnc_bounds_valid(&shapes[i]));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(subspaces_are_counted),
        cmocka_unit_test(the_example_of_length_6),
        cmocka_unit_test(the_example_of_length_12),
        cmocka_unit_test(both_bounds_follow_their_formulas),
        cmocka_unit_test(the_code_is_within_4_times_the_singleton_bound),
        cmocka_unit_test(d_opt_is_the_best_split),
        cmocka_unit_test(d_opt_overshoots_on_short_rows),
        cmocka_unit_test(a_generation_has_the_shape_of_its_rows),
        cmocka_unit_test(impossible_shapes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
