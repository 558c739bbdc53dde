#include "chains/gradient.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/cpu.h"

/* What the sizes of all rows' gradients, or curvatures, add up to. That leaves half of a signed
 * 32-bit number for the rows' rounding. */
#define PACKED_TOTAL 1073741824.0
/* Below this total, the gradients count as 0: their unit would leave the range of a float. */
#define LEAST_TOTAL 1e-25
/* Scores are held to this size inside an exponential, which keeps its products in range. */
#define MOST_EXPONENT 40.0f

#define LANES 8
#define BLOCK 1024 /* rows whose sum a float can hold without losing digits that matter */

/* e^x to about seven digits. The C library's does not vectorise, and differs between systems. */
MRM_INLINE float exponential(float x)
{
    /* The size is limited on the bits, as compilers do not vectorise a choice between floats. */
    const float most = MOST_EXPONENT, shifter = 12582912.0f; /* 1.5 * 2^23 rounds to an integer */
    uint32_t bits, most_bits;
    memcpy(&bits, &x, sizeof bits);
    memcpy(&most_bits, &most, sizeof most_bits);
    uint32_t size = bits & 0x7fffffffu;
    bits = (bits & 0x80000000u) | (size < most_bits ? size : most_bits);
    memcpy(&x, &bits, sizeof x);

    /* x = k log 2 + r, with log 2 in two parts so that the first product is exact. */
    float k = (x * 1.44269504f + shifter) - shifter;
    float r = (x - k * 0.693359375f) + k * 2.12194440e-4f;
    float tail = 1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720));
    float series = 1 + r * (1 + r * (0.5f + r * (1.0f / 6 + r * tail)));
    float power;
    bits = (uint32_t)((int32_t)k + 127) << 23;
    memcpy(&power, &bits, sizeof power);
    return series * power;
}

MRM_INLINE void differentiate(const mrm_targets *targets, const double *restrict score,
                              int32_t output)
{
    const double *restrict y = targets->y, *restrict log_total = targets->log_total;
    const float *restrict weight = targets->weight;
    float *restrict gradient = targets->gradient, *restrict curvature = targets->curvature;
    int64_t n = targets->n_rows;
    switch (targets->link) {
    case MRM_IDENTITY:
        for (int64_t i = 0; i < n; i++) {
            gradient[i] = weight[i] * (float)(score[i] - y[i]);
            curvature[i] = weight[i];
        }
        break;
    case MRM_LOG:
        for (int64_t i = 0; i < n; i++) {
            float mean = exponential((float)score[i]);
            gradient[i] = weight[i] * (mean - (float)y[i]);
            curvature[i] = weight[i] * mean;
        }
        break;
    case MRM_LOGIT:
        for (int64_t i = 0; i < n; i++) {
            /* Both probabilities are worked out, as 1 less the other would lose a small one. */
            float odds = exponential((float)score[i]), no = 1 / (1 + odds), yes = odds * no;
            gradient[i] = weight[i] * (yes * (1 - (float)y[i]) - no * (float)y[i]);
            curvature[i] = weight[i] * (yes * no);
        }
        break;
    case MRM_SOFTMAX:
        for (int64_t i = 0; i < n; i++) {
            float chance = exponential((float)(score[i] - log_total[i]));
            int32_t distance = abs((int32_t)y[i] - output); /* a comparison would not vectorise */
            gradient[i] = weight[i] * (chance - (float)(1 - (distance < 1 ? distance : 1)));
            curvature[i] = weight[i] * (chance * fabsf(1 - chance));
        }
        break;
    }
}

/* In an order of its own, which every compiler must keep and can still vectorise. */
MRM_INLINE double total_size(const float *values, int64_t n)
{
    double total = 0;
    int64_t i = 0;
    while (i + LANES <= n) {
        float part[LANES] = {0};
        int64_t end = n - i < BLOCK ? n - (n - i) % LANES : i + BLOCK;
        for (; i < end; i += LANES)
            for (int lane = 0; lane < LANES; lane++)
                part[lane] += fabsf(values[i + lane]);
        for (int lane = 0; lane < LANES; lane++)
            total += part[lane];
    }
    for (; i < n; i++)
        total += fabsf(values[i]);
    return total;
}

MRM_INLINE mrm_units pack(const mrm_targets *targets, const double *scores, int32_t output,
                          double ridge)
{
    differentiate(targets, scores, output);
    const float *restrict gradient = targets->gradient, *restrict curvature = targets->curvature;
    mrm_sums *restrict packed = targets->packed;
    int64_t n = targets->n_rows;
    double total = total_size(gradient, n);
    float per_gradient = total > LEAST_TOTAL ? (float)(PACKED_TOTAL / total) : 0;
    float per_curvature = (float)(PACKED_TOTAL / (total_size(curvature, n) + ridge));
    for (int64_t i = 0; i < n; i++) {
        float scaled = gradient[i] * per_gradient;
        uint32_t upper = (uint32_t)(int32_t)(scaled + copysignf(0.5f, scaled));
        uint32_t lower = (uint32_t)(int32_t)(curvature[i] * per_curvature + 0.5f);
        packed[i] = (mrm_sums)upper << 32 | lower;
    }
    return (mrm_units){per_gradient > 0 ? 1.0 / per_gradient : 0, 1.0 / per_curvature};
}

/* log x for x >= 1, to about seven digits, and of our own for the same reasons as e^x. */
MRM_INLINE float logarithm(float x)
{
    /* x = 2^k m with m within a factor of the root of 2 from 1, and log m = 2 atanh z. */
    uint32_t bits;
    memcpy(&bits, &x, sizeof bits);
    uint32_t k = (bits - 0x3f3504f3u) >> 23;
    bits -= k << 23;
    memcpy(&x, &bits, sizeof x);
    float z = (x - 1) / (x + 1), square = z * z;
    float series = 1 + square * (1.0f / 3 + square * (1.0f / 5 + square * (1.0f / 7)));
    return (float)(int32_t)k * 0.693147181f + 2 * z * series;
}

MRM_INLINE void total_classes(const mrm_targets *targets, const double *scores, int32_t n_classes)
{
    /* The derivatives' arrays are free until the round's first tree. */
    float *restrict top = targets->gradient, *restrict total = targets->curvature;
    double *restrict log_total = targets->log_total;
    int64_t n = targets->n_rows;
    for (int64_t i = 0; i < n; i++)
        top[i] = (float)scores[i], total[i] = 0;
    for (const double *score = scores + n; score < scores + n_classes * n; score += n)
        for (int64_t i = 0; i < n; i++)
            top[i] = (float)score[i] > top[i] ? (float)score[i] : top[i];
    for (const double *score = scores; score < scores + n_classes * n; score += n)
        for (int64_t i = 0; i < n; i++)
            total[i] += exponential((float)score[i] - top[i]);
    for (int64_t i = 0; i < n; i++)
        log_total[i] = (double)top[i] + logarithm(total[i]);
}

MRM_AVX2 static mrm_units pack_avx2(const mrm_targets *targets, const double *scores,
                                    int32_t output, double ridge)
{
    return pack(targets, scores, output, ridge);
}

MRM_AVX2 static void total_classes_avx2(const mrm_targets *targets, const double *scores,
                                        int32_t n_classes)
{
    total_classes(targets, scores, n_classes);
}

mrm_units mrm_pack_gradients(const mrm_targets *targets, const double *scores, int32_t output,
                             double ridge)
{
    return mrm_has_avx2() ? pack_avx2(targets, scores, output, ridge)
                          : pack(targets, scores, output, ridge);
}

void mrm_total_classes(const mrm_targets *targets, const double *scores, int32_t n_classes)
{
    if (mrm_has_avx2())
        total_classes_avx2(targets, scores, n_classes);
    else
        total_classes(targets, scores, n_classes);
}
