#include "chains/leaf_sums.h"

#include <string.h>

#include "chains/each_cpu.h"

/* Neighbouring rows add to different copies of a leaf's sums, and so do not wait for each other. */
#define N_COPIES 4
#define PAIRED_ROWS 64 /* a multiple of that */

MRM_INLINE void add_row(float *restrict sums, const float *restrict row, int width)
{
#ifdef __GNUC__
    typedef float two __attribute__((vector_size(8), aligned(4), may_alias));
    typedef float four __attribute__((vector_size(16), aligned(4), may_alias));
    if (width == 2)
        *(two *)sums += *(const two *)row;
    else
        *(four *)sums += *(const four *)row;
#else
    for (int j = 0; j < width; j++)
        sums[j] += row[j];
#endif
}

/* The gradients and curvatures of one or two outputs are first put side by side, so that a single
 * instruction adds all of a row's. */
MRM_INLINE void sum_outputs(const mrm_shard *shard, int32_t n_leaves, int32_t output, int n_outputs,
                            double *sums)
{
    const int width = 2 * n_outputs;
    float own[MRM_MOST_LEAVES * N_COPIES * 4], rows[PAIRED_ROWS * 4];
    memset(own, 0, (size_t)n_leaves * N_COPIES * width * sizeof *own);
    for (const mrm_span *span = shard->training; span < shard->training + 2; span++)
        for (int64_t first = span->begin; first < span->end; first += PAIRED_ROWS) {
            int64_t n = span->end - first < PAIRED_ROWS ? span->end - first : PAIRED_ROWS, i;
            const float *g = shard->gradient + output * shard->n_rows + first;
            const float *h = shard->curvature + output * shard->n_rows + first;
            const uint8_t *leaves = shard->leaves + first;
            for (i = 0; i < n; i++)
                for (int k = 0; k < n_outputs; k++) {
                    rows[i * width + 2 * k] = g[k * shard->n_rows + i];
                    rows[i * width + 2 * k + 1] = h[k * shard->n_rows + i];
                }
            for (i = 0; i + N_COPIES <= n; i += N_COPIES)
                for (int64_t copy = 0; copy < N_COPIES; copy++)
                    add_row(own + ((int64_t)leaves[i + copy] * N_COPIES + copy) * width,
                            rows + (i + copy) * width, width);
            for (; i < n; i++)
                add_row(own + leaves[i] * N_COPIES * width, rows + i * width, width);
        }
    for (int64_t leaf = 0; leaf < n_leaves; leaf++)
        for (int j = 0; j < width; j++) {
            double total = 0;
            for (int copy = 0; copy < N_COPIES; copy++)
                total += own[(leaf * N_COPIES + copy) * width + j];
            sums[2 * (leaf * shard->n_outputs + output) + j] += total;
        }
}

MRM_INLINE void mrm_sum_leaves_body(const mrm_shard *shard, int32_t n_leaves, double *sums)
{
    for (int32_t output = 0; output + 1 < shard->n_outputs; output += 2)
        sum_outputs(shard, n_leaves, output, 2, sums);
    if (shard->n_outputs % 2)
        sum_outputs(shard, n_leaves, shard->n_outputs - 1, 1, sums);
}
MRM_FOR_EACH_CPU(, mrm_sum_leaves, (const mrm_shard *shard, int32_t n_leaves, double *sums),
                 (shard, n_leaves, sums))
