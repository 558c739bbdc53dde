/* CART's search and split in a node of few rows. Sorting or counting so few costs mostly branches
 * that no processor can predict. Instead each row's value is tried as the last to go left, by
 * comparing it with all the others, several at a time; or each code, if there are fewer of those. */
#ifndef MRM_FEW_ROWS_H
#define MRM_FEW_ROWS_H

#include "splitting/scan.h"

#define MRM_FEW_ROWS 32 /* a side fits the bits of one word */

/* Where a feature is read: in its codes if it has any, as those are in the cache, and else in X. */
typedef struct {
    const char *first; /* the entry of row i of X is `stride` times i bytes further */
    int64_t stride;
    const double *values; /* by code, or NULL */
    int64_t n_gaps;       /* between its codes, if it lacks no value; else MRM_FEW_ROWS */
    uint64_t bit;         /* for mrm_few.constant */
    int has_missing;
} mrm_source;

typedef struct {
    const mrm_source *sources; /* by feature */
    const int32_t *priority;   /* by feature: of cuts that tie, the lowest wins */
    int64_t min_samples_leaf;

    const mrm_row *rows;
    int64_t n_rows;
    uint64_t constant; /* the search adds the bits of the features that it finds so */
    double weight[MRM_FEW_ROWS], sum[MRM_FEW_ROWS]; /* the rows' moments; the weights sum to 1 */
    double weight_unit, noise;
    int is_uneven; /* whether some row has next to none of the weight */

    /* The best so far, if `feature` is not negative. Gains lack the factor `weight_unit`. */
    int32_t feature;
    int missing_left;
    double gain, keys[MRM_FEW_ROWS], gains[MRM_FEW_ROWS];
} mrm_few;

typedef struct {
    double gain, threshold;
    int32_t cut;
    uint32_t goes_left; /* a bit for each row */
    int saw_missing;
} mrm_few_cut;

/* Start on a node, with its rows weighed as in mrm_scan_prepare. Returns whether y varies. */
int mrm_few_begin(mrm_few *few, const mrm_row *rows, int64_t n, const double *env_factor);

/* Look at the cuts of n more features. Returns whether any of those varies. */
int mrm_few_search(mrm_few *few, const int32_t *features, int32_t n);

/* The best feature's first cut of greatest gain. */
mrm_few_cut mrm_few_finish(const mrm_few *few);

/* Bring to the front the `cut` rows with a bit in `goes_left`. Each side keeps its order. */
void mrm_few_divide(mrm_row *rows, int64_t n, int64_t cut, uint32_t goes_left);

#endif
