#include "chains/gradients.h"

#include <math.h>
#include <string.h>

#include "chains/each_cpu.h"
#include "chains/floats.h"

/* A quantile's residuals count as at least this part of the mean loss. */
#define LEAST_RESIDUAL 0.5f

#define DEFINE_KERNEL(name)                                                                        \
    MRM_FOR_EACH_CPU(static, name, (const mrm_loss_rows *rows, float parameter, float size),       \
                     (rows, parameter, size))

/* A loss with one output: `formula` sets g and h from y, s (the score), `parameter` and `size`. */
#define DEFINE_LOSS(name, formula)                                                                 \
    MRM_INLINE void name##_body(const mrm_loss_rows *rows, float parameter, float size)            \
    {                                                                                              \
        float *restrict gradient = rows->gradient, *restrict curvature = rows->curvature;          \
        const float *targets = rows->y, *weight = rows->weight, *score = rows->score;              \
        (void)parameter, (void)size;                                                               \
        for (int64_t i = 0, n = rows->n_rows; i < n; i++) {                                        \
            float y = targets[i], s = score[i], w = weight[i], g, h;                               \
            formula;                                                                               \
            gradient[i] = w * g, curvature[i] = w * h;                                             \
        }                                                                                          \
    }                                                                                              \
    DEFINE_KERNEL(name)

DEFINE_LOSS(squared, (g = s - y, h = 1))

/* The pinball loss has no curvature. This is that of the parabola which has the loss's slope at
 * the score and its bottom at y, so a leaf moves to a weighted mean of its residuals. */
DEFINE_LOSS(quantile, {
    g = mrm_only_if(s > y, 1 - parameter) - mrm_only_if(s < y, parameter);
    h = parameter * (1 - parameter) * 2 / (fabsf(s - y) + LEAST_RESIDUAL * size);
})

/* With Fisher's curvature. */
DEFINE_LOSS(tweedie, {
    h = mrm_exp((2 - parameter) * s);
    g = h - y * mrm_exp((1 - parameter) * s);
})

DEFINE_LOSS(logistic, {
    float odds = mrm_exp(s);
    float first = 1 / (1 + odds);
    g = (1 - y) * odds * first - y * first; /* 1 less a probability would lose digits */
    h = odds * first * first;
})

#define SOFTMAX_ROWS 256

/* The curvature is the diagonal of a row's Hessian. */
MRM_INLINE void softmax_body(const mrm_loss_rows *rows, float parameter, float size)
{
    (void)parameter, (void)size;
    for (int64_t first = 0; first < rows->n_rows; first += SOFTMAX_ROWS) {
        int64_t n = rows->n_rows - first < SOFTMAX_ROWS ? rows->n_rows - first : SOFTMAX_ROWS;
        const float *y = rows->y + first, *weight = rows->weight + first;
        float top[SOFTMAX_ROWS], total[SOFTMAX_ROWS] = {0};
        memcpy(top, rows->score + first, (size_t)n * sizeof *top);
        for (int32_t k = 1; k < rows->n_outputs; k++) {
            const float *score = rows->score + k * rows->stride + first;
            for (int64_t i = 0; i < n; i++)
                top[i] = score[i] > top[i] ? score[i] : top[i];
        }
        for (int32_t k = 0; k < rows->n_outputs; k++) {
            const float *score = rows->score + k * rows->stride + first;
            float *restrict gradient = rows->gradient + k * rows->stride + first;
            for (int64_t i = 0; i < n; i++)
                total[i] += gradient[i] = mrm_exp(score[i] - top[i]);
        }
        for (int64_t i = 0; i < n; i++)
            total[i] = 1 / total[i];
        for (int32_t k = 0; k < rows->n_outputs; k++) {
            float *restrict gradient = rows->gradient + k * rows->stride + first;
            float *restrict curvature = rows->curvature + k * rows->stride + first;
            for (int64_t i = 0; i < n; i++) {
                float probability = gradient[i] * total[i], w = weight[i];
                gradient[i] = w * (probability - mrm_only_if(y[i] == (float)k, 1));
                curvature[i] = w * probability * fabsf(1 - probability);
            }
        }
    }
}
DEFINE_KERNEL(softmax)

mrm_loss_kernel mrm_find_loss_kernel(const char *name)
{
    static const struct {
        const char *name;
        mrm_loss_kernel kernel;
    } kernels[] = {
        {"squared", squared},   {"quantile", quantile}, {"tweedie", tweedie},
        {"logistic", logistic}, {"softmax", softmax},
    };
    for (size_t i = 0; i < sizeof kernels / sizeof *kernels; i++)
        if (strcmp(name, kernels[i].name) == 0)
            return kernels[i].kernel;
    return NULL;
}
