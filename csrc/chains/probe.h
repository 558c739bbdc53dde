/* Summing a leaf's rows on the right of 32 cuts at once. Most of a fit's time is spent here. */
#ifndef MRM_CHAINS_PROBE_H
#define MRM_CHAINS_PROBE_H

#include <stdint.h>

#include "chains/entries.h"
#include "chains/request.h"

/* A lane holds 127 less the code, as a signed byte. One comparison then tells the side of a cut,
 * and can read its row straight from memory. Applied twice, this gives the code again. */
static inline uint8_t mrm_flip(uint8_t code) { return (uint8_t)(127 - code); }

/* Fill one group of lanes, of shape (n_rows, MRM_LANES), with the codes of these features. */
void mrm_fill_lanes(const uint8_t *by_column, int64_t column_stride, const int32_t *feature,
                    int64_t n_rows, uint8_t *lanes);

/* The rows of one leaf. */
typedef struct {
    const mrm_entry *entries;
    int64_t n;
    int32_t is_even; /* whether each has the most curvature, so that they need only be counted */
} mrm_leaf_rows;

/* Add to the probe's sums. `codes` are the lanes of its group, or the column of its feature. */
void mrm_sum_probe(const mrm_probe *probe, const uint8_t *codes, mrm_leaf_rows rows,
                   mrm_probe_sums *sums);

#endif
