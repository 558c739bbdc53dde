/* Growing one tree in waves: each wave judges the new leaves' cuts, and splits the best leaves.
 *
 * The grower sees the rows only through the sums that answer its requests, and through a *guide*:
 * a shard, or a sample of all rows, which shows it the size of the gradients and where to cut. */
#ifndef MRM_CHAINS_GROWER_H
#define MRM_CHAINS_GROWER_H

#include <stdint.h>

#include "chains/cuts.h"

/* The most probes that one leaf needs for all the cuts of one feature. */
#define MRM_PROBES_OF_ALL_CUTS 8

typedef struct {
    int32_t most_leaves, most_depth;
    double least_rows; /* a child has the curvature of that many of its parent's average rows */
    int32_t n_groups;  /* of lanes, that a leaf draws */
    double row_fraction;
    double wave_fraction; /* a wave splits this part of the leaves, and one at least */
    /* If a cut gains this part of all that could be gained, all cuts of its feature are tried. */
    double sharp_gain;
    double ridge;
    double usual_curvature; /* of a row */
} mrm_tree_shape;

typedef struct {
    mrm_node_sums total;
    double n_rows;
    mrm_cut best;
    int32_t depth;
    int32_t is_sharp; /* whether all cuts of the best feature were tried */
} mrm_leaf;

typedef struct {
    mrm_tree_shape shape;
    mrm_lanes lanes;
    mrm_shard *guide;
    mrm_request *request; /* with room for each leaf's probes */
    double *gains;        /* by feature; the splits' gains are added */
    uint64_t random;

    double sharp_gain; /* in the units of this tree's search */
    int8_t sign[MRM_MOST_LEAVES]; /* by split */
    mrm_leaf leaves[MRM_MOST_LEAVES];
} mrm_grower;

/* Write a tree's first request. The guide's gradients must be up to date. */
void mrm_begin_tree(mrm_grower *grower);

/* Take the answer to a search, and write the next request. The last asks about the leaves. */
void mrm_continue_tree(mrm_grower *grower, const mrm_search_sums *sums);

#endif
