#include "class_leaves.h"

#include <math.h>

double mrm_fit_class_leaf(const mrm_class_leaves *leaves, int64_t leaf, const double *mixture,
                          double *probability)
{
    int64_t first = leaves->first_slot[leaf], end = leaves->first_slot[leaf + 1];
    double mass = 0;
    for (int64_t slot = first; slot < end; slot++) {
        double sum = 0;
        for (int64_t i = leaves->first_entry[slot]; i < leaves->first_entry[slot + 1]; i++)
            sum += mixture[leaves->env[i]] * leaves->weight[i];
        mass += probability[slot] = sum;
    }
    for (int64_t slot = first; slot < end; slot++)
        probability[slot] = mass > 0 ? probability[slot] / mass : 1.0 / (double)(end - first);
    return mass;
}

void mrm_add_class_losses(const mrm_class_leaves *leaves, int64_t leaf, const double *probability,
                          double *risk)
{
    int64_t first = leaves->first_slot[leaf], end = leaves->first_slot[leaf + 1];
    if (end - first == 1)
        return;
    double squares = 0;
    for (int64_t slot = first; slot < end; slot++)
        squares += probability[slot] * probability[slot];
    for (int64_t slot = first; slot < end; slot++) {
        double p = probability[slot];
        double loss = leaves->is_log_loss ? -log(p) : (1 - p) * (1 - p) + (squares - p * p);
        for (int64_t i = leaves->first_entry[slot]; i < leaves->first_entry[slot + 1]; i++)
            risk[leaves->env[i]] += leaves->weight[i] * loss;
    }
}

static void fit(const mrm_program *program, mrm_point *point)
{
    for (int64_t t = 0; t < program->n_leaves; t++) {
        point->mass[t] = mrm_fit_class_leaf(program->details, t, point->mixture, point->value);
        mrm_add_class_losses(program->details, t, point->value, point->risk);
    }
}

/* For each slot, an environment's slope is its weight there less what the leaf's probability
 * would give it. */
static void curve(const mrm_program *program, const mrm_point *point, const mrm_curve *out)
{
    const mrm_class_leaves *leaves = program->details;
    for (int64_t t = 0; t < program->n_leaves; t++) {
        int64_t first = leaves->first_slot[t], end = leaves->first_slot[t + 1];
        const mrm_cell *cell = program->cells + program->leaves[t].first;
        if (end - first == 1)
            continue;
        for (int64_t slot = first; slot < end; slot++) {
            double p = point->value[slot];
            int32_t n = 0;
            for (int64_t i = 0; i < program->leaves[t].count; i++) {
                if (out->slot[cell[i].env] < 0)
                    continue;
                leaves->place[cell[i].env] = n;
                out->slots[n] = out->slot[cell[i].env];
                out->slopes[n++] = -cell[i].weight * p;
            }
            for (int64_t i = leaves->first_entry[slot]; i < leaves->first_entry[slot + 1]; i++)
                if (out->slot[leaves->env[i]] >= 0)
                    out->slopes[leaves->place[leaves->env[i]]] += leaves->weight[i];
            double factor = leaves->is_log_loss ? 1 / p : 2;
            mrm_add_products(out, n, factor * program->rho / point->mass[t]);
        }
    }
}

const mrm_leaf_kind *mrm_class_kind(void)
{
    static const mrm_leaf_kind kind = {fit, curve};
    return &kind;
}
