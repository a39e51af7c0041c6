/*
 * How large a hybrid code can be, after Skachek, Milenkovic and Nedić. Codes have far too many
 * codewords to count, so every size here is a logarithm to the base q.
 */
#ifndef HNC_CODE_BOUNDS_H
#define HNC_CODE_BOUNDS_H

#include <stdbool.h>
#include <stddef.h>

/* Subspaces of dimension l in GF(q)^n that survive D - 1 dimension errors and d - 1 erasures. */
struct code_shape {
    double q;
    unsigned n, l, D, d;
    unsigned symbol; /* coordinates that one erasure takes: 1 in the paper, 8 on the wire */
};

/* A generation of k payloads, as bytes. Its coding vectors count in full. */
struct code_shape hnc_bounds_shape(unsigned k, unsigned r, unsigned t, size_t payload_bytes);

/* Whether such a code can have two codewords. All that follows assumes so. */
bool hnc_bounds_valid(const struct code_shape *shape);

/* The Gaussian coefficient: how many subspaces of dimension l <= n there are. */
double hnc_bounds_subspaces(double q, unsigned n, unsigned l);

/* The construction: a lifted Gabidulin code inside a Reed-Solomon code. */
double hnc_bounds_size(const struct code_shape *shape);

double hnc_bounds_singleton(const struct code_shape *shape);
double hnc_bounds_sphere_packing(const struct code_shape *shape);

static inline double bounds_rate(const struct code_shape *shape, double size)
{
    return size / ((double)shape->n * shape->l);
}

/* The subspace code of equal strength, in which each erasure costs a dimension. May be invalid. */
struct code_shape hnc_bounds_plain(const struct code_shape *shape);

/* The largest code with the same D + d. Of two that are as large, the one with the greater D. */
struct code_shape hnc_bounds_best_split(const struct code_shape *shape);

/* The paper's d_opt: where size peaks if d may be any real number. */
double hnc_bounds_d_opt(const struct code_shape *shape);

/* (n - l) / l: how many erased coordinates cost as much as one lost dimension. */
double hnc_bounds_exchange_rate(const struct code_shape *shape);

#endif
