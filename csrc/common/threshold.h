/* Where a split's threshold goes, between the two values that it separates. */
#ifndef MRM_THRESHOLD_H
#define MRM_THRESHOLD_H

#include <float.h>
#include <math.h>

/* A number t with lower <= t < upper, near their middle; DBL_MAX if `upper` is missing.
 * It is a float32 if one fits, as other packages keep thresholds in that type. */
static inline double mrm_threshold_between(double lower, double upper)
{
    if (isnan(upper))
        return DBL_MAX;
    double middle = lower / 2 + upper / 2; /* the halves keep it from overflowing */
    if (!(lower <= middle && middle < upper))
        middle = lower;
    float nearest = middle > FLT_MAX ? FLT_MAX : middle < -FLT_MAX ? -FLT_MAX : (float)middle;
    float above = nearest >= middle ? nearest : nextafterf(nearest, INFINITY);
    if (above < upper)
        return above;
    float below = nearest <= middle ? nearest : nextafterf(nearest, -INFINITY);
    return below >= lower ? below : middle;
}

#endif
