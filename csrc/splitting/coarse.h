/* The best cut of a large node, from a histogram of the bins of stretches.h. Sums over groups of
 * bins bound the gain inside each group, the bins' own sums do the same in the groups that remain,
 * and only a bin that could still hold the best cut has its rows read. */
#ifndef MRM_COARSE_H
#define MRM_COARSE_H

#include "splitting/histogram.h"
#include "splitting/stretches.h"

#define MRM_BINS_IN_GROUP 8 /* a column has whole groups, and then the bin of missing values */

/* A node and the working memory to search it. All of it is the caller's. */
typedef struct {
    const mrm_large_node *node;
    const mrm_histogram *histogram;
    const double *env_factor; /* as in the histogram */
    int64_t min_samples_leaf;
    mrm_bin *edges; /* by column, the totals up to the end of each group */
    uint32_t *ids;  /* room for one more than the node's rows */
    int64_t work;   /* searches add about how many rows of the whole orders they went through */
} mrm_coarse_search;

/* Add up the column's groups, which must come before its search. Returns a gain that is a little
 * below that of one of its cuts, or 0. */
double mrm_coarse_survey(const mrm_coarse_search *search, int32_t column);

/* In the sweep that has the missing values first or last, the first cut of greatest gain if that
 * exceeds `floor`, with the gain in *gain; otherwise 0. */
int64_t mrm_coarse_best(mrm_coarse_search *search, int32_t column, int missing_left,
                        double floor, double *gain);

/* Where a cut lies. */
typedef struct {
    mrm_border border;
    uint32_t lower, upper; /* rows of X that have the node's values on either side of it */
    int saw_missing;
} mrm_coarse_gap;

mrm_coarse_gap mrm_coarse_locate(const mrm_coarse_search *search, int32_t column, int missing_left,
                                 int64_t cut);

#endif
