#include "chains/probe.h"

#include <string.h>

#include "common/cpu.h"

/* The sums of so many rows fit in 16 bits. */
#define ROWS_AT_A_TIME 256

static void sum_portably(const mrm_probe *probe, const uint8_t *codes, const mrm_entry *entries,
                         int64_t n, mrm_probe_sums *sums)
{
    for (int64_t first = 0; first < n; first += ROWS_AT_A_TIME) {
        int16_t gradient[MRM_LANES] = {0}, curvature[MRM_LANES] = {0};
        for (int64_t i = first; i < n && i < first + ROWS_AT_A_TIME; i++) {
            uint8_t row[MRM_LANES];
            if (probe->group < 0)
                memset(row, codes[mrm_row_of(entries[i])], MRM_LANES);
            else
                memcpy(row, codes + mrm_row_of(entries[i]) * MRM_LANES, MRM_LANES);
            int16_t g = (int16_t)mrm_gradient_of(entries[i]);
            int16_t h = (int16_t)mrm_curvature_of(entries[i]);
            for (int lane = 0; lane < MRM_LANES; lane++) {
                int16_t right = -((uint8_t)(row[lane] - probe->shift[lane]) > probe->cut[lane]);
                gradient[lane] += right & g;
                curvature[lane] += right & h;
            }
        }
        for (int lane = 0; lane < MRM_LANES; lane++)
            sums->gradient[lane] += gradient[lane], sums->curvature[lane] += curvature[lane];
    }
}

#ifdef MRM_CAN_AVX2
#include <immintrin.h>

/* Interleaving two rows' bytes leaves lanes 0 to 7 and 16 to 23 in the low vector. */
MRM_AVX2 MRM_INLINE void add_lanes(__m256i low, __m256i high, double *sums)
{
    __m128i eights[] = {_mm256_castsi256_si128(low), _mm256_castsi256_si128(high),
                        _mm256_extracti128_si256(low, 1), _mm256_extracti128_si256(high, 1)};
    for (int i = 0; i < 4; i++, sums += 8) {
        __m256i wide = _mm256_cvtepi16_epi32(eights[i]);
        __m256d first = _mm256_cvtepi32_pd(_mm256_castsi256_si128(wide));
        __m256d second = _mm256_cvtepi32_pd(_mm256_extracti128_si256(wide, 1));
        _mm256_storeu_pd(sums, _mm256_loadu_pd(sums) + first);
        _mm256_storeu_pd(sums + 4, _mm256_loadu_pd(sums + 4) + second);
    }
}

/* Two rows at a time: one instruction multiplies their sides, 0 or 1, by their bytes and adds. */
MRM_AVX2 MRM_INLINE void sum_pairs(const mrm_probe *probe, const uint8_t *codes,
                                   const mrm_entry *entries, int64_t n, mrm_probe_sums *sums,
                                   int is_one_feature, int has_shifts)
{
    const __m256i shift = _mm256_loadu_si256((const __m256i *)probe->shift);
    const __m256i cut = _mm256_loadu_si256((const __m256i *)probe->cut), one = _mm256_set1_epi8(1);
    const __m256i of_gradients = _mm256_set1_epi16(0x0602);
    const __m256i of_curvatures = _mm256_set1_epi16(0x0703);
    for (int64_t first = 0; first < n; first += ROWS_AT_A_TIME) {
        __m256i g_low = _mm256_setzero_si256(), g_high = g_low, h_low = g_low, h_high = g_low;
        int64_t end = n < first + ROWS_AT_A_TIME ? n : first + ROWS_AT_A_TIME;

#define ADD_PAIR(pair)                                                                             \
    do {                                                                                           \
        __m256i sides[2];                                                                          \
        for (int j = 0; j < 2; j++) {                                                              \
            uint64_t row = mrm_row_of((pair)[j]);                                                  \
            __m256i code = is_one_feature                                                          \
                               ? _mm256_set1_epi8((char)codes[row])                                \
                               : _mm256_loadu_si256((const __m256i *)(codes + row * MRM_LANES));   \
            code = has_shifts ? _mm256_sub_epi8(code, shift) : code;                               \
            sides[j] = _mm256_min_epu8(_mm256_subs_epu8(code, cut), one);                          \
        }                                                                                          \
        __m256i both = _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)(pair)));          \
        __m256i g = _mm256_shuffle_epi8(both, of_gradients);                                       \
        __m256i h = _mm256_shuffle_epi8(both, of_curvatures);                                      \
        __m256i low = _mm256_unpacklo_epi8(sides[0], sides[1]);                                    \
        __m256i high = _mm256_unpackhi_epi8(sides[0], sides[1]);                                   \
        g_low = _mm256_add_epi16(g_low, _mm256_maddubs_epi16(low, g));                             \
        g_high = _mm256_add_epi16(g_high, _mm256_maddubs_epi16(high, g));                          \
        h_low = _mm256_add_epi16(h_low, _mm256_maddubs_epi16(low, h));                             \
        h_high = _mm256_add_epi16(h_high, _mm256_maddubs_epi16(high, h));                          \
    } while (0)

        int64_t i = first;
        for (; i + 1 < end; i += 2)
            ADD_PAIR(entries + i);
        if (i < end) {
            const mrm_entry last[2] = {entries[i], 0};
            ADD_PAIR(last);
        }
        add_lanes(g_low, g_high, sums->gradient);
        add_lanes(h_low, h_high, sums->curvature);
    }
}

MRM_AVX2 static void sum_with_avx2(const mrm_probe *probe, const uint8_t *codes,
                                   const mrm_entry *entries, int64_t n, mrm_probe_sums *sums)
{
    if (probe->group < 0)
        sum_pairs(probe, codes, entries, n, sums, 1, 1);
    else if (probe->has_shifts)
        sum_pairs(probe, codes, entries, n, sums, 0, 1);
    else
        sum_pairs(probe, codes, entries, n, sums, 0, 0);
}
#else
#define sum_with_avx2 sum_portably
#endif

void mrm_sum_probe(const mrm_probe *probe, const uint8_t *codes, const mrm_entry *entries,
                   int64_t n, mrm_probe_sums *sums)
{
    sums->n_rows += (double)n;
    (mrm_has_avx2() ? sum_with_avx2 : sum_portably)(probe, codes, entries, n, sums);
}
