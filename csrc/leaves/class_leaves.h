/* Leaves that hold class probabilities, under the log loss or the Brier score. */
#ifndef MRM_CLASS_LEAVES_H
#define MRM_CLASS_LEAVES_H

#include "solver/program.h"

/* A leaf has a slot for each class that it holds, and a slot has an entry for each environment
 * that has such rows there. The values of a point are the slots' probabilities. */
typedef struct {
    const int64_t *first_slot;  /* by leaf, and then the number of slots */
    const int64_t *first_entry; /* by slot, and then the number of entries */
    const int32_t *env;         /* by entry */
    const double *weight;       /* by entry: the rows' share of the environment's weight */
    int is_log_loss;
    int32_t *place; /* scratch of the curvature, by environment */
} mrm_class_leaves;

/* Write the leaf's probabilities that are best for the mixture, under either loss, at its slots.
 * Returns the leaf's weight under the mixture. */
double mrm_fit_class_leaf(const mrm_class_leaves *leaves, int64_t leaf, const double *mixture,
                          double *probability);

/* Add what the leaf's rows lose under these probabilities to their environments' risks. */
void mrm_add_class_losses(const mrm_class_leaves *leaves, int64_t leaf, const double *probability,
                          double *risk);

/* For a program whose `details` are an mrm_class_leaves. */
const mrm_leaf_kind *mrm_class_kind(void);

#endif
