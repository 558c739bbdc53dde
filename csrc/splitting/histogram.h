/* A node's bins for the leading columns, kept so that a child's can be had by subtraction. */
#ifndef MRM_HISTOGRAM_H
#define MRM_HISTOGRAM_H

#include "splitting/bins.h"

typedef struct {
    mrm_bin *bins; /* at the places of the codes' values; the caller's memory */
    int32_t n_columns;
    double centre; /* what y is measured from */
    mrm_totals totals;
    mrm_totals source; /* of the last ancestor that was counted; they set the rounding error */
} mrm_histogram;

/* Empty it. */
void mrm_histogram_start(mrm_histogram *histogram, const mrm_codes *codes, int32_t n_columns,
                         double centre);

/* Add rows, each weighed by env_factor[its environment]. Of the first 64 columns, those with a bit
 * in `skipped` are left out. */
void mrm_histogram_add(mrm_histogram *histogram, const mrm_codes *codes, const mrm_row *rows,
                       int64_t n, const double *env_factor, uint64_t skipped);

/* The same with no column left out, and with the bins' squares. With a `sign` of -1 in the place
 * of 1, it takes the rows out. */
void mrm_histogram_change(mrm_histogram *histogram, const mrm_codes *codes, const mrm_row *rows,
                          int64_t n, const double *env_factor, double sign);

/* Whether no row is so light that it would be lost in a subtraction. */
int mrm_histogram_is_divisible(const mrm_histogram *histogram);

/* Leave in `whole` the rows that are not in `part`, and only the columns that `part` has.
 * They must have the same centre. */
void mrm_histogram_subtract(mrm_histogram *whole, const mrm_codes *codes,
                            const mrm_histogram *part);

#endif
