/* Radix sorting: of a whole feature once per forest, and of ranks inside a node. */
#ifndef MRM_SORT_H
#define MRM_SORT_H

#include <stdint.h>

/* What one pass over a sorted feature tells. */
typedef struct {
    uint32_t n_missing;   /* rows that hold NaN */
    uint32_t longest_tie; /* most rows that share a value, NaN counting as one value */
    uint32_t n_values;    /* distinct ones, NaN counting as one */
} mrm_column_summary;

/* Turn the sizes of n buckets into where each starts. */
static inline void mrm_count_to_start(uint32_t *counters, int64_t n)
{
    uint32_t total = 0;
    for (int64_t i = 0; i < n; i++) {
        uint32_t count = counters[i];
        counters[i] = total;
        total += count;
    }
}

/* Stable sort of items by their upper 32 bits. Returns the buffer that holds the result. */
uint64_t *mrm_sort_items(uint64_t *items, uint64_t *spare, int64_t n);

/* Sort the n doubles at column + i * stride (in bytes), NaN last, equal values by row.
 * `out` gets the rows in order, or with `as_ranks` each row's dense rank.
 * `scratch` has room for 3n words. */
mrm_column_summary mrm_sort_column(const char *column, int64_t stride, int64_t n, int as_ranks,
                                   uint32_t *out, uint64_t *scratch);

#endif
