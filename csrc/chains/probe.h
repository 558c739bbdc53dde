/* Summing a leaf's rows on the right of 32 cuts at once. Most of a fit's time is spent here. */
#ifndef MRM_CHAINS_PROBE_H
#define MRM_CHAINS_PROBE_H

#include <stdint.h>

#include "chains/request.h"

/* A row in the search: its index in the low half, then its gradient from -127 to 127, and its
 * curvature from 0 to 127, in a byte each. */
typedef uint32_t mrm_entry;

#define MRM_MOST_SHARD_ROWS 65536
#define MRM_MOST_UNITS 127

static inline uint32_t mrm_row_of(mrm_entry entry) { return entry & 0xffff; }
static inline int32_t mrm_gradient_of(mrm_entry entry) { return (int8_t)(entry >> 16); }
static inline int32_t mrm_curvature_of(mrm_entry entry) { return (int32_t)(entry >> 24); }

/* Add to the probe's sums. `codes` are the rows of its group, or the column of its feature. */
void mrm_sum_probe(const mrm_probe *probe, const uint8_t *codes, const mrm_entry *entries,
                   int64_t n, mrm_probe_sums *sums);

#endif
