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

void mrm_gram_flush(mrm_gram *gram)
{
    if (mrm_has_avx2())
        multiply_avx2(gram);
    else
        multiply(gram);
    memset(gram->batch, 0, (size_t)(gram->next - gram->batch) * sizeof(double));
    gram->next = gram->batch;
}
