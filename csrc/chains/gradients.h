/* The gradients and curvatures of the built-in losses, in the rows' scores on the link's scale. */
#ifndef MRM_CHAINS_GRADIENTS_H
#define MRM_CHAINS_GRADIENTS_H

#include <stdint.h>

/* A run of rows. With several outputs, those of one row lie `stride` apart. */
typedef struct {
    int64_t n_rows, stride;
    int32_t n_outputs;
    const float *y, *weight, *score;
    float *gradient, *curvature; /* both times the weight */
} mrm_loss_rows;

/* `parameter` is the loss's own, such as a quantile's level. `size` is its present mean. */
typedef void (*mrm_loss_kernel)(const mrm_loss_rows *rows, float parameter, float size);

/* The kernel of that name, or NULL. */
mrm_loss_kernel mrm_find_loss_kernel(const char *name);

#endif
