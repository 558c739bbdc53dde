#include "leaves/class_leaves.h"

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

static inline double curve_factor(const mrm_class_leaves *leaves, double probability)
{
    return leaves->is_log_loss ? 1 / probability : 2;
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
        /* The slopes of two classes differ only in sign, so the rarer one stands for both. */
        double other_factor = 0;
        if (end - first == 2) {
            int64_t commoner = first + (point->value[first + 1] > point->value[first]);
            other_factor = curve_factor(leaves, point->value[commoner]);
            first += commoner == first;
            end = first + 1;
        }
        for (int64_t slot = first; slot < end; slot++) {
            double p = point->value[slot];
            double factor = (curve_factor(leaves, p) + other_factor) * program->rho / point->mass[t];
            if (out->gram) { /* as mrm_add_products would, without the list */
                double *vector = mrm_gram_next(out->gram), root = sqrt(factor);
                for (int64_t i = 0; i < program->leaves[t].count; i++)
                    vector[out->slot[cell[i].env]] = root * (-cell[i].weight * p);
                for (int64_t i = leaves->first_entry[slot]; i < leaves->first_entry[slot + 1]; i++)
                    vector[out->slot[leaves->env[i]]] += root * leaves->weight[i];
                continue;
            }
            int32_t n = 0;
            for (int64_t i = 0; i < program->leaves[t].count; i++) {
                /* One without a slot gets the spare entry, which saves a branch. */
                int32_t has_slot = out->slot[cell[i].env] >= 0;
                leaves->place[cell[i].env] = has_slot ? n : (int32_t)out->m;
                out->slots[n] = out->slot[cell[i].env];
                out->slopes[n] = -cell[i].weight * p;
                n += has_slot;
            }
            out->slopes[out->m] = 0;
            for (int64_t i = leaves->first_entry[slot]; i < leaves->first_entry[slot + 1]; i++)
                out->slopes[leaves->place[leaves->env[i]]] += leaves->weight[i];
            mrm_add_products(out, n, factor);
        }
    }
}

const mrm_leaf_kind *mrm_class_kind(void)
{
    static const mrm_leaf_kind kind = {fit, curve};
    return &kind;
}
