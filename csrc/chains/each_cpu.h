/* Compiling one body for any processor, for AVX2 and for AVX-512, and choosing at run time. */
#ifndef MRM_CHAINS_EACH_CPU_H
#define MRM_CHAINS_EACH_CPU_H

#include "common/cpu.h"

/* The fastest of a function's three forms that this processor can run. */
#if defined(MRM_CAN_AVX512)
#define MRM_BEST_OF(portable, avx2, avx512)                                                        \
    (mrm_has_avx512() ? avx512 : mrm_has_avx2() ? avx2 : portable)
#elif defined(MRM_CAN_AVX2)
#define MRM_BEST_OF(portable, avx2, avx512) (mrm_has_avx2() ? avx2 : portable)
#else
#define MRM_BEST_OF(portable, avx2, avx512) portable
#endif

/* Define `name` from the inline function `name##_body`, which returns nothing. */
#define MRM_FOR_EACH_CPU(linkage, name, parameters, arguments)                                     \
    static inline void name##_portable parameters { name##_body arguments; }                       \
    MRM_AVX2 static inline void name##_avx2 parameters { name##_body arguments; }                  \
    MRM_AVX512 static inline void name##_avx512 parameters { name##_body arguments; }              \
    linkage void name parameters                                                                   \
    {                                                                                              \
        MRM_BEST_OF(name##_portable, name##_avx2, name##_avx512) arguments;                        \
    }

/* Before a short inner loop, which GCC would otherwise unroll and then fail to vectorise. */
#if defined(__GNUC__)
#define MRM_NOT_UNROLLED _Pragma("GCC unroll 1")
#else
#define MRM_NOT_UNROLLED
#endif

#endif
