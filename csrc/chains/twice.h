/* Compiling one body for any processor and for AVX2, and choosing between the two at run time. */
#ifndef MRM_CHAINS_TWICE_H
#define MRM_CHAINS_TWICE_H

#include "common/cpu.h"

/* Define `name` from the inline function `name##_body`, which returns nothing. */
#define MRM_COMPILE_TWICE(linkage, name, parameters, arguments)                                    \
    MRM_AVX2 static void name##_avx2 parameters { name##_body arguments; }                         \
    linkage void name parameters                                                                   \
    {                                                                                              \
        if (mrm_has_avx2())                                                                        \
            name##_avx2 arguments;                                                                 \
        else                                                                                       \
            name##_body arguments;                                                                 \
    }

/* Before a short inner loop, which GCC would otherwise unroll and then fail to vectorise. */
#if defined(__GNUC__)
#define MRM_NOT_UNROLLED _Pragma("GCC unroll 1")
#else
#define MRM_NOT_UNROLLED
#endif

#endif
