/* Coordinate descent for several ridge regressions on the same binned features.
 *
 * Each bin of a feature has a value, and names the one coefficient that this value multiplies. So
 * a number's bins share a slope, while a level or a missing value has a coefficient of its own. */
#ifndef MRM_CHAINS_RIDGE_H
#define MRM_CHAINS_RIDGE_H

#include <stdint.h>

/* So many regressions are solved side by side. */
#define MRM_RIDGE_WIDTH 8

typedef struct {
    int64_t n_rows, n_features;
    const uint8_t *by_column;
    int64_t column_stride;
    const int32_t *feature;
    const int8_t *sign; /* by feature: that which its slope must have, or 0 */
    const int16_t *usual; /* by feature: the code of nearly all rows, or -1 */
    /* MRM_BYTE_CODES entries for each feature. Terms are numbered from 0 within a feature, and a
     * slope is term 0. */
    const uint8_t *term;
    const float *value;
    const int64_t *first_term; /* by feature, and then the number of all terms */
} mrm_ridge_design;

/* Sweep over the features, minimising the quadratic that has these gradients and curvatures by row
 * plus `penalty` times half the squared coefficients. The intercept is free. All arrays have
 * MRM_RIDGE_WIDTH columns. `move` holds the change of each score so far, and is updated. */
void mrm_sweep_ridge(const mrm_ridge_design *design, const float *gradient, const float *curvature,
                     float penalty, int32_t n_sweeps, float *coefficient, float *intercept,
                     float *move);

#endif
