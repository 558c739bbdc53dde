/* Arithmetic on floats that compilers can vectorise, and that rounds alike on every platform. */
#ifndef MRM_CHAINS_FLOATS_H
#define MRM_CHAINS_FLOATS_H

#include <stdint.h>
#include <string.h>

#include "common/cpu.h"

/* Floats that are not negative have the order of their bits. */
MRM_INLINE int32_t mrm_bits_of(float value)
{
    int32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

MRM_INLINE float mrm_float_of(int32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

MRM_INLINE float mrm_only_if(int holds, float value)
{
    return mrm_float_of(mrm_bits_of(value) & -holds);
}

/* The value, held between -limit and limit. A NaN becomes one of the two. */
MRM_INLINE float mrm_clamp(float value, float limit)
{
    int32_t bits = mrm_bits_of(value), size = bits & INT32_MAX, most = mrm_bits_of(limit);
    return mrm_float_of((bits & INT32_MIN) | (size < most ? size : most));
}

/* The exponential to about six digits. The exponent is held within 40, so that products of two
 * results stay in the range of a float. */
MRM_INLINE float mrm_exp(float exponent)
{
    const float rounder = 12582912.0f; /* adding it leaves the nearest integer in the low bits */
    float x = mrm_clamp(exponent, 40.0f), shifted = x * 1.44269504f + rounder;
    float r = x - (shifted - rounder) * 0.693147181f;
    float series = 1 + r * (1 + r * (0.49999f + r * (0.166667f + r * (0.0419f + r * 0.00835f))));
    return series * mrm_float_of((mrm_bits_of(shifted) - mrm_bits_of(rounder) + 127) << 23);
}

#endif
