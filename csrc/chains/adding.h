/* Adding a tree's values to the rows' scores, once their leaves are known. */
#ifndef MRM_CHAINS_ADDING_H
#define MRM_CHAINS_ADDING_H

#include <stdint.h>

/* Add the value of each row's leaf to its sum. The leaves' values lie `spacing` apart. */
void mrm_add_to_floats(const float *value, int64_t spacing, int32_t n_leaves, const uint8_t *leaves,
                       int64_t n, float *sums);
void mrm_add_to_doubles(const float *value, int64_t spacing, int32_t n_leaves,
                        const uint8_t *leaves, int64_t n, double *sums);

#endif
