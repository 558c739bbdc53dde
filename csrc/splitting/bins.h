/* Adding rows to bins, of which a coded column has one for each value. */
#ifndef MRM_BINS_H
#define MRM_BINS_H

#include "splitting/codes.h"

#define MRM_GROUP 6 /* columns that one pass over the rows counts */

/* The totals of some rows. They are four doubles, so that one instruction adds a row. */
typedef struct {
    mrm_moments moments;
    double n_rows;
    double squares; /* weight times the squared deviation; only coarse bins count it */
} mrm_bin;

/* The first place in `memory` from which no bin crosses a cache line. It is less than a bin on. */
static inline mrm_bin *mrm_align_bins(void *memory)
{
    return (mrm_bin *)((char *)memory + (0 - (uintptr_t)memory) % sizeof(mrm_bin));
}

/* The totals of a node, with y measured from some centre and the weights as they are. */
typedef struct {
    double weight, sum, squares;
    double least_weight; /* no row has less */
} mrm_totals;

/* How many of the columns that remain to count next: groups are few, and of a like size. */
static inline int mrm_group_size(int32_t n_columns)
{
    return n_columns <= MRM_GROUP       ? n_columns
           : n_columns <= 2 * MRM_GROUP ? n_columns / 2
                                        : MRM_GROUP;
}

/* The weighted sum of squares about the mean. */
static inline double mrm_scatter(const mrm_totals *totals)
{
    return totals->squares - totals->sum * (totals->sum / totals->weight);
}

/* Whether the totals keep their digits although they carry the rounding error of `source`,
 * which they were subtracted from or are the same as. */
int mrm_totals_are_precise(const mrm_totals *totals, const mrm_totals *source);

/* Write the moments of n rows, each weighed by env_factor[its environment], and add them up. */
void mrm_weigh(const mrm_row *rows, int64_t n, const double *env_factor, double centre,
               mrm_moments *moments, mrm_totals *totals);

/* Add n rows to the bins of up to MRM_GROUP columns. Column i's begin at starts[i].
 * MRM_ROWS_AHEAD more rows must follow them in memory. */
void mrm_fill(const mrm_codes *codes, const mrm_row *rows, const mrm_moments *moments, int64_t n,
              const int32_t *columns, int n_columns, mrm_bin *const *starts);

#endif
