/* SplitMix64, so that a seed gives the same tree on every platform.
 * Saved models recompute their bootstrap samples from seeds: the stream must never change. */
#ifndef MRM_RANDOM_H
#define MRM_RANDOM_H

#include <stdint.h>

static inline uint64_t mrm_random(uint64_t *state)
{
    uint64_t bits = (*state += UINT64_C(0x9e3779b97f4a7c15));
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return bits ^ (bits >> 31);
}

/* An integer in [0, limit): the top word of a 64 by 32 bit product, with bias below 2^-32. */
static inline uint32_t mrm_random_below(uint64_t *state, uint32_t limit)
{
    uint64_t bits = mrm_random(state);
    return (uint32_t)(((bits >> 32) * limit + (((bits & UINT32_MAX) * limit) >> 32)) >> 32);
}

#endif
