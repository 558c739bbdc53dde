#include "chains/byte_bins.h"

#include <string.h>

#include "common/cpu.h"
#include "common/prefetch.h"

/* So many features' bins stay in the first cache while rows are added to them. */
#define MOST_WIDTH 12
/* So many rows stay in the second while the next features read them again. */
#define ROWS_AT_A_TIME 2048
/* A table of up to this many bytes is in the cache already. */
#define CACHED_BYTES (1 << 19)
#define ROWS_AHEAD 24

/* Compiled for each width, so that the loop over the features is unrolled. */
MRM_INLINE void fill_features(const mrm_byte_table *table, const mrm_sums *packed,
                              const uint32_t *rows, int64_t n, int64_t n_prefetched, mrm_sums *bins,
                              int64_t first, int width)
{
    const uint8_t *codes = table->by_row + first;
    int64_t row_size = table->n_features;
    mrm_sums *own[MOST_WIDTH];
    for (int j = 0; j < width; j++)
        own[j] = bins + table->first_bin[first + j];
    for (int64_t i = 0; i < n; i++) {
        if (i < n_prefetched) {
            const uint8_t *ahead = table->by_row + rows[i + ROWS_AHEAD] * row_size;
            mrm_prefetch_near(ahead);
            mrm_prefetch_near(ahead + row_size - 1);
            mrm_prefetch_near(packed + rows[i + ROWS_AHEAD]);
        }
        const uint8_t *row = codes + rows[i] * row_size;
        mrm_sums sums = packed[rows[i]];
        for (int j = 0; j < width; j++)
            own[j][row[j]] += sums;
    }
}

#define FILL_WIDTH(width)                                                                          \
    case width:                                                                                    \
        fill_features(table, packed, rows + start, n_block, n_prefetched, bins, first, width);     \
        break

void mrm_fill_byte_bins(const mrm_byte_table *table, const mrm_sums *packed, const uint32_t *rows,
                        int64_t n, mrm_sums *bins)
{
    int64_t n_features = table->n_features, n_passes = (n_features + MOST_WIDTH - 1) / MOST_WIDTH;
    int is_cached = table->column_stride * (n_features + (int64_t)sizeof *packed) <= CACHED_BYTES;
    memset(bins, 0, (size_t)table->first_bin[n_features] * sizeof *bins);
    for (int64_t start = 0; start < n; start += ROWS_AT_A_TIME) {
        int64_t n_block = n - start < ROWS_AT_A_TIME ? n - start : ROWS_AT_A_TIME;
        for (int64_t pass = 0; pass < n_passes; pass++) {
            int64_t first = pass * n_features / n_passes;
            int64_t n_prefetched = is_cached || pass > 0 ? 0 : n - start - ROWS_AHEAD;
            switch ((pass + 1) * n_features / n_passes - first) {
                FILL_WIDTH(1);
                FILL_WIDTH(2);
                FILL_WIDTH(3);
                FILL_WIDTH(4);
                FILL_WIDTH(5);
                FILL_WIDTH(6);
                FILL_WIDTH(7);
                FILL_WIDTH(8);
                FILL_WIDTH(9);
                FILL_WIDTH(10);
                FILL_WIDTH(11);
                FILL_WIDTH(MOST_WIDTH);
            }
        }
    }
}

MRM_INLINE void subtract(mrm_sums *restrict from, const mrm_sums *restrict bins, int64_t n_bins)
{
    for (int64_t i = 0; i < n_bins; i++)
        from[i] -= bins[i];
}

MRM_AVX2 static void subtract_avx2(mrm_sums *from, const mrm_sums *bins, int64_t n_bins)
{
    subtract(from, bins, n_bins);
}

void mrm_subtract_byte_bins(mrm_sums *from, const mrm_sums *bins, int64_t n_bins)
{
    if (mrm_has_avx2())
        subtract_avx2(from, bins, n_bins);
    else
        subtract(from, bins, n_bins);
}
