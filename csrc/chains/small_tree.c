#include "chains/small_tree.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "common/cpu.h"

/* Vector units compare signed bytes, to which adding 128 maps the unsigned ones in order. */
#define TO_SIGNED 128

/* Write the leaf of each row of a block. A row that is in a split's leaf and above its cut moves
 * to the split's new leaf. */
#if defined(__GNUC__) && !defined(MRM_PORTABLE)
#define DEFINE_ROUTE(name, N_LANES)                                                                \
    static void name(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride,             \
                     uint8_t *leaves)                                                              \
    {                                                                                              \
        typedef uint8_t lanes __attribute__((vector_size(N_LANES), aligned(1), may_alias));        \
        typedef int8_t signed_lanes __attribute__((vector_size(N_LANES)));                         \
        lanes at[MRM_BYTE_BLOCK / N_LANES] = {{0}};                                                \
        for (int64_t s = 0; s < tree->n_splits; s++) {                                             \
            const lanes *column = (const lanes *)(codes + tree->feature[s] * stride);              \
            uint8_t offset = (uint8_t)(TO_SIGNED - mrm_code_shift(tree->missing_left[s]));         \
            uint8_t parent = tree->leaf[s], change = (uint8_t)(parent ^ (s + 1));                  \
            int8_t cut = (int8_t)(tree->cut[s] + offset);                                          \
            for (int i = 0; i < MRM_BYTE_BLOCK / N_LANES; i++)                                     \
                at[i] ^= (lanes)(((signed_lanes)(column[i] + offset) > cut) & (at[i] == parent))   \
                         & change;                                                                 \
        }                                                                                          \
        for (int i = 0; i < MRM_BYTE_BLOCK / N_LANES; i++)                                         \
            ((lanes *)leaves)[i] = at[i];                                                          \
    }

/* A macro, as a vector wider than the processor's would be compared byte by byte. */
MRM_AVX2 DEFINE_ROUTE(route_avx2, 32)
DEFINE_ROUTE(route, 16)
#else
static void route(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, uint8_t *leaves)
{
    memset(leaves, 0, MRM_BYTE_BLOCK);
    for (int64_t s = 0; s < tree->n_splits; s++) {
        const uint8_t *column = codes + tree->feature[s] * stride;
        uint8_t shift = mrm_code_shift(tree->missing_left[s]), cut = (uint8_t)(tree->cut[s] - shift);
        uint8_t parent = tree->leaf[s], change = (uint8_t)(parent ^ (s + 1));
        for (int i = 0; i < MRM_BYTE_BLOCK; i++)
            leaves[i] ^= -(((uint8_t)(column[i] - shift) > cut) & (leaves[i] == parent)) & change;
    }
}
#define route_avx2 route
#endif

void mrm_add_small_tree(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, int64_t n,
                        double *sums)
{
    double value[MRM_MOST_LEAVES];
    for (int32_t leaf = 0; leaf <= tree->n_splits; leaf++)
        value[leaf] = tree->value[leaf];
    int has_avx2 = mrm_has_avx2();
    for (int64_t first = 0; first < n; first += MRM_BYTE_BLOCK) {
        uint8_t leaves[MRM_BYTE_BLOCK];
        (has_avx2 ? route_avx2 : route)(tree, codes + first, stride, leaves);
        int64_t n_rows = n - first < MRM_BYTE_BLOCK ? n - first : MRM_BYTE_BLOCK;
        for (int64_t i = 0; i < n_rows; i++)
            sums[first + i] += value[leaves[i]];
    }
}
