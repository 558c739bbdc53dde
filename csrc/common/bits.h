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

/* Compilers know this form, and make one instruction of it where the processor has that. */
static inline int mrm_count_bits(uint64_t word)
{
    word -= word >> 1 & UINT64_C(0x5555555555555555);
    word = (word & UINT64_C(0x3333333333333333)) + (word >> 2 & UINT64_C(0x3333333333333333));
    word = (word + (word >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    return (int)(word * UINT64_C(0x0101010101010101) >> 56);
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
