/* What the grower of a tree asks of every shard of the rows, and the sums that they answer with.
 *
 * The grower sees only the total of the shards' answers, so the same code serves one thread, many
 * threads and many machines. A search's sums are whole numbers, which add up alike in any order. */
#ifndef MRM_CHAINS_REQUEST_H
#define MRM_CHAINS_REQUEST_H

#include <stdint.h>

#include "chains/small_tree.h"

/* A row's codes are stored in groups of this many lanes, each of which holds a feature. */
#define MRM_LANES 32

/* One candidate cut in each lane, to be judged on the rows of one leaf. */
typedef struct {
    int32_t leaf;
    int32_t group;   /* of lanes; or -1 if all lanes hold the one `feature` */
    int32_t feature;
    int32_t has_shifts;
    uint8_t shift[MRM_LANES]; /* as `mrm_code_shift` gives it */
    uint8_t cut[MRM_LANES];   /* less the shift */
} mrm_probe;

/* How the search turns a row's gradient and curvature into a byte each. */
typedef struct {
    float most_curvature; /* a row with more is scaled down to it; 0 for no limit */
    float per_gradient, per_curvature;
} mrm_rounding;

typedef enum {
    MRM_FIRST_SEARCH, /* the shard draws and rounds its rows before it answers */
    MRM_SEARCH,
    MRM_SUM_LEAVES,
} mrm_step;

typedef struct {
    uint64_t seed; /* of the tree */
    int32_t step;
    float row_fraction; /* that the search draws */
    mrm_rounding rounding;
    int32_t n_splits, n_probes;
    int32_t feature[MRM_MOST_LEAVES];
    uint8_t leaf[MRM_MOST_LEAVES], cut[MRM_MOST_LEAVES], missing_left[MRM_MOST_LEAVES];
    mrm_probe probes[];
} mrm_request;

static inline mrm_small_tree mrm_tree_of(const mrm_request *request)
{
    return (mrm_small_tree){request->n_splits, request->leaf, request->feature, request->cut,
                            request->missing_left};
}

/* The answer to a search is these totals, which only the first search fills, and then the sums of
 * each probe. The answer about the leaves is a gradient and a curvature by leaf and output. */
typedef struct {
    double gradient, curvature, squared_gradient;
} mrm_totals;

typedef struct {
    double n_rows;
    double gradient[MRM_LANES], curvature[MRM_LANES]; /* of the rows that go right */
} mrm_probe_sums;

typedef struct {
    mrm_totals totals;
    mrm_probe_sums probes[];
} mrm_search_sums;

static inline int64_t mrm_count_sums(const mrm_request *request, int32_t n_outputs)
{
    if (request->step == MRM_SUM_LEAVES)
        return 2 * (int64_t)(request->n_splits + 1) * n_outputs;
    return (sizeof(mrm_totals) + request->n_probes * sizeof(mrm_probe_sums)) / sizeof(double);
}

#endif
