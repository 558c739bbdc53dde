#include "solver/program.h"

#include <math.h>
#include <string.h>

/* A leaf's vector is sparse if its length exceeds the first of these, and the second for each cell. */
#define DENSE_LENGTH 8
#define LENGTH_PER_CELL 4

static void summarise(const mrm_program *program, mrm_point *point)
{
    double *risk = point->risk;
    double worst = -INFINITY, least = INFINITY, size_of_worst = 0;
    point->bound = point->level = point->magnitude = point->gap = 0;
    point->worst = 0;
    for (int32_t e = 0; e < program->n_envs; e++) {
        if (!(program->share[e] > 0))
            continue;
        double size = risk[e] + fabs(program->constant[e]), lambda = point->multiplier[e];
        point->bound += point->mixture[e] * risk[e] + program->rho * lambda * program->constant[e];
        risk[e] += program->constant[e];
        if (risk[e] > worst) {
            worst = risk[e];
            point->worst = e;
            size_of_worst = size;
        }
        if (lambda > 0) {
            point->level += lambda * risk[e];
            least = risk[e] < least ? risk[e] : least;
            point->magnitude = size > point->magnitude ? size : point->magnitude;
        }
    }
    if (size_of_worst > point->magnitude)
        point->magnitude = size_of_worst;
    point->imbalance = worst - least;
    for (int32_t e = 0; e < program->n_envs; e++)
        point->gap += program->rho * point->multiplier[e] * (worst - risk[e]);
}

static void fit_constants(const mrm_program *program, mrm_point *point)
{
    double *mixture = point->mixture, *risk = point->risk;
    for (int64_t t = 0; t < program->n_leaves; t++) {
        const mrm_cell *first = program->cells + program->leaves[t].first;
        const mrm_cell *end = first + program->leaves[t].count;
        double mass = 0, sum = 0;
        for (const mrm_cell *cell = first; cell < end; cell++) {
            double weight = mixture[cell->env] * cell->weight;
            mass += weight;
            sum += weight * cell->mean;
        }
        double value = sum / mass;
        for (const mrm_cell *cell = first; cell < end; cell++)
            risk[cell->env] += cell->weight * (value - cell->mean) * (value - cell->mean);
        point->value[t] = value;
        point->mass[t] = mass;
    }
}

static void curve_constants(const mrm_program *program, const mrm_point *point, const mrm_curve *out)
{
    mrm_curve direct = *out; /* for a leaf whose vector would be nearly all zeros */
    direct.gram = NULL;
    for (int64_t t = 0; t < program->n_leaves; t++) {
        const mrm_cell *cell = program->cells + program->leaves[t].first;
        int64_t n = 0, n_cells = program->leaves[t].count;
        double factor = 2 * program->rho / point->mass[t], value = point->value[t];
        if (out->gram && out->m <= DENSE_LENGTH + LENGTH_PER_CELL * n_cells) {
            /* As mrm_add_products would, without the list. */
            double *vector = mrm_gram_next(out->gram), root = sqrt(factor);
            for (int64_t i = 0; i < n_cells; i++)
                vector[out->slot[cell[i].env]] = root * (cell[i].weight * (value - cell[i].mean));
            continue;
        }
        for (int64_t i = 0; i < n_cells; i++) {
            out->slots[n] = out->slot[cell[i].env];
            out->slopes[n] = cell[i].weight * (value - cell[i].mean);
            n += out->slots[n] >= 0;
        }
        mrm_add_products(&direct, n, factor);
    }
}

void mrm_evaluate(const mrm_program *program, mrm_point *point)
{
    double *mixture = point->mixture, *risk = point->risk, rho = program->rho;
    for (int32_t e = 0; e < program->n_envs; e++) {
        mixture[e] = rho * point->multiplier[e] + (1 - rho) * program->share[e];
        risk[e] = 0;
    }
    (program->kind ? program->kind->fit : fit_constants)(program, point);
    summarise(program, point);
}

void mrm_curvature(const mrm_program *program, const mrm_point *point, const int32_t *slot,
                   int64_t m, double *matrix, int32_t *slots, double *slopes)
{
    memset(matrix, 0, (size_t)(m * m) * sizeof *matrix);
    mrm_gram gram;
    mrm_curve out = {slot, m, matrix, slots, slopes, m <= MRM_GRAM_MAX_LENGTH ? &gram : NULL};
    if (out.gram)
        mrm_gram_start(&gram, matrix, m, program->n_leaves + 1);
    (program->kind ? program->kind->curve : curve_constants)(program, point, &out);
    if (out.gram)
        mrm_gram_flush(&gram);
    /* Each product went to one side of the diagonal or the other. */
    for (int64_t i = 0; i < m; i++)
        for (int64_t j = 0; j < i; j++)
            matrix[i * m + j] = matrix[j * m + i] = matrix[i * m + j] + matrix[j * m + i];
}
