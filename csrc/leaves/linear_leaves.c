#include "leaves/linear_leaves.h"

#include <string.h>

#include "common/prefetch.h"

/* A row's terms are 1, the covariates, and y. */
#define MAX_TERMS (MRM_MAX_COVARIATES + 2)
_Static_assert(MAX_TERMS % 2 == 0, "sum_moments adds to the moments in pairs");
/* Rows whose products are added together, which saves loads and stores of the moments. */
#define BATCH 4
/* A pivot below this part of its diagonal entry is rounding error. */
#define LEAST_PIVOT 1e-13

/* The lower triangle holds the moments, and later their factors. */
typedef double moments[MAX_TERMS][MAX_TERMS];

/* From the leaf's first row, so that what is constant in the leaf is exactly 0. */
static inline void read_terms(const mrm_linear_leaves *leaves, int64_t row, int64_t origin,
                              double *restrict terms)
{
    int64_t d = leaves->n_covariates;
    const double *z = leaves->z + row * d, *z_origin = leaves->z + origin * d;
    terms[0] = 1;
    for (int64_t j = 0; j < d; j++)
        terms[1 + j] = z[j] - z_origin[j];
    terms[1 + d] = leaves->y[row] - leaves->y[origin];
}

static void sum_moments(const mrm_linear_leaves *leaves, int64_t leaf, const double *mixture,
                        moments sums)
{
    int64_t first = leaves->first_row[leaf], end = leaves->first_row[leaf + 1];
    int64_t n_terms = leaves->n_covariates + 2;
    double terms[BATCH][MAX_TERMS] = {{0}}, weight[BATCH];
    memset(sums, 0, sizeof(moments));
    for (int64_t start = first; start < end; start += BATCH) {
        for (int k = 0; k < BATCH; k++) {
            weight[k] = 0;
            int64_t ahead = start + k + MRM_ROWS_AHEAD;
            if (ahead < end)
                mrm_prefetch(leaves->z + leaves->rows[ahead] * (n_terms - 2));
            if (start + k < end) {
                int64_t row = leaves->rows[start + k];
                weight[k] = mixture[leaves->env[row]] * leaves->weight[start + k];
                read_terms(leaves, row, leaves->rows[first], terms[k]);
            }
        }
        /* Bounds known to the compiler let it unroll the triangle into vector instructions. */
        for (int i = 0; i < MAX_TERMS && i < n_terms; i++) {
            double a = weight[0] * terms[0][i], b = weight[1] * terms[1][i];
            double c = weight[2] * terms[2][i], d = weight[3] * terms[3][i];
            for (int j = 0; j <= (i | 1); j++)
                sums[i][j] +=
                    (a * terms[0][j] + b * terms[1][j]) + (c * terms[2][j] + d * terms[3][j]);
        }
    }
}

/* Turn the penalised moments into L D L', with 1 / D on the diagonal. The row of y is carried
 * along, and becomes the right side of the triangular system for the coefficients. */
static void factorise(const mrm_linear_leaves *leaves, moments sums)
{
    int64_t n = leaves->n_covariates + 1;
    double least[MAX_TERMS], column[MAX_TERMS];
    least[0] = 1e-300;
    for (int64_t j = 1; j < n; j++) {
        double noise = LEAST_PIVOT * sums[j][j];
        least[j] = leaves->penalty > noise ? leaves->penalty : noise;
        sums[j][j] += leaves->penalty;
    }
    for (int64_t j = 0; j < n; j++) {
        double inverse = sums[j][j] = 1 / (sums[j][j] > least[j] ? sums[j][j] : least[j]);
        for (int64_t i = j + 1; i <= n; i++) {
            column[i] = sums[i][j];
            double factor = sums[i][j] *= inverse;
            for (int64_t k = j + 1; k <= i; k++)
                sums[i][k] -= factor * column[k];
        }
    }
}

void mrm_fit_linear_leaf(const mrm_linear_leaves *leaves, int64_t leaf, const double *mixture,
                         double *coefficients)
{
    int64_t d = leaves->n_covariates;
    const double *z_origin = leaves->z + leaves->rows[leaves->first_row[leaf]] * d;
    moments sums;
    sum_moments(leaves, leaf, mixture, sums);
    factorise(leaves, sums);
    double *rest = sums[d + 1];
    for (int64_t j = d; j >= 0; j--) {
        coefficients[j] = rest[j];
        for (int64_t i = 0; i < j; i++)
            rest[i] -= sums[j][i] * coefficients[j];
    }
    for (int64_t j = 0; j < d; j++)
        coefficients[0] -= coefficients[1 + j] * z_origin[j];
}

static inline double error_of(const mrm_linear_leaves *leaves, int64_t row, int64_t origin,
                              const double *coefficients)
{
    const double *z = leaves->z + row * leaves->n_covariates;
    double error = coefficients[0] - (leaves->y[row] - leaves->y[origin]);
    for (int64_t j = 0; j < leaves->n_covariates; j++)
        error += coefficients[1 + j] * z[j];
    return error;
}

void mrm_add_linear_losses(const mrm_linear_leaves *leaves, int64_t leaf,
                           const double *coefficients, double *risk)
{
    int64_t first = leaves->first_row[leaf];
    for (int64_t i = first; i < leaves->first_row[leaf + 1]; i++) {
        double error = error_of(leaves, leaves->rows[i], leaves->rows[first], coefficients);
        risk[leaves->env[leaves->rows[i]]] += leaves->weight[i] * error * error;
    }
}

void mrm_measure_linear_leaf(const mrm_linear_leaves *leaves, int64_t leaf, double *limits)
{
    int64_t d = leaves->n_covariates, first = leaves->first_row[leaf];
    double *restrict low = limits, *restrict high = limits + d;
    for (int64_t j = 0; j < d; j++)
        low[j] = high[j] = leaves->z[leaves->rows[first] * d + j];
    for (int64_t i = first + 1; i < leaves->first_row[leaf + 1]; i++) {
        const double *z = leaves->z + leaves->rows[i] * d;
        for (int64_t j = 0; j < d; j++) {
            low[j] = z[j] < low[j] ? z[j] : low[j];
            high[j] = z[j] > high[j] ? z[j] : high[j];
        }
    }
}

static void fit(const mrm_program *program, mrm_point *point)
{
    const mrm_linear_leaves *leaves = program->details;
    int64_t n = leaves->n_covariates + 1;
    double squares = 0;
    for (int64_t t = 0; t < program->n_leaves; t++) {
        double *coefficients = point->value + t * n;
        mrm_fit_linear_leaf(leaves, t, point->mixture, coefficients);
        mrm_add_linear_losses(leaves, t, coefficients, point->risk);
        for (int64_t j = 1; j < n; j++)
            squares += coefficients[j] * coefficients[j];
    }
    for (int32_t e = 0; e < program->n_envs; e++)
        point->risk[e] += leaves->penalty * squares;
}

/* Half the derivative of each environment's squared errors in the leaf's coefficients. That of the
 * penalty is the same for all, so no step along the simplex feels it. */
static void sum_gradients(const mrm_program *program, const mrm_point *point, int64_t leaf)
{
    const mrm_linear_leaves *leaves = program->details;
    const mrm_cell *cell = program->cells + program->leaves[leaf].first;
    int64_t n = leaves->n_covariates + 1, first = leaves->first_row[leaf];
    double terms[MAX_TERMS];
    for (int64_t i = 0; i < program->leaves[leaf].count; i++)
        memset(leaves->gradients + cell[i].env * n, 0, (size_t)n * sizeof(double));
    for (int64_t i = first; i < leaves->first_row[leaf + 1]; i++) {
        int64_t row = leaves->rows[i], origin = leaves->rows[first];
        double pull = leaves->weight[i] * error_of(leaves, row, origin, point->value + leaf * n);
        double *gradient = leaves->gradients + leaves->env[row] * n;
        read_terms(leaves, row, origin, terms);
        for (int64_t j = 0; j < n; j++)
            gradient[j] += pull * terms[j];
    }
}

/* With A = L D L', the products g' inverse(A) h are sums over the entries of inverse(L) g. */
static void curve(const mrm_program *program, const mrm_point *point, const mrm_curve *out)
{
    const mrm_linear_leaves *leaves = program->details;
    int64_t n = leaves->n_covariates + 1;
    moments sums;
    for (int64_t t = 0; t < program->n_leaves; t++) {
        const mrm_cell *cell = program->cells + program->leaves[t].first;
        sum_moments(leaves, t, point->mixture, sums);
        factorise(leaves, sums);
        sum_gradients(program, point, t);
        for (int64_t j = 0; j < n; j++) {
            int64_t n_moving = 0;
            for (int64_t i = 0; i < program->leaves[t].count; i++) {
                double *gradient = leaves->gradients + cell[i].env * n;
                if (out->slot[cell[i].env] < 0)
                    continue;
                for (int64_t k = 0; k < j; k++)
                    gradient[j] -= sums[j][k] * gradient[k];
                out->slots[n_moving] = out->slot[cell[i].env];
                out->slopes[n_moving++] = gradient[j];
            }
            mrm_add_products(out, n_moving, 2 * program->rho * sums[j][j]);
        }
    }
}

const mrm_leaf_kind *mrm_linear_kind(void)
{
    static const mrm_leaf_kind kind = {fit, curve};
    return &kind;
}
