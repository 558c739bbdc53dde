/* A chain sees each feature as a byte: 0 for a missing value, and 1 to 255 for its bins. */
#ifndef MRM_CHAINS_BYTE_CODES_H
#define MRM_CHAINS_BYTE_CODES_H

#include <stdint.h>

#define MRM_BYTE_CODES 256

/* Trees are applied to this many rows at once, so a column of codes is padded to a multiple. */
#define MRM_BYTE_BLOCK 128

/* Give each of n values, which lie `stride` bytes apart, 1 more than the number of edges below it.
 * There are at most 255 edges; they rise, and the last, which closes the last bin, is not read. */
void mrm_encode_bytes(const char *values, int64_t stride, int64_t n, const double *edges,
                      int32_t n_edges, uint8_t *codes);

#endif
