/* Finding the bits that are set in a word. */
#ifndef MRM_BITS_H
#define MRM_BITS_H

#include <stdint.h>

/* The place of the lowest one. The word must not be 0. */
static inline int mrm_lowest_bit(uint64_t word)
{
#if defined(__GNUC__) && !defined(MRM_PORTABLE)
    return __builtin_ctzll(word);
#else
    int bit = 0;
    for (int width = 32; width; width /= 2)
        bit += (word >> bit & ((UINT64_C(1) << width) - 1)) ? 0 : width;
    return bit;
#endif
}

/* How many bits it takes to write the number. */
static inline int mrm_bit_length(uint64_t number)
{
    int bits = 0;
    for (; number; number >>= 1)
        bits++;
    return bits;
}

#endif
