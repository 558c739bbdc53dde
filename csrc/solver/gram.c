#include "solver/gram.h"

#include <string.h>

#include "common/quad.h"

void mrm_gram_start(mrm_gram *gram, double *matrix, int64_t m, int64_t n_vectors)
{
    int64_t room = n_vectors < MRM_GRAM_BATCH ? n_vectors : MRM_GRAM_BATCH;
    gram->matrix = matrix;
    gram->m = m;
    gram->stride = 4 + (m + 3) / 4 * 4;
    gram->next = gram->batch;
    gram->end = gram->batch + room * gram->stride;
    memset(gram->batch, 0, (size_t)(room * gram->stride) * sizeof(double));
}

/* Four by four entries at a time, so that their sums stay in registers. */
MRM_INLINE void multiply(const mrm_gram *gram)
{
    int64_t m = gram->m;
    for (int64_t i = 0; i < m; i += 4)
        for (int64_t j = 0; j <= i; j += 4) {
            double tile[4][4] = {{0}};
            for (const double *vector = gram->batch; vector < gram->next; vector += gram->stride)
                for (int a = 0; a < 4; a++)
                    quad_add_times(tile[a], vector + 4 + j, vector[4 + i + a]);
            for (int a = 0; a < 4 && i + a < m; a++)
                for (int b = 0; b < 4 && j + b <= i + a; b++)
                    gram->matrix[(i + a) * m + j + b] += tile[a][b];
        }
}

MRM_AVX2 static void multiply_avx2(const mrm_gram *gram) { multiply(gram); }

#ifdef MRM_CAN_AVX512
#include <immintrin.h>

/* The same sums, four by eight at a time. */
MRM_AVX512 static void multiply_avx512(const mrm_gram *gram)
{
    int64_t m = gram->m;
    for (int64_t i = 0; i < m; i += 4)
        for (int64_t j = 0; j <= i; j += 8) {
            __m512d tile[4] = {{0}};
            for (const double *vector = gram->batch; vector < gram->next; vector += gram->stride) {
                __m512d part = _mm512_maskz_loadu_pd(j < i ? 255 : 15, vector + 4 + j);
                for (int a = 0; a < 4; a++)
                    tile[a] += part * vector[4 + i + a];
            }
            for (int a = 0; a < 4 && i + a < m; a++) {
                double *row = gram->matrix + (i + a) * m + j;
                __mmask8 is_low = (__mmask8)((UINT64_C(2) << (i + a - j)) - 1);
                _mm512_mask_storeu_pd(row, is_low, _mm512_maskz_loadu_pd(is_low, row) + tile[a]);
            }
        }
}
#endif

static void multiply_widest(const mrm_gram *gram)
{
#ifdef MRM_CAN_AVX512
    if (mrm_has_avx512()) {
        multiply_avx512(gram);
        return;
    }
#endif
    if (mrm_has_avx2())
        multiply_avx2(gram);
    else
        multiply(gram);
}

void mrm_gram_flush(mrm_gram *gram)
{
    multiply_widest(gram);
    memset(gram->batch, 0, (size_t)(gram->next - gram->batch) * sizeof(double));
    gram->next = gram->batch;
}
