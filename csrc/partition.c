#include "partition.h"

#include "cpu.h"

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

static int64_t (*kernel)(const uint32_t *, int64_t, const uint32_t *, uint32_t, uint32_t *,
                         uint32_t *) = partition_portable;

#if defined(__x86_64__) && defined(__GNUC__) && !defined(MRM_PORTABLE)
#include <immintrin.h>

/* Row `mask` lists the lanes whose bit is set in it, in order. */
static int32_t chosen_lanes[256][8];

/* table[index[0]] in the even lanes and table[index[1]] in the odd ones. */
MRM_AVX2 static inline __m256i look_up_two(const uint32_t *table, const uint32_t *index)
{
    return _mm256_blend_epi32(_mm256_set1_epi32((int32_t)table[index[0]]),
                              _mm256_set1_epi32((int32_t)table[index[1]]), 0xaa);
}

/* Eight entries. Microcode has made the gather instruction slower than this on many processors. */
MRM_AVX2 static inline __m256i look_up(const uint32_t *table, const uint32_t *index)
{
    return _mm256_blend_epi32(
        _mm256_blend_epi32(look_up_two(table, index), look_up_two(table, index + 2), 0xcc),
        _mm256_blend_epi32(look_up_two(table, index + 4), look_up_two(table, index + 6), 0xcc),
        0xf0);
}

MRM_AVX2 static int64_t partition_avx2(const uint32_t *order, int64_t n, const uint32_t *new_id,
                                       uint32_t boundary, uint32_t *left, uint32_t *right)
{
    const __m256i limit = _mm256_set1_epi32((int32_t)boundary);
    int64_t n_left = 0, i = 0;
    for (; i + 8 <= n; i += 8) {
        __m256i ids = look_up(new_id, order + i);
        int mask = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(limit, ids)));
        __m256i to_left = _mm256_loadu_si256((const __m256i *)chosen_lanes[mask]);
        __m256i to_right = _mm256_loadu_si256((const __m256i *)chosen_lanes[mask ^ 255]);
        _mm256_storeu_si256((__m256i *)(left + n_left), _mm256_permutevar8x32_epi32(ids, to_left));
        _mm256_storeu_si256((__m256i *)(right + i - n_left),
                            _mm256_permutevar8x32_epi32(_mm256_sub_epi32(ids, limit), to_right));
        n_left += __builtin_popcount((unsigned)mask);
    }
    return n_left + partition_portable(order + i, n - i, new_id, boundary, left + n_left,
                                       right + i - n_left);
}

void mrm_partition_init(void)
{
    for (int mask = 0; mask < 256; mask++)
        for (int lane = 0, n_chosen = 0; lane < 8; lane++)
            if (mask >> lane & 1)
                chosen_lanes[mask][n_chosen++] = lane;
    if (mrm_has_avx2())
        kernel = partition_avx2;
}
#else
void mrm_partition_init(void) {}
#endif

int64_t mrm_partition(const uint32_t *order, int64_t n, const uint32_t *new_id, uint32_t boundary,
                      uint32_t *left, uint32_t *right)
{
    return kernel(order, n, new_id, boundary, left, right);
}
