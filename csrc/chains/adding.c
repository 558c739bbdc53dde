#include "chains/adding.h"

#include <string.h>

#include "chains/each_cpu.h"
#include "chains/small_tree.h"

/* A tree's values are padded with zeros to a multiple of this. */
#define VALUES_AT_A_TIME 32

/* One of the two is NULL. */
typedef struct {
    float *floats;
    double *doubles;
} row_sums;

#ifdef MRM_CAN_AVX2
#include <immintrin.h>

/* Up to 16 values fit in two registers, so looking up eight rows' values takes no load. Returns
 * the number of rows that are done. */
MRM_AVX2 static int64_t add_with_avx2(const float *own, int32_t n_leaves, const uint8_t *leaves,
                                      int64_t n, row_sums sums)
{
    if (n_leaves > 16)
        return 0;
    const __m256 first = _mm256_loadu_ps(own), second = _mm256_loadu_ps(own + 8);
    for (int64_t i = 0; i + 8 <= n; i += 8) {
        __m256i leaf = _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(leaves + i)));
        __m256 value = _mm256_blendv_ps(_mm256_permutevar8x32_ps(first, leaf),
                                        _mm256_permutevar8x32_ps(second, leaf),
                                        _mm256_castsi256_ps(_mm256_slli_epi32(leaf, 28)));
        if (sums.floats) {
            _mm256_storeu_ps(sums.floats + i, _mm256_loadu_ps(sums.floats + i) + value);
            continue;
        }
        __m256d low = _mm256_cvtps_pd(_mm256_castps256_ps128(value));
        __m256d high = _mm256_cvtps_pd(_mm256_extractf128_ps(value, 1));
        _mm256_storeu_pd(sums.doubles + i, _mm256_loadu_pd(sums.doubles + i) + low);
        _mm256_storeu_pd(sums.doubles + i + 4, _mm256_loadu_pd(sums.doubles + i + 4) + high);
    }
    return n / 8 * 8;
}
#endif

#ifdef MRM_CAN_AVX512
MRM_AVX512 MRM_INLINE __m512 look_up(const float *values, __m512i leaf)
{
    return _mm512_permutex2var_ps(_mm512_loadu_ps(values), leaf, _mm512_loadu_ps(values + 16));
}

MRM_AVX512 static int64_t add_with_avx512(const float *own, int32_t n_leaves, const uint8_t *leaves,
                                          int64_t n, row_sums sums)
{
    for (int64_t i = 0; i + 16 <= n; i += 16) {
        __m512i leaf = _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)(leaves + i)));
        __m512 value = look_up(own, leaf);
        for (int32_t first = VALUES_AT_A_TIME; first < n_leaves; first += VALUES_AT_A_TIME) {
            __mmask16 is_later = _mm512_cmpge_epi32_mask(leaf, _mm512_set1_epi32(first));
            value = _mm512_mask_mov_ps(value, is_later, look_up(own + first, leaf));
        }
        if (sums.floats) {
            _mm512_storeu_ps(sums.floats + i, _mm512_loadu_ps(sums.floats + i) + value);
            continue;
        }
        __m512d low = _mm512_cvtps_pd(_mm512_castps512_ps256(value));
        __m512d high = _mm512_cvtps_pd((__m256)_mm512_extractf64x4_pd((__m512d)value, 1));
        _mm512_storeu_pd(sums.doubles + i, _mm512_loadu_pd(sums.doubles + i) + low);
        _mm512_storeu_pd(sums.doubles + i + 8, _mm512_loadu_pd(sums.doubles + i + 8) + high);
    }
    return n / 16 * 16;
}
#endif

static inline int64_t add_none(const float *own, int32_t n_leaves, const uint8_t *leaves, int64_t n,
                               row_sums sums)
{
    (void)own, (void)n_leaves, (void)leaves, (void)n, (void)sums;
    return 0;
}

MRM_INLINE void add(const float *value, int64_t spacing, int32_t n_leaves, const uint8_t *leaves,
                    int64_t n, row_sums sums)
{
    float own[MRM_MOST_LEAVES + VALUES_AT_A_TIME];
    for (int32_t leaf = 0; leaf < n_leaves; leaf++)
        own[leaf] = value[leaf * spacing];
    memset(own + n_leaves, 0, VALUES_AT_A_TIME * sizeof *own);
    int64_t i =
        MRM_BEST_OF(add_none, add_with_avx2, add_with_avx512)(own, n_leaves, leaves, n, sums);
    for (; sums.floats && i < n; i++)
        sums.floats[i] += own[leaves[i]];
    for (; sums.doubles && i < n; i++)
        sums.doubles[i] += own[leaves[i]];
}

void mrm_add_to_floats(const float *value, int64_t spacing, int32_t n_leaves, const uint8_t *leaves,
                       int64_t n, float *sums)
{
    add(value, spacing, n_leaves, leaves, n, (row_sums){sums, NULL});
}

void mrm_add_to_doubles(const float *value, int64_t spacing, int32_t n_leaves,
                        const uint8_t *leaves, int64_t n, double *sums)
{
    add(value, spacing, n_leaves, leaves, n, (row_sums){NULL, sums});
}
