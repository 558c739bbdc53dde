#include "chains/byte_codes.h"

#include "common/key.h"

#define LANES 8 /* searches whose loads overlap */

void mrm_encode_bytes(const char *values, int64_t stride, int64_t n, const double *edges,
                      int32_t n_edges, uint8_t *codes)
{
    /* Padded to a power of two, so that a search needs no branch. */
    uint64_t padded[MRM_BYTE_CODES];
    int64_t size = 1;
    while (size < n_edges)
        size *= 2;
    for (int32_t i = 0; i < size; i++)
        padded[i] = i < n_edges - 1 ? mrm_key(edges[i]) : UINT64_MAX;

    for (int64_t first = 0; first < n; first += LANES) {
        uint64_t key[LANES];
        int64_t below[LANES] = {0}, n_lanes = n - first < LANES ? n - first : LANES;
        for (int64_t lane = 0; lane < LANES; lane++) {
            int64_t row = lane < n_lanes ? first + lane : first;
            key[lane] = mrm_key(*(const double *)(values + row * stride));
        }
        for (int64_t step = size / 2; step > 0; step /= 2)
            for (int64_t lane = 0; lane < LANES; lane++)
                below[lane] += step & -(int64_t)(padded[below[lane] + step - 1] < key[lane]);
        for (int64_t lane = 0; lane < n_lanes; lane++)
            codes[first + lane] = key[lane] == MRM_MISSING_KEY ? 0 : (uint8_t)(below[lane] + 1);
    }
}
