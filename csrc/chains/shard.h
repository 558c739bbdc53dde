/* One shard of the rows, as one chain sees it while a tree grows. It knows no loss: the caller
 * fills in the gradients and curvatures. */
#ifndef MRM_CHAINS_SHARD_H
#define MRM_CHAINS_SHARD_H

#include <stdint.h>

#include "chains/sparse_lanes.h"

typedef struct {
    int32_t begin, end;
} mrm_span;

typedef struct {
    uint64_t number; /* the shard's own, so that each draws other rows */
    int64_t n_rows;
    mrm_span training[2]; /* the rows before and after the chain's held-out fold */
    int32_t n_outputs;
    const uint8_t *by_column; /* a feature's codes are `column_stride` apart from the next's */
    int64_t column_stride;
    const uint8_t *by_lane; /* of shape (n_groups, n_rows, MRM_LANES), and flipped */
    const mrm_sparse_group *groups;
    const uint16_t *odd_rows;
    /* Each of shape (n_outputs, n_rows): */
    float *score, *gradient, *curvature;

    /* Room for n_rows each; `leaves` is padded to whole blocks. */
    float *mixed_gradient, *mixed_curvature; /* needed with several outputs, or a limit */
    mrm_entry *entries[2];
    uint8_t *leaves;
    mrm_entry *by_row; /* all 0 between requests; needed if some group is sparse */

    /* The state of the search. A leaf's rows are a span of one of the two arrays of entries. */
    const float *search_gradient, *search_curvature;
    mrm_totals totals;
    int32_t is_even; /* as in `mrm_leaf_rows` */
    int32_t n_divided;
    mrm_span span[MRM_MOST_LEAVES];
    uint8_t side[MRM_MOST_LEAVES];
} mrm_shard;

/* Give each row the one gradient and curvature that the request's tree is searched by. Several
 * outputs are added with random signs. Rows above the request's most curvature are scaled down. */
void mrm_mix_outputs(mrm_shard *shard, const mrm_request *request);

/* The largest size of those gradients, and the largest curvature. */
void mrm_find_largest(const mrm_shard *shard, float *gradient, float *curvature);

/* Draw the rows of the search, and round their gradients and curvatures with dithering. */
void mrm_draw_entries(mrm_shard *shard, const mrm_request *request);

/* Apply those of the request's splits that are new to the drawn rows. */
void mrm_divide_entries(mrm_shard *shard, const mrm_request *request);

/* Add the shard's answer to the sums. A first search needs the entries to be drawn. */
void mrm_answer(mrm_shard *shard, const mrm_request *request, double *sums);

/* Find every row's leaf, as answering about the leaves does too. */
void mrm_find_leaves(mrm_shard *shard, const mrm_request *request);

/* Add a tree to all rows' scores, given its values by leaf and output. */
void mrm_add_values(mrm_shard *shard, const float *value, int32_t n_leaves);

#endif
