/* Leaves that hold a ridge regression. Their moments are summed from the rows under each mixture,
 * since those of all cells could outgrow X. */
#ifndef MRM_LINEAR_LEAVES_H
#define MRM_LINEAR_LEAVES_H

#include "solver/program.h"

#define MRM_MAX_COVARIATES 10

/* A leaf has 1 + n_covariates coefficients: the intercept, less the y of the leaf's first row so
 * that a shift of y costs no digits, and then the slopes. */
typedef struct {
    int64_t n_covariates;
    const double *z; /* the standardised covariates, row by row */
    const double *y;
    const int32_t *env;
    const int64_t *first_row; /* by leaf, and then their number: where in the next two it starts */
    const int32_t *rows;
    const double *weight; /* the row's share of its environment's weight, times its scale */
    double penalty;       /* on each squared slope, in every risk; positive */
    double *gradients;    /* scratch of the curvature: 1 + n_covariates by environment */
} mrm_linear_leaves;

/* Write the leaf's coefficients that are best for the mixture. */
void mrm_fit_linear_leaf(const mrm_linear_leaves *leaves, int64_t leaf, const double *mixture,
                         double *coefficients);

/* Add the squared errors of the leaf's rows, without the penalty, to their environments' risks. */
void mrm_add_linear_losses(const mrm_linear_leaves *leaves, int64_t leaf,
                           const double *coefficients, double *risk);

/* Write the least and then the greatest value of each covariate among the leaf's rows. */
void mrm_measure_linear_leaf(const mrm_linear_leaves *leaves, int64_t leaf, double *limits);

/* A leaf's prediction from covariates that are held within its limits. */
static inline double mrm_predict_linear(const double *coefficients, const double *limits,
                                        const double *z, int64_t n_covariates)
{
    double sum = 0;
    for (int64_t j = 0; j < n_covariates; j++) {
        double low = limits[j], high = limits[n_covariates + j];
        double held = z[j] > low ? z[j] : low;
        sum += coefficients[1 + j] * (held < high ? held : high);
    }
    return coefficients[0] + sum;
}

/* For a program whose `details` are an mrm_linear_leaves. */
const mrm_leaf_kind *mrm_linear_kind(void);

#endif
