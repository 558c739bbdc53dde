/* Summing the gradients and curvatures in each leaf of a finished tree. */
#ifndef MRM_CHAINS_LEAF_SUMS_H
#define MRM_CHAINS_LEAF_SUMS_H

#include "chains/shard.h"

/* Add to the sums by leaf and output, given the shard's `leaves`. All training rows count, and
 * without rounding to bytes, so that a huge row leaves the others their digits. */
void mrm_sum_leaves(const mrm_shard *shard, int32_t n_leaves, double *sums);

#endif
