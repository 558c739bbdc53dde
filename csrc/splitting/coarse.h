/* The scan of a large node. Reading all its rows in each feature's order would wait for memory. So
 * it keeps a histogram of coarse bins, each a stretch of a feature's order, and a stretch is scanned
 * only if it could hold the best cut. */
#ifndef MRM_COARSE_H
#define MRM_COARSE_H

#include "splitting/histogram.h"

#define MRM_MAX_COARSE_BINS 1024 /* of one column */

/* As mrm_scan_best, given a histogram of the scan's rows under the same weights. Each column has
 * n_bins bins, and its codes must never fall along the sweep's order. */
int64_t mrm_coarse_best(const mrm_histogram *histogram, int32_t column, int32_t n_bins,
                        const mrm_scan *scan, const mrm_sweep *sweep, double floor, double *gain);

#endif
