#include "chains/probe.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "chains/each_cpu.h"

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

/* What the loop over the rows is compiled for. */
typedef struct {
    int is_one_feature, has_shifts, is_even;
} probe_kind;

/* Define `name`, which calls a loop that is compiled for each kind of probe. */
#define FOR_EACH_KIND(name, loop)                                                                  \
    static inline void name(const mrm_probe *probe, const uint8_t *codes, mrm_leaf_rows rows,      \
                            mrm_probe_sums *sums)                                                  \
    {                                                                                              \
        if (probe->group < 0)                                                                      \
            loop((probe_kind){1, 1, 0}, probe, codes, rows, sums);                                 \
        else if (probe->has_shifts && rows.is_even)                                                \
            loop((probe_kind){0, 1, 1}, probe, codes, rows, sums);                                 \
        else if (probe->has_shifts)                                                                \
            loop((probe_kind){0, 1, 0}, probe, codes, rows, sums);                                 \
        else if (rows.is_even)                                                                     \
            loop((probe_kind){0, 0, 1}, probe, codes, rows, sums);                                 \
        else                                                                                       \
            loop((probe_kind){0, 0, 0}, probe, codes, rows, sums);                                 \
    }

MRM_INLINE void sum_singly(probe_kind kind, const mrm_probe *probe, const uint8_t *codes,
                           mrm_leaf_rows rows, mrm_probe_sums *sums)
{
    int8_t cut[MRM_LANES];
    uint8_t shift[MRM_LANES];
    memcpy(shift, probe->shift, MRM_LANES);
    for (int lane = 0; lane < MRM_LANES; lane++)
        cut[lane] = (int8_t)mrm_flip(probe->cut[lane]);
    for (int64_t first = 0; first < rows.n; first += ROWS_AT_A_TIME) {
        int16_t gradient[MRM_LANES] = {0}, curvature[MRM_LANES] = {0};
        uint8_t count[MRM_LANES] = {0};
        /* With a single bound, GCC would merge the turns of two rows and not vectorise them. */
        for (int64_t i = first; i < rows.n && i < first + ROWS_AT_A_TIME; i++) {
            mrm_entry entry = rows.entries[i];
            uint8_t row[MRM_LANES];
            if (kind.is_one_feature)
                memset(row, mrm_flip(codes[mrm_row_of(entry)]), MRM_LANES);
            else
                memcpy(row, codes + mrm_row_of(entry) * MRM_LANES, MRM_LANES);
            int16_t g = (int16_t)mrm_gradient_of(entry), h = (int16_t)mrm_curvature_of(entry);
            for (int lane = 0; lane < MRM_LANES; lane++) {
                uint8_t code = (uint8_t)(row[lane] + (kind.has_shifts ? shift[lane] : 0));
                int8_t right = (int8_t)-(cut[lane] > (int8_t)code);
                gradient[lane] += right & g;
                if (kind.is_even)
                    count[lane] -= right;
                else
                    curvature[lane] += right & h;
            }
        }
        for (int lane = 0; lane < MRM_LANES; lane++) {
            sums->gradient[lane] += gradient[lane];
            sums->curvature[lane] += kind.is_even ? MRM_MOST_UNITS * count[lane] : curvature[lane];
        }
    }
}
FOR_EACH_KIND(sum_portably, sum_singly)

#ifdef MRM_CAN_AVX2
#include <immintrin.h>

typedef uint8_t bytes __attribute__((vector_size(32)));
typedef uint16_t words __attribute__((vector_size(32)));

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
MRM_AVX2 FOR_EACH_KIND(sum_with_avx2, sum_pairs)
#endif

#ifdef MRM_CAN_AVX512
typedef int32_t totals __attribute__((vector_size(64)));

/* Each of 16 lanes has a word, which holds a byte for each of four rows. */
typedef struct {
    __m512i pick, shift, cut; /* `pick` finds those bytes in the rows */
    totals gradient, curvature;
} half_probe;

MRM_AVX512 MRM_INLINE __m512i four_times(const uint8_t *sixteen)
{
    __m512i wide = _mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)sixteen));
    return _mm512_shuffle_epi8(wide, _mm512_set4_epi32(0x0c0c0c0c, 0x08080808, 0x04040404, 0));
}

MRM_AVX512 MRM_INLINE __m512i two_rows(const uint8_t *codes, uint64_t first, uint64_t second)
{
    __m256i low = _mm256_loadu_si256((const __m256i *)(codes + first * MRM_LANES));
    __m256i high = _mm256_loadu_si256((const __m256i *)(codes + second * MRM_LANES));
    return _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

/* Up to four rows: one instruction multiplies their bytes by their sides, 0 or 1, and adds. */
MRM_AVX512 MRM_INLINE void add_four(probe_kind kind, const uint8_t *codes, const mrm_entry *four,
                                    int64_t n, half_probe *halves)
{
    uint64_t row[4];
    for (int j = 0; j < 4; j++)
        row[j] = mrm_row_of(four[j < n ? j : 0]);
    __m512i all = _mm512_broadcast_i32x4(
        n == 4 ? _mm_loadu_si128((const __m128i *)four)
               : _mm_mask_loadu_epi32(_mm_set1_epi32((int)mrm_make_entry(0, 0, 0)),
                                      (__mmask8)((1 << n) - 1), four));
    __m512i g = _mm512_sub_epi8(_mm512_shuffle_epi8(all, _mm512_set1_epi32(0x0e0a0602)),
                                _mm512_set1_epi8((char)MRM_GRADIENT_BIAS));
    __m512i h = _mm512_shuffle_epi8(all, _mm512_set1_epi32(0x0f0b0703));
    __m512i first, second;
    if (kind.is_one_feature) {
        uint32_t bytes = 0;
        for (int j = 0; j < 4; j++)
            bytes |= (uint32_t)codes[row[j]] << 8 * j;
        first = second = _mm512_sub_epi8(_mm512_set1_epi8((char)mrm_flip(0)),
                                         _mm512_set1_epi32((int)bytes));
    } else {
        first = two_rows(codes, row[0], row[1]), second = two_rows(codes, row[2], row[3]);
    }
    for (half_probe *own = halves; own < halves + 2; own++) {
        __m512i code = kind.is_one_feature ? first
                                           : _mm512_permutex2var_epi8(first, own->pick, second);
        code = kind.has_shifts ? _mm512_add_epi8(code, own->shift) : code;
        __m512i side = _mm512_maskz_mov_epi8(_mm512_cmpgt_epi8_mask(own->cut, code),
                                             _mm512_set1_epi8(1));
        own->gradient = (totals)_mm512_dpbusd_epi32((__m512i)own->gradient, side, g);
        own->curvature = (totals)_mm512_dpbusd_epi32((__m512i)own->curvature, side, h);
    }
}

MRM_AVX512 MRM_INLINE void add_sixteen(double *sums, __m512i sixteen)
{
    __m512d first = _mm512_cvtepi32_pd(_mm512_castsi512_si256(sixteen));
    __m512d second = _mm512_cvtepi32_pd(_mm512_extracti64x4_epi64(sixteen, 1));
    _mm512_storeu_pd(sums, _mm512_loadu_pd(sums) + first);
    _mm512_storeu_pd(sums + 8, _mm512_loadu_pd(sums + 8) + second);
}

MRM_AVX512 MRM_INLINE void sum_fours(probe_kind kind, const mrm_probe *probe, const uint8_t *codes,
                                     mrm_leaf_rows rows, mrm_probe_sums *sums)
{
    static const uint8_t lanes[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    half_probe halves[2];
    for (int j = 0; j < 2; j++)
        halves[j] = (half_probe){
            .pick = _mm512_add_epi8(four_times(lanes),
                                    _mm512_set1_epi32(0x60402000 + j * 0x10101010)),
            .shift = four_times(probe->shift + 16 * j),
            .cut = _mm512_sub_epi8(_mm512_set1_epi8((char)mrm_flip(0)),
                                   four_times(probe->cut + 16 * j)),
        };
    const mrm_entry *entry = rows.entries;
    for (const mrm_entry *end = entry + (rows.n & ~3); entry < end; entry += 4)
        add_four(kind, codes, entry, 4, halves);
    if (rows.n & 3)
        add_four(kind, codes, entry, rows.n & 3, halves);
    for (int j = 0; j < 2; j++) {
        add_sixteen(sums->gradient + 16 * j, (__m512i)halves[j].gradient);
        add_sixteen(sums->curvature + 16 * j, (__m512i)halves[j].curvature);
    }
}
MRM_AVX512 FOR_EACH_KIND(sum_with_avx512, sum_fours)
#endif

void mrm_sum_probe(const mrm_probe *probe, const uint8_t *codes, mrm_leaf_rows rows,
                   mrm_probe_sums *sums)
{
    sums->n_rows += (double)rows.n;
    MRM_BEST_OF(sum_portably, sum_with_avx2, sum_with_avx512)(probe, codes, rows, sums);
}
