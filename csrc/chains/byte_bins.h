/* A node's bins: for each feature and code, the packed sums of the node's rows that have it. */
#ifndef MRM_CHAINS_BYTE_BINS_H
#define MRM_CHAINS_BYTE_BINS_H

#include <stdint.h>

#include "chains/gradient.h"

/* The training rows' codes, kept twice: bins are filled by row, and rows divided by column. */
typedef struct {
    int64_t n_features;
    const uint8_t *by_row;
    const uint8_t *by_column;
    int64_t column_stride;
    const int64_t *first_bin; /* by feature, and then the number of all bins */
} mrm_byte_table;

void mrm_fill_byte_bins(const mrm_byte_table *table, const mrm_sums *packed, const uint32_t *rows,
                        int64_t n, mrm_sums *bins);

void mrm_subtract_byte_bins(mrm_sums *from, const mrm_sums *bins, int64_t n_bins);

#endif
