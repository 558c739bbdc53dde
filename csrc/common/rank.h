/* Sorting a handful of keys without a branch: a key's place is the number of lower ones. */
#ifndef MRM_RANK_H
#define MRM_RANK_H

#include <stdint.h>

#if (defined(__SSE2__) || defined(_M_X64)) && !defined(MRM_PORTABLE)
#include <emmintrin.h>
#define MRM_RANK_IN_VECTORS
#endif

/* For each of 16 keys, write how many of the first n are lower. */
static inline void mrm_rank_sixteen(const int16_t *keys, int64_t n, uint16_t *places)
{
#ifdef MRM_RANK_IN_VECTORS
    __m128i front = _mm_loadu_si128((const __m128i *)keys), front_places = _mm_setzero_si128();
    __m128i back = _mm_loadu_si128((const __m128i *)keys + 1), back_places = _mm_setzero_si128();
    for (int64_t i = 0; i < n; i++) {
        __m128i key = _mm_set1_epi16(keys[i]);
        front_places = _mm_sub_epi16(front_places, _mm_cmpgt_epi16(front, key));
        back_places = _mm_sub_epi16(back_places, _mm_cmpgt_epi16(back, key));
    }
    _mm_storeu_si128((__m128i *)places, front_places);
    _mm_storeu_si128((__m128i *)places + 1, back_places);
#else
    for (int j = 0; j < 16; j++) {
        places[j] = 0;
        for (int64_t i = 0; i < n; i++)
            places[j] += keys[j] > keys[i];
    }
#endif
}

#endif
