/* Growing one of a chain's trees: always the leaf whose best split gains most. */
#ifndef MRM_CHAINS_LEAFWISE_H
#define MRM_CHAINS_LEAFWISE_H

#include <stdint.h>

#include "chains/byte_bins.h"
#include "chains/small_tree.h"

typedef struct {
    int32_t most_leaves;
    double least_rows; /* a child has the curvature of that many of its parent's average rows */
    int32_t n_drawn_features; /* by each node */
    int32_t most_cuts;        /* of a feature that a node tries; 0 for all */
    double ridge;
    double step;        /* a leaf's value is this part of its Newton step, */
    double most_newton; /* once that is held to this size */
} mrm_tree_shape;

typedef struct {
    uint32_t *rows, *spare_rows; /* one entry more than the rows that the chain trains on */
    mrm_sums *bins;              /* a set for each leaf */
    int32_t *features;           /* all, in any order; it is shuffled */
    uint64_t random;
} mrm_workspace;

/* Put each of the n rows in the workspace with that chance, in 256ths. Returns how many. */
int64_t mrm_draw_rows(mrm_workspace *space, const uint32_t *rows, int64_t n, uint32_t chance);

/* Grow a tree on the first n rows of the workspace, which are reordered. Write each leaf's share of
 * those rows' curvature, and add each split's gain to that of its feature. */
void mrm_grow_small_tree(const mrm_byte_table *table, const mrm_sums *packed, mrm_units units,
                         const mrm_tree_shape *shape, mrm_workspace *space, int64_t n,
                         mrm_small_tree *tree, float *shares, double *gains);

#endif
