#include "chains/probe.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "common/cpu.h"

/* So many rows can be counted in 8 bits, and their sums fit in 16. */
#define ROWS_AT_A_TIME 252

void mrm_fill_lanes(const uint8_t *by_column, int64_t column_stride, const int32_t *feature,
                    int64_t n_rows, uint8_t *lanes)
{
    for (int64_t first = 0; first < n_rows; first += MRM_BYTE_BLOCK) {
        int64_t n = n_rows - first < MRM_BYTE_BLOCK ? n_rows - first : MRM_BYTE_BLOCK;
        for (int lane = 0; lane < MRM_LANES; lane++) {
            const uint8_t *codes = by_column + feature[lane] * column_stride + first;
            for (int64_t i = 0; i < n; i++)
                lanes[(first + i) * MRM_LANES + lane] = mrm_flip(codes[i]);
        }
    }
}

static void sum_portably(const mrm_probe *probe, const uint8_t *codes, mrm_leaf_rows rows,
                         mrm_probe_sums *sums)
{
    int8_t cut[MRM_LANES];
    for (int lane = 0; lane < MRM_LANES; lane++)
        cut[lane] = (int8_t)mrm_flip(probe->cut[lane]);
    for (int64_t first = 0; first < rows.n; first += ROWS_AT_A_TIME) {
        int16_t gradient[MRM_LANES] = {0}, curvature[MRM_LANES] = {0};
        for (int64_t i = first; i < rows.n && i < first + ROWS_AT_A_TIME; i++) {
            mrm_entry entry = rows.entries[i];
            uint8_t row[MRM_LANES];
            if (probe->group < 0)
                memset(row, mrm_flip(codes[mrm_row_of(entry)]), MRM_LANES);
            else
                memcpy(row, codes + mrm_row_of(entry) * MRM_LANES, MRM_LANES);
            int16_t g = (int16_t)mrm_gradient_of(entry), h = (int16_t)mrm_curvature_of(entry);
            for (int lane = 0; lane < MRM_LANES; lane++) {
                int16_t right = -(cut[lane] > (int8_t)(row[lane] + probe->shift[lane]));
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

typedef uint8_t bytes __attribute__((vector_size(32)));
typedef uint16_t words __attribute__((vector_size(32)));

/* What the loop over the rows is compiled for. */
typedef struct {
    int is_one_feature, has_shifts, is_even;
} probe_kind;

/* A lane's sums so far. Interleaving two rows' bytes leaves lanes 0 to 7 and 16 to 23 in the first
 * of two vectors. The gradients and curvatures have the opposite sign. */
typedef struct {
    bytes count;
    words gradient[2], curvature[2];
} running_sums;

/* Two rows at a time: one instruction multiplies their bytes by their sides, 0 or -1, and adds. */
MRM_AVX2 MRM_INLINE void add_pair(probe_kind kind, const uint8_t *codes, __m256i shift, __m256i cut,
                                  const mrm_entry *pair, int n, running_sums *own)
{
    __m256i side[2] = {_mm256_setzero_si256(), _mm256_setzero_si256()};
    for (int j = 0; j < n; j++) {
        uint64_t row = mrm_row_of(pair[j]);
        __m256i code = kind.is_one_feature
                           ? _mm256_set1_epi8((char)mrm_flip(codes[row]))
                           : _mm256_loadu_si256((const __m256i *)(codes + row * MRM_LANES));
        side[j] = _mm256_cmpgt_epi8(cut, kind.has_shifts ? _mm256_add_epi8(code, shift) : code);
    }
    own->count -= (bytes)side[0] + (bytes)side[1];
    __m256i both = n == 2 ? _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)pair))
                          : _mm256_set1_epi32((int)pair[0]);
    __m256i g = _mm256_shuffle_epi8(both, _mm256_set1_epi16(0x0602));
    __m256i h = _mm256_shuffle_epi8(both, _mm256_set1_epi16(0x0703));
    __m256i sides[] = {_mm256_unpacklo_epi8(side[0], side[1]),
                       _mm256_unpackhi_epi8(side[0], side[1])};
    for (int j = 0; j < 2; j++) {
        own->gradient[j] += (words)_mm256_maddubs_epi16(g, sides[j]);
        if (!kind.is_even)
            own->curvature[j] += (words)_mm256_maddubs_epi16(h, sides[j]);
    }
}

MRM_AVX2 MRM_INLINE void subtract_from(double *sums, words sixteen)
{
    __m128i halves[] = {_mm256_castsi256_si128((__m256i)sixteen),
                        _mm256_extracti128_si256((__m256i)sixteen, 1)};
    for (int i = 0; i < 2; i++, sums += 16) {
        __m256i wide = _mm256_cvtepi16_epi32(halves[i]);
        __m256d first = _mm256_cvtepi32_pd(_mm256_castsi256_si128(wide));
        __m256d second = _mm256_cvtepi32_pd(_mm256_extracti128_si256(wide, 1));
        _mm256_storeu_pd(sums, _mm256_loadu_pd(sums) - first);
        _mm256_storeu_pd(sums + 4, _mm256_loadu_pd(sums + 4) - second);
    }
}

MRM_AVX2 MRM_INLINE void sum_pairs(probe_kind kind, const mrm_probe *probe, const uint8_t *codes,
                                   mrm_leaf_rows rows, mrm_probe_sums *sums)
{
    const __m256i shift = _mm256_loadu_si256((const __m256i *)probe->shift);
    const __m256i zero = _mm256_setzero_si256();
    const __m256i cut = _mm256_sub_epi8(_mm256_set1_epi8((char)mrm_flip(0)),
                                        _mm256_loadu_si256((const __m256i *)probe->cut));
    const mrm_entry *entry = rows.entries;
    for (int64_t rest = rows.n; rest > 0; rest -= ROWS_AT_A_TIME) {
        running_sums own = {0};
        int64_t n = rest < ROWS_AT_A_TIME ? rest : ROWS_AT_A_TIME;
        for (const mrm_entry *end = entry + (n & ~3); entry < end; entry += 4) {
            add_pair(kind, codes, shift, cut, entry, 2, &own);
            add_pair(kind, codes, shift, cut, entry + 2, 2, &own);
        }
        if (n & 2)
            add_pair(kind, codes, shift, cut, entry, 2, &own), entry += 2;
        if (n & 1)
            add_pair(kind, codes, shift, cut, entry++, 1, &own);
        words count[] = {(words)_mm256_unpacklo_epi8((__m256i)own.count, zero),
                         (words)_mm256_unpackhi_epi8((__m256i)own.count, zero)};
        for (int j = 0; j < 2; j++) {
            subtract_from(sums->gradient + 8 * j, own.gradient[j] + count[j] * MRM_GRADIENT_BIAS);
            subtract_from(sums->curvature + 8 * j,
                          kind.is_even ? -count[j] * MRM_MOST_UNITS : own.curvature[j]);
        }
    }
}

MRM_AVX2 static void sum_with_avx2(const mrm_probe *probe, const uint8_t *codes, mrm_leaf_rows rows,
                                   mrm_probe_sums *sums)
{
    if (probe->group < 0)
        sum_pairs((probe_kind){1, 1, 0}, probe, codes, rows, sums);
    else if (probe->has_shifts && rows.is_even)
        sum_pairs((probe_kind){0, 1, 1}, probe, codes, rows, sums);
    else if (probe->has_shifts)
        sum_pairs((probe_kind){0, 1, 0}, probe, codes, rows, sums);
    else if (rows.is_even)
        sum_pairs((probe_kind){0, 0, 1}, probe, codes, rows, sums);
    else
        sum_pairs((probe_kind){0, 0, 0}, probe, codes, rows, sums);
}
#else
#define sum_with_avx2 sum_portably
#endif

void mrm_sum_probe(const mrm_probe *probe, const uint8_t *codes, mrm_leaf_rows rows,
                   mrm_probe_sums *sums)
{
    sums->n_rows += (double)rows.n;
    (mrm_has_avx2() ? sum_with_avx2 : sum_portably)(probe, codes, rows, sums);
}
