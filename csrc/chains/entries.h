/* The rows that a tree's search has drawn, each packed into a word, and dividing them at a cut. */
#ifndef MRM_CHAINS_ENTRIES_H
#define MRM_CHAINS_ENTRIES_H

#include <stdint.h>

/* A row's index in the low half. Then a byte for its gradient, from -127 to 127, plus the bias; and
 * a byte for its curvature, from 0 to 127. */
typedef uint32_t mrm_entry;

#define MRM_MOST_SHARD_ROWS 65536
#define MRM_MOST_UNITS 127
#define MRM_GRADIENT_BIAS 128

static inline mrm_entry mrm_make_entry(uint32_t row, int32_t gradient, int32_t curvature)
{
    return row | (uint32_t)(gradient + MRM_GRADIENT_BIAS) << 16 | (uint32_t)curvature << 24;
}

static inline uint32_t mrm_row_of(mrm_entry entry) { return entry & 0xffff; }
static inline int32_t mrm_curvature_of(mrm_entry entry) { return (int32_t)(entry >> 24); }

static inline int32_t mrm_gradient_of(mrm_entry entry)
{
    return (int32_t)(entry >> 16 & 255) - MRM_GRADIENT_BIAS;
}

/* Copy n entries: those that go left to the front of `to` in their order, and the others to its
 * back in reverse. The cut is given less the shift. Returns how many go left. */
int32_t mrm_divide(const mrm_entry *from, int32_t n, const uint8_t *codes, uint8_t shift,
                   uint8_t cut, mrm_entry *to);

#endif
