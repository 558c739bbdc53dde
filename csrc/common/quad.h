/* Four doubles handled at once: in one register where the caller is compiled for AVX2.
 * They go by pointer, as passing them by value would depend on the instruction set. */
#ifndef MRM_QUAD_H
#define MRM_QUAD_H

#include "common/cpu.h"

#if defined(__GNUC__) && !defined(MRM_PORTABLE)
typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

MRM_INLINE void quad_add(double *to, double a, double b, double c, double d)
{
    *(quad *)to += (quad){a, b, c, d};
}

MRM_INLINE void quad_add_times(double *to, const double *from, double factor)
{
    *(quad *)to += *(const quad *)from * factor;
}
#else
MRM_INLINE void quad_add(double *to, double a, double b, double c, double d)
{
    to[0] += a, to[1] += b, to[2] += c, to[3] += d;
}

MRM_INLINE void quad_add_times(double *to, const double *from, double factor)
{
    for (int i = 0; i < 4; i++)
        to[i] += from[i] * factor;
}
#endif

#endif
