/* Kernels that are compiled twice: for any processor, and for those with AVX2. The choice is made
 * at run time. Both forms do the same operations in the same order, so they round alike. */
#ifndef MRM_CPU_H
#define MRM_CPU_H

/* On Windows, GCC does not align the stack for the 32-byte vectors that it spills there. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(_WIN32) && !defined(MRM_PORTABLE)
#define MRM_CAN_AVX2 /* so its intrinsics compile */
#define MRM_AVX2 __attribute__((target("avx2,popcnt")))
static inline int mrm_has_avx2(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("popcnt");
}
#else
#define MRM_AVX2
static inline int mrm_has_avx2(void) { return 0; }
#endif

/* A third form, for the kernels that gain much from it. VBMI2 marks the processors that keep
 * their clock under AVX-512. Older macOS kernels corrupt its mask registers on a signal. */
#if defined(MRM_CAN_AVX2) && !defined(__APPLE__) && !defined(MRM_NO_AVX512)
#define MRM_CAN_AVX512
#define MRM_AVX512                                                                                 \
    __attribute__((target("avx2,popcnt,avx512f,avx512bw,avx512vl,avx512vbmi,avx512vnni")))
static inline int mrm_has_avx512(void)
{
    return __builtin_cpu_supports("avx512vbmi2") && __builtin_cpu_supports("avx512f")
           && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl")
           && __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vnni");
}
#else
#define MRM_AVX512
#endif

/* A function that is compiled as part of each caller, with its instructions and its constants. */
#if defined(__GNUC__)
#define MRM_INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define MRM_INLINE static __forceinline
#else
#define MRM_INLINE static inline
#endif

#endif
