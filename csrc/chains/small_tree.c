#include "chains/small_tree.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "common/cpu.h"
#include "common/prefetch.h"

#ifdef MRM_CAN_AVX2
#include <immintrin.h>
#endif

/* Vector units compare signed bytes, to which adding 128 maps the unsigned ones in order. */
#define TO_SIGNED 128
/* A tree reads more columns side by side than the processor follows by itself. */
#define ROWS_AHEAD (4 * MRM_BYTE_BLOCK)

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
            for (int line = 0; line < MRM_BYTE_BLOCK; line += 64)                                  \
                mrm_prefetch_near((const void *)((uintptr_t)column + ROWS_AHEAD + line));          \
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
        uint8_t shift = mrm_code_shift(tree->missing_left[s]);
        uint8_t cut = (uint8_t)(tree->cut[s] - shift);
        uint8_t parent = tree->leaf[s], change = (uint8_t)(parent ^ (s + 1));
        for (int i = 0; i < MRM_BYTE_BLOCK; i++)
            leaves[i] ^= -(((uint8_t)(column[i] - shift) > cut) & (leaves[i] == parent)) & change;
    }
}
#define route_avx2 route
#endif

void mrm_route_rows(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, int64_t n,
                    uint8_t *leaves)
{
    int has_avx2 = mrm_has_avx2();
    for (int64_t first = 0; first < n; first += MRM_BYTE_BLOCK)
        (has_avx2 ? route_avx2 : route)(tree, codes + first, stride, leaves + first);
}

#ifdef MRM_CAN_AVX2
/* Up to 16 values fit in two registers, so looking up eight rows' values takes no load. */
#define LEAVES_IN_REGISTERS 16

MRM_AVX2 static inline __m256 look_up(const float *own, const uint8_t *leaves)
{
    __m256i leaf = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)leaves));
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(_mm256_loadu_ps(own), leaf),
                            _mm256_permutevar8x32_ps(_mm256_loadu_ps(own + 8), leaf),
                            _mm256_castsi256_ps(_mm256_slli_epi32(leaf, 28)));
}

MRM_AVX2 static void add_few_to_floats(const float *own, const uint8_t *leaves, int64_t n,
                                       float *sums)
{
    for (int64_t i = 0; i < n; i += 8)
        _mm256_storeu_ps(sums + i, _mm256_loadu_ps(sums + i) + look_up(own, leaves + i));
}

MRM_AVX2 static void add_few_to_doubles(const float *own, const uint8_t *leaves, int64_t n,
                                        double *sums)
{
    for (int64_t i = 0; i < n; i += 8) {
        __m256 value = look_up(own, leaves + i);
        __m256d low = _mm256_cvtps_pd(_mm256_castps256_ps128(value));
        __m256d high = _mm256_cvtps_pd(_mm256_extractf128_ps(value, 1));
        _mm256_storeu_pd(sums + i, _mm256_loadu_pd(sums + i) + low);
        _mm256_storeu_pd(sums + i + 4, _mm256_loadu_pd(sums + i + 4) + high);
    }
}

#define ADD_FEW(add_few)                                                                           \
    if (n >= 8 && n_leaves <= LEAVES_IN_REGISTERS && mrm_has_avx2()) {                             \
        for (int32_t leaf = n_leaves; leaf < LEAVES_IN_REGISTERS; leaf++)                          \
            own[leaf] = 0;                                                                         \
        add_few(own, leaves, n_done = n / 8 * 8, sums);                                            \
    }
#else
#define ADD_FEW(add_few)
#endif

#define DEFINE_ADD(name, add_few, sum_type)                                                        \
    void name(const float *value, int64_t spacing, int32_t n_leaves, const uint8_t *leaves,        \
              int64_t n, sum_type *sums)                                                           \
    {                                                                                              \
        float own[MRM_MOST_LEAVES];                                                                \
        int64_t n_done = 0;                                                                        \
        for (int32_t leaf = 0; leaf < n_leaves; leaf++)                                            \
            own[leaf] = value[leaf * spacing];                                                     \
        ADD_FEW(add_few)                                                                           \
        for (int64_t i = n_done; i < n; i++)                                                       \
            sums[i] += own[leaves[i]];                                                             \
    }

DEFINE_ADD(mrm_add_to_floats, add_few_to_floats, float)
DEFINE_ADD(mrm_add_to_doubles, add_few_to_doubles, double)
