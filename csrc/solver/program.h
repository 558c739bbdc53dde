/* The leaf-value program on cell statistics, and its dual function. docs/method.md has the algebra. */
#ifndef MRM_PROGRAM_H
#define MRM_PROGRAM_H

#include <math.h>
#include <stdint.h>

#include "solver/gram.h"

/* The rows of one environment in one leaf. */
typedef struct {
    double weight; /* their share of the environment's weight, times its scale; positive */
    double mean;   /* of y, from any origin that the leaf's cells share */
    int32_t env;
} mrm_cell;

typedef struct {
    int64_t first, count; /* a leaf's cells; count is positive */
} mrm_span;

typedef struct mrm_leaf_kind mrm_leaf_kind;

typedef struct {
    int64_t n_leaves;
    int32_t n_envs;
    mrm_span *leaves;
    mrm_cell *cells;
    double *constant; /* an environment's risk if every leaf sat on its cell's mean */
    double *share;    /* of the pooled risk; an environment with none takes no part */
    double rho;       /* the weight of the worst risk, below 1 */
    const mrm_leaf_kind *kind; /* NULL for constant leaves under the squared error */
    const void *details;       /* what that kind reads besides the cells */
    int64_t extra_work;        /* of one evaluation of that kind, as the poll counts it */
} mrm_program;

/* A point of the dual with the leaf values that are best there. The arrays are the caller's.
 *
 * `bound` leaves out the constants' part of the pooled term. That part moves no solution, and
 * with the negative reward it can be large enough to drown the rest. */
typedef struct {
    double *multiplier; /* lambda, on the simplex */
    double *mixture;    /* q = rho lambda + (1 - rho) share */
    double *risk;       /* by environment */
    double *value;      /* by leaf, or as the kind of leaf says */
    double *mass;       /* by leaf: its weight under the mixture */
    double bound;       /* the dual function */
    double gap;         /* objective minus dual function */
    double level;       /* the risks' mean under lambda */
    double imbalance;   /* worst risk minus the least risk that has a multiplier; 0 at the optimum */
    double magnitude;   /* of the terms in those risks: what their rounding error is relative to */
    int32_t worst;      /* the environment of greatest risk */
} mrm_point;

/* A curvature in the making, for the m environments whose `slot` is not negative. */
typedef struct {
    const int32_t *slot; /* by environment */
    int64_t m;
    double *matrix; /* m by m; a product goes to either side of the diagonal */
    int32_t *slots; /* scratch of m + 1 entries */
    double *slopes; /* the same */
    mrm_gram *gram; /* takes the products if m is small; else NULL */
} mrm_curve;

/* All that the solver asks of the leaves and their loss. */
struct mrm_leaf_kind {
    /* Set the values that are best for the point's mixture, and add their losses to its risks. */
    void (*fit)(const mrm_program *program, mrm_point *point);
    /* Add minus the derivative of those risks in the multipliers. */
    void (*curve)(const mrm_program *program, const mrm_point *point, const mrm_curve *out);
};

/* Add a positive `factor` times the outer product of the first n slopes, at their slots. */
static inline void mrm_add_products(const mrm_curve *out, int64_t n, double factor)
{
    if (out->gram) {
        double *vector = mrm_gram_next(out->gram), root = sqrt(factor);
        for (int64_t i = 0; i < n; i++)
            vector[out->slots[i]] = root * out->slopes[i];
        return;
    }
    for (int64_t i = 0; i < n; i++) {
        double *row = out->matrix + out->slots[i] * out->m, scaled = factor * out->slopes[i];
        for (int64_t j = 0; j <= i; j++)
            row[out->slots[j]] += scaled * out->slopes[j];
    }
}

/* Fill in the point from its multipliers. */
void mrm_evaluate(const mrm_program *program, mrm_point *point);

/* Minus the derivative of the risks in the multipliers, for the m environments whose `slot` is
 * not negative, as an m by m matrix. `slots` and `slopes` are scratch of m + 1 entries. */
void mrm_curvature(const mrm_program *program, const mrm_point *point, const int32_t *slot,
                   int64_t m, double *matrix, int32_t *slots, double *slopes);

#endif
