/* The rows' gradients and curvatures, rounded to integers and packed in one word.
 *
 * Each loss has its canonical link, so its gradient is the predicted mean less the target, and its
 * curvature is the slope of that mean. The kernels therefore know links, and no losses. */
#ifndef MRM_CHAINS_GRADIENT_H
#define MRM_CHAINS_GRADIENT_H

#include <stdint.h>

typedef enum { MRM_IDENTITY, MRM_LOG, MRM_LOGIT, MRM_SOFTMAX } mrm_link;

/* The gradient in the upper half, with its sign, and the curvature in the lower. The units are
 * such that no sum over rows overflows a half, so sums are exact and may be taken in any order. */
typedef uint64_t mrm_sums;

static inline int32_t mrm_gradient_of(mrm_sums sums) { return (int32_t)(uint32_t)(sums >> 32); }
static inline int32_t mrm_curvature_of(mrm_sums sums) { return (int32_t)(uint32_t)sums; }

typedef struct {
    double gradient, curvature; /* what a packed 1 stands for */
} mrm_units;

typedef struct {
    mrm_link link;
    int64_t n_rows;
    const double *y;     /* under the softmax, the row's class */
    const float *weight; /* 0 for a row that is held out */
    /* By row; written by the functions below: */
    double *log_total; /* of the exponentials of the scores; for the softmax alone */
    float *gradient, *curvature;
    mrm_sums *packed;
} mrm_targets;

/* Call before each round of the softmax, with `n_classes` runs of `n_rows` scores. */
void mrm_total_classes(const mrm_targets *targets, const double *scores, int32_t n_classes);

/* Work out and pack the derivatives at one output's scores. The units leave room for the ridge. */
mrm_units mrm_pack_gradients(const mrm_targets *targets, const double *scores, int32_t output,
                             double ridge);

#endif
