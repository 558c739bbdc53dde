#include "splitting/partition.h"

#include "common/cpu.h"
#include "splitting/sides.h"

static int64_t partition_portable(const uint32_t *order, int64_t n, const uint32_t *new_id,
                                  uint32_t boundary, uint32_t *left, uint32_t *right)
{
    int64_t n_left = 0;
    /* Writing to both sides costs less than a branch that no processor can predict. */
    for (int64_t i = 0; i < n; i++) {
        uint32_t id = new_id[order[i]];
        left[n_left] = id;
        right[i - n_left] = id - boundary;
        n_left += id < boundary;
    }
    return n_left;
}

static int64_t by_sides_portable(const uint32_t *order, int64_t n, const uint32_t *sides,
                                 uint32_t *left, uint32_t *right)
{
    int64_t n_left = 0;
    for (int64_t i = 0; i < n; i++) {
        uint32_t id = order[i], left_before = mrm_left_before(sides, id);
        left[n_left] = left_before;
        right[i - n_left] = id - left_before;
        n_left += mrm_goes_left(sides, id);
    }
    return n_left;
}

static int64_t (*kernel)(const uint32_t *, int64_t, const uint32_t *, uint32_t, uint32_t *,
                         uint32_t *) = partition_portable;
static int64_t (*by_sides)(const uint32_t *, int64_t, const uint32_t *, uint32_t *,
                           uint32_t *) = by_sides_portable;

#ifdef MRM_CAN_AVX2
#include <immintrin.h>

/* Row `mask` lists the lanes whose bit is set in it, in order. */
static int32_t chosen_lanes[256][8];

/* The entry for index[0] in the even lanes, and that for index[1] in the odd ones. */
MRM_AVX2 static inline __m256i look_up_two(const uint32_t *table, const uint32_t *index, int shift)
{
    return _mm256_blend_epi32(_mm256_set1_epi32((int32_t)table[index[0] >> shift]),
                              _mm256_set1_epi32((int32_t)table[index[1] >> shift]), 0xaa);
}

/* Eight entries. Microcode has made the gather instruction slower than this on many processors. */
MRM_AVX2 static inline __m256i look_up(const uint32_t *table, const uint32_t *index, int shift)
{
    __m256i a = look_up_two(table, index, shift), b = look_up_two(table, index + 2, shift);
    __m256i c = look_up_two(table, index + 4, shift), d = look_up_two(table, index + 6, shift);
    return _mm256_blend_epi32(_mm256_blend_epi32(a, b, 0xcc), _mm256_blend_epi32(c, d, 0xcc), 0xf0);
}

/* Store the lanes that have a bit in `mask`, and after them anything. */
MRM_AVX2 static inline void store_chosen(uint32_t *to, __m256i ids, int mask)
{
    __m256i lanes = _mm256_loadu_si256((const __m256i *)chosen_lanes[mask]);
    _mm256_storeu_si256((__m256i *)to, _mm256_permutevar8x32_epi32(ids, lanes));
}

MRM_AVX2 static int64_t partition_avx2(const uint32_t *order, int64_t n, const uint32_t *new_id,
                                       uint32_t boundary, uint32_t *left, uint32_t *right)
{
    const __m256i limit = _mm256_set1_epi32((int32_t)boundary);
    int64_t n_left = 0, i = 0;
    for (; i + 8 <= n; i += 8) {
        __m256i ids = look_up(new_id, order + i, 0);
        int mask = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(limit, ids)));
        store_chosen(left + n_left, ids, mask);
        store_chosen(right + i - n_left, _mm256_sub_epi32(ids, limit), mask ^ 255);
        n_left += __builtin_popcount((unsigned)mask);
    }
    return n_left + partition_portable(order + i, n - i, new_id, boundary, left + n_left,
                                       right + i - n_left);
}

/* Of lanes below 256. */
MRM_AVX2 static inline __m256i count_bits(__m256i bytes)
{
    const __m256i by_nibble = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    __m256i low = _mm256_and_si256(bytes, _mm256_set1_epi32(15)), high = _mm256_srli_epi32(bytes, 4);
    return _mm256_add_epi32(_mm256_shuffle_epi8(by_nibble, low),
                            _mm256_shuffle_epi8(by_nibble, high));
}

MRM_AVX2 static int64_t by_sides_avx2(const uint32_t *order, int64_t n, const uint32_t *sides,
                                      uint32_t *left, uint32_t *right)
{
    int64_t n_left = 0, i = 0;
    for (; i + 8 <= n; i += 8) {
        __m256i ids = _mm256_loadu_si256((const __m256i *)(order + i));
        __m256i entries = look_up(sides, order + i, 3);
        /* The row's own bit becomes the sign, and those of the rows before it follow. */
        __m256i bits = _mm256_sllv_epi32(
            entries, _mm256_andnot_si256(_mm256_and_si256(ids, _mm256_set1_epi32(7)),
                                         _mm256_set1_epi32(31)));
        int mask = _mm256_movemask_ps(_mm256_castsi256_ps(bits));
        __m256i earlier = _mm256_srli_epi32(_mm256_slli_epi32(bits, 1), 24);
        __m256i left_before = _mm256_add_epi32(_mm256_srli_epi32(entries, 8), count_bits(earlier));
        store_chosen(left + n_left, left_before, mask);
        store_chosen(right + i - n_left, _mm256_sub_epi32(ids, left_before), mask ^ 255);
        n_left += __builtin_popcount((unsigned)mask);
    }
    return n_left + by_sides_portable(order + i, n - i, sides, left + n_left, right + i - n_left);
}

void mrm_partition_init(void)
{
    for (int mask = 0; mask < 256; mask++)
        for (int lane = 0, n_chosen = 0; lane < 8; lane++)
            if (mask >> lane & 1)
                chosen_lanes[mask][n_chosen++] = lane;
    if (mrm_has_avx2())
        kernel = partition_avx2, by_sides = by_sides_avx2;
}
#else
void mrm_partition_init(void) {}
#endif

int64_t mrm_partition(const uint32_t *order, int64_t n, const uint32_t *new_id, uint32_t boundary,
                      uint32_t *left, uint32_t *right)
{
    return kernel(order, n, new_id, boundary, left, right);
}

int64_t mrm_partition_by_sides(const uint32_t *order, int64_t n, const uint32_t *sides,
                               uint32_t *left, uint32_t *right)
{
    return by_sides(order, n, sides, left, right);
}
