/* A chain's tree, and how it is applied to many rows.
 *
 * It is the list of its splits in the order in which they were made. Split s divides one of the
 * leaves 0 to s: the rows that go left stay in it, and the others become leaf s + 1. So applying a
 * tree is one pass over a column of bytes for each split, without a branch or a pointer. */
#ifndef MRM_CHAINS_SMALL_TREE_H
#define MRM_CHAINS_SMALL_TREE_H

#include <stdint.h>

#define MRM_MOST_LEAVES 255

typedef struct {
    int32_t n_splits;
    /* By split: */
    const uint8_t *leaf;
    const int32_t *feature;
    const uint8_t *cut; /* codes from 1 up to it go left */
    const uint8_t *missing_left;
} mrm_small_tree;

/* A code goes right if `code - shift`, as a byte, is above `cut - shift`. Where missing values go
 * right the shift is 1, which turns their 0 into 255. */
static inline uint8_t mrm_code_shift(int missing_left) { return missing_left ? 0 : 1; }

/* Write the leaf of each of n rows. Feature j's codes start at `codes + j * stride`. They and
 * `leaves` are padded to whole blocks. */
void mrm_route_rows(const mrm_small_tree *tree, const uint8_t *codes, int64_t stride, int64_t n,
                    uint8_t *leaves);

#endif
