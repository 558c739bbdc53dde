/* Routing rows through trees, several at a time and without branches. */
#ifndef MRM_TRAVERSE_H
#define MRM_TRAVERSE_H

#include <stdint.h>

/* Rows go down a tree in groups of this many, so that their loads overlap. */
#define MRM_LANES 8

/* A row is encoded as two integer keys a feature. They differ only for NaN, which is below all
 * numbers in the first and above them in the second; a node reads the one that sends NaN its way.
 * A leaf is its own child and no key exceeds its threshold, so a row that arrives stays. */
typedef struct {
    uint64_t threshold; /* a greater key goes to child + 1 */
    uint32_t column;    /* of the encoded row */
    uint32_t child;     /* counted from the tree's root */
} mrm_node;

mrm_node mrm_make_split(int32_t feature, double threshold, int missing_left, uint32_t child);
mrm_node mrm_make_leaf(uint32_t self);

/* Encode one row, whose values lie `stride` bytes apart, into 2 * n_features keys. */
void mrm_encode_row(const char *row, int64_t stride, int64_t n_features, uint64_t *keys);

/* The leaf of each of n encoded rows of `width` keys; n is a multiple of MRM_LANES.
 * Returns the steps taken. */
int64_t mrm_find_leaves(const mrm_node *tree, const uint64_t *keys, int64_t width, int64_t n,
                     uint32_t *leaves);

#endif
