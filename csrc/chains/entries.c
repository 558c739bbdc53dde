#include "chains/entries.h"

#include "common/cpu.h"

/* Each entry is written to both ends, and the end that it does not belong to is overwritten. */
static int32_t divide_singly(const mrm_entry *from, int32_t n, const uint8_t *codes, uint8_t shift,
                             uint8_t cut, mrm_entry *to)
{
    int64_t n_right = 0;
    for (int64_t i = 0; i < n; i++) {
        mrm_entry entry = from[i];
        to[i - n_right] = to[n - 1 - n_right] = entry;
        n_right += (uint8_t)(codes[mrm_row_of(entry)] - shift) > cut;
    }
    return n - (int32_t)n_right;
}

#ifdef MRM_CAN_AVX2
#include <immintrin.h>

/* For each set of eight entries that go left, given as bits: in 4 bits for each place, the entry
 * that belongs there. */
#define BIT(left, i) ((left) >> (i) & 1)
#define N_LEFT_BEFORE(left, i) __builtin_popcount((left) & ((1 << (i)) - 1))
#define PLACE(left, i) (N_LEFT_BEFORE(left, i) + (1 - BIT(left, i)) * (7 - (i)))
#define PUT(left, i) ((uint32_t)(i) << 4 * PLACE(left, i))
#define ORDER(m) PUT(m, 1) | PUT(m, 2) | PUT(m, 3) | PUT(m, 4) | PUT(m, 5) | PUT(m, 6) | PUT(m, 7)
#define ORDERS_4(m) ORDER(m), ORDER(m + 1), ORDER(m + 2), ORDER(m + 3)
#define ORDERS_16(m) ORDERS_4(m), ORDERS_4(m + 4), ORDERS_4(m + 8), ORDERS_4(m + 12)
#define ORDERS_64(m) ORDERS_16(m), ORDERS_16(m + 16), ORDERS_16(m + 32), ORDERS_16(m + 48)
static const uint32_t orders[256] = {ORDERS_64(0), ORDERS_64(64), ORDERS_64(128), ORDERS_64(192)};

/* Eight at a time, for as long as the two ends do not meet. The codes are fetched one by one,
 * because the instruction that gathers is slower on many processors. */
MRM_AVX2 static int32_t divide_with_avx2(const mrm_entry *from, int32_t n, const uint8_t *codes,
                                         uint8_t shift, uint8_t cut, mrm_entry *to)
{
    const __m128i shifts = _mm_set1_epi8((char)shift), cuts = _mm_set1_epi8((char)cut);
    const __m256i nibbles = _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28);
    mrm_entry *front = to, *back = to + n - 8;
    int64_t n_eights = n / 8 - 1, rest = n - 8 * n_eights;
    /* The sides are found first, so that no load waits to learn the address of an earlier store. */
    uint8_t lefts[MRM_MOST_SHARD_ROWS / 8];
    for (int64_t i = 0; i < n_eights; i++) {
        const mrm_entry *eight = from + 8 * i;
        __m128i code = _mm_cvtsi32_si128(codes[mrm_row_of(eight[0])]);
#define FETCH(i) code = _mm_insert_epi8(code, codes[mrm_row_of(eight[i])], i)
        FETCH(1), FETCH(2), FETCH(3), FETCH(4), FETCH(5), FETCH(6), FETCH(7);
        __m128i excess = _mm_subs_epu8(_mm_sub_epi8(code, shifts), cuts);
        lefts[i] = (uint8_t)_mm_movemask_epi8(_mm_cmpeq_epi8(excess, _mm_setzero_si128()));
    }
    for (int64_t i = 0; i < n_eights; i++, from += 8) {
        int64_t left = lefts[i], n_left = __builtin_popcount(left);
        __m256i order = _mm256_srlv_epi32(_mm256_set1_epi32((int)orders[left]), nibbles);
        __m256i all = _mm256_permutevar8x32_epi32(_mm256_loadu_si256((const __m256i *)from), order);
        _mm256_storeu_si256((__m256i *)front, all);
        _mm256_storeu_si256((__m256i *)back, all);
        front += n_left, back += n_left - 8;
    }
    return (int32_t)(front - to) + divide_singly(from, (int32_t)rest, codes, shift, cut, front);
}
#else
#define divide_with_avx2 divide_singly
#endif

int32_t mrm_divide(const mrm_entry *from, int32_t n, const uint8_t *codes, uint8_t shift,
                   uint8_t cut, mrm_entry *to)
{
    return (n >= 16 && mrm_has_avx2() ? divide_with_avx2 : divide_singly)(from, n, codes, shift,
                                                                          cut, to);
}
