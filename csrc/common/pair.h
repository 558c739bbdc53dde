/* Two doubles handled at once. SSE2 is part of every x86-64, and both forms round alike. */
#ifndef MRM_PAIR_H
#define MRM_PAIR_H

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(MRM_PORTABLE)
#include <emmintrin.h>

typedef __m128d pair;

#define ALL_BUT_SIGN _mm_set1_epi64x(0x7fffffffffffffff)

static inline pair pair_zero(void) { return _mm_setzero_pd(); }
static inline pair pair_of(double x, double y) { return _mm_set_pd(y, x); }
static inline pair pair_load(const double *from) { return _mm_loadu_pd(from); }
static inline void pair_store(double *to, pair a) { _mm_storeu_pd(to, a); }
static inline pair pair_add(pair a, pair b) { return _mm_add_pd(a, b); }
static inline pair pair_sub(pair a, pair b) { return _mm_sub_pd(a, b); }
static inline pair pair_mul(pair a, pair b) { return _mm_mul_pd(a, b); }
static inline pair pair_abs(pair a) { return _mm_and_pd(a, _mm_castsi128_pd(ALL_BUT_SIGN)); }
static inline double pair_first(pair a) { return _mm_cvtsd_f64(a); }
static inline double pair_second(pair a) { return _mm_cvtsd_f64(_mm_unpackhi_pd(a, a)); }
static inline pair pair_firsts(pair a, pair b) { return _mm_unpacklo_pd(a, b); }
static inline pair pair_seconds(pair a, pair b) { return _mm_unpackhi_pd(a, b); }
static inline int pair_any_above(pair a, pair b) { return _mm_movemask_pd(_mm_cmpgt_pd(a, b)); }

/* In each half the lesser of `least` and `value` if `score` is above `floor`, and else `least`. */
static inline pair pair_least_if_above(pair least, pair value, pair score, pair floor)
{
    /* All ones are a NaN, for which the instruction takes its second operand. */
    return _mm_min_pd(_mm_or_pd(value, _mm_cmpngt_pd(score, floor)), least);
}
#else
#include <math.h>

typedef struct {
    double x, y;
} pair;

static inline pair pair_zero(void) { return (pair){0, 0}; }
static inline pair pair_of(double x, double y) { return (pair){x, y}; }
static inline pair pair_load(const double *from) { return (pair){from[0], from[1]}; }
static inline void pair_store(double *to, pair a) { to[0] = a.x, to[1] = a.y; }
static inline pair pair_add(pair a, pair b) { return (pair){a.x + b.x, a.y + b.y}; }
static inline pair pair_sub(pair a, pair b) { return (pair){a.x - b.x, a.y - b.y}; }
static inline pair pair_mul(pair a, pair b) { return (pair){a.x * b.x, a.y * b.y}; }
static inline pair pair_abs(pair a) { return (pair){fabs(a.x), fabs(a.y)}; }
static inline double pair_first(pair a) { return a.x; }
static inline double pair_second(pair a) { return a.y; }
static inline pair pair_firsts(pair a, pair b) { return (pair){a.x, b.x}; }
static inline pair pair_seconds(pair a, pair b) { return (pair){a.y, b.y}; }
static inline int pair_any_above(pair a, pair b) { return (a.x > b.x) | (a.y > b.y); }

static inline pair pair_least_if_above(pair least, pair value, pair score, pair floor)
{
    return (pair){score.x > floor.x && value.x < least.x ? value.x : least.x,
                  score.y > floor.y && value.y < least.y ? value.y : least.y};
}
#endif

#endif
