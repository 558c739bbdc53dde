#include "chains/small_tree.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "chains/each_cpu.h"
#include "common/prefetch.h"

#ifdef MRM_CAN_AVX2
#include <immintrin.h>
#endif

/* Vector units compare signed bytes, to which adding 128 maps the unsigned ones in order. */
#define TO_SIGNED 128
/* A tree reads more columns side by side than the processor follows by itself. */
#define ROWS_AHEAD (4 * MRM_BYTE_BLOCK)

/* A row that is in a split's leaf and above its cut moves to the split's new leaf. */
#if defined(__GNUC__) && !defined(MRM_PORTABLE)
#define DEFINE_ROUTE(name, N_LANES)                                                                \
    static void name(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, int64_t n,  \
                     uint8_t *leaves)                                                              \
    {                                                                                              \
        typedef uint8_t lanes __attribute__((vector_size(N_LANES), aligned(1), may_alias));        \
        typedef int8_t signed_lanes __attribute__((vector_size(N_LANES)));                         \
        for (int64_t first = 0; first < n; first += MRM_BYTE_BLOCK) {                              \
            lanes at[MRM_BYTE_BLOCK / N_LANES] = {{0}};                                            \
            for (int64_t s = 0; s < tree->n_splits; s++) {                                         \
                const lanes *column = (const lanes *)(codes + tree->feature[s] * stride + first);  \
                for (int line = 0; line < MRM_BYTE_BLOCK; line += 64)                              \
                    mrm_prefetch_near((const void *)((uintptr_t)column + ROWS_AHEAD + line));      \
                uint8_t offset = (uint8_t)(TO_SIGNED - mrm_code_shift(tree->missing_left[s]));     \
                uint8_t parent = tree->leaf[s], change = (uint8_t)(parent ^ (s + 1));              \
                int8_t cut = (int8_t)(tree->cut[s] + offset);                                      \
                for (int i = 0; i < MRM_BYTE_BLOCK / N_LANES; i++) {                               \
                    signed_lanes is_above = (signed_lanes)(column[i] + offset) > cut;              \
                    at[i] ^= (lanes)(is_above & (at[i] == parent)) & change;                       \
                }                                                                                  \
            }                                                                                      \
            for (int i = 0; i < MRM_BYTE_BLOCK / N_LANES; i++)                                     \
                ((lanes *)(leaves + first))[i] = at[i];                                            \
        }                                                                                          \
    }

/* A macro, as a vector wider than the processor's would be compared byte by byte. */
DEFINE_ROUTE(route, 16)
#ifdef MRM_CAN_AVX2
MRM_AVX2 DEFINE_ROUTE(route_with_avx2, 32)
#endif
#else
static void route(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, int64_t n,
                  uint8_t *leaves)
{
    for (; n > 0; n -= MRM_BYTE_BLOCK, codes += MRM_BYTE_BLOCK, leaves += MRM_BYTE_BLOCK) {
        memset(leaves, 0, MRM_BYTE_BLOCK);
        for (int64_t s = 0; s < tree->n_splits; s++) {
            const uint8_t *column = codes + tree->feature[s] * stride;
            uint8_t shift = mrm_code_shift(tree->missing_left[s]);
            uint8_t cut = (uint8_t)(tree->cut[s] - shift);
            uint8_t parent = tree->leaf[s], change = (uint8_t)(parent ^ (s + 1));
            for (int i = 0; i < MRM_BYTE_BLOCK; i++) {
                int is_above = (uint8_t)(column[i] - shift) > cut;
                leaves[i] ^= -(is_above & (leaves[i] == parent)) & change;
            }
        }
    }
}
#endif

#ifdef MRM_CAN_AVX512
#define MOST_VECTORS 8 /* of 64 rows each, which share the cost of reading a split */

MRM_AVX512 MRM_INLINE void route_vectors(const mrm_small_tree *tree, const uint8_t *codes,
                                         int64_t stride, int n_vectors, uint8_t *leaves)
{
    __m512i at[MOST_VECTORS] = {{0}}, child = _mm512_setzero_si512();
    for (int64_t s = 0; s < tree->n_splits; s++) {
        const uint8_t *column = codes + tree->feature[s] * stride;
        __m512i shift = _mm512_set1_epi8((char)mrm_code_shift(tree->missing_left[s]));
        __m512i cut = _mm512_sub_epi8(_mm512_set1_epi8((char)tree->cut[s]), shift);
        __m512i parent = _mm512_set1_epi8((char)tree->leaf[s]);
        child = _mm512_add_epi8(child, _mm512_set1_epi8(1));
        for (int i = 0; i < n_vectors; i++) {
            mrm_prefetch_near((const void *)((uintptr_t)column + 64 * (n_vectors + i)));
            __m512i code = _mm512_sub_epi8(_mm512_loadu_si512(column + 64 * i), shift);
            __mmask64 is_in = _mm512_cmpeq_epi8_mask(at[i], parent);
            __mmask64 moves = _mm512_mask_cmpgt_epu8_mask(is_in, code, cut);
            at[i] = _mm512_mask_mov_epi8(at[i], moves, child);
        }
    }
    for (int i = 0; i < n_vectors; i++)
        _mm512_storeu_si512(leaves + 64 * i, at[i]);
}

MRM_AVX512 static void route_with_avx512(const mrm_small_tree *tree, const uint8_t *codes,
                                         int64_t stride, int64_t n, uint8_t *leaves)
{
    int64_t first = 0;
    for (; first + 64 * MOST_VECTORS <= n; first += 64 * MOST_VECTORS)
        route_vectors(tree, codes + first, stride, MOST_VECTORS, leaves + first);
    for (; first < n; first += MRM_BYTE_BLOCK)
        route_vectors(tree, codes + first, stride, MRM_BYTE_BLOCK / 64, leaves + first);
}
#endif

void mrm_route_rows(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, int64_t n,
                    uint8_t *leaves)
{
    MRM_BEST_OF(route, route_with_avx2, route_with_avx512)(tree, codes, stride, n, leaves);
}
