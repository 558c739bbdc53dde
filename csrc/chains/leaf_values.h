/* From the sums of a finished tree's leaves to their values. */
#ifndef MRM_CHAINS_LEAF_VALUES_H
#define MRM_CHAINS_LEAF_VALUES_H

#include <stdint.h>

#include "chains/small_tree.h"

typedef struct {
    double ridge;         /* added to a leaf's curvature */
    double learning_rate; /* a leaf's value is this part of its step, */
    double most_step;     /* once that is held to this size */
    /* Whether the step is the logarithm of 1 plus Newton's. Under a log link that is the exact
     * best value, which Newton's step would overshoot by far. */
    int32_t is_multiplicative;
} mrm_leaf_rule;

/* `sums` has a gradient and a curvature by leaf and output, and is overwritten. `sign` says for
 * each split whether the values must rise (1) or fall (-1) across it; with several outputs none
 * may. Writes the values, and each leaf's share of the curvature. */
void mrm_set_leaf_values(const mrm_leaf_rule *rule, const mrm_small_tree *tree, const int8_t *sign,
                         int32_t n_outputs, double *sums, float *value, float *share);

#endif
