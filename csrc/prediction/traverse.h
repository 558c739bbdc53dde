/* Routing rows through trees, several at a time and without branches. */
#ifndef MRM_TRAVERSE_H
#define MRM_TRAVERSE_H

#include <stdint.h>

/* Rows go down a tree in groups of this many, so that their loads overlap. */
#define MRM_LANES 12

/* A packed tree is an array of words in which two siblings take four: both thresholds, then both
 * links. A step down is then a comparison and an add-with-carry, within one cache line. */
typedef union {
    uint64_t threshold; /* a greater key goes to the right child */
    double value;       /* a leaf's, in the place of a threshold */
    struct {
        uint32_t column; /* where in a group the node's keys start; 0 in a leaf */
        uint32_t child;  /* the left child's word; a leaf is its own child */
    } link;
    uint64_t narrow; /* a whole node, as narrow.h packs it */
} mrm_word;

/* Of a tree whose root is node 0 and whose left children are the odd nodes. */
static inline int64_t mrm_tree_words(int64_t n_nodes) { return 4 * (n_nodes / 2 + 1); }

void mrm_pack_split(mrm_word *tree, uint32_t node, int32_t feature, double threshold,
                    int missing_left, uint32_t child);
void mrm_pack_leaf(mrm_word *tree, uint32_t node, double value);

/* A group holds its rows' integer keys column by column. The first column is zero, and so keeps
 * a row in its leaf. Then come two columns a feature, with NaN below all numbers in one and above
 * them in the other; a node reads the one that sends NaN its way. */
static inline int64_t mrm_group_keys(int64_t n_features) { return MRM_LANES * (2 * n_features + 1); }

static inline uint32_t mrm_key_column(int32_t feature, int missing_left)
{
    return MRM_LANES * (2 * (uint32_t)feature + (missing_left ? 1 : 2));
}

/* Encode a row, whose values lie `stride` bytes apart, as row i of the groups in `keys`. */
void mrm_encode_row(const char *row, int64_t stride, int64_t n_features, int64_t i, uint64_t *keys);

/* For each row of the groups, add `weight` times its leaf's value to `sums`, and write the leaf's
 * node to `leaves`; either may be NULL. Returns the steps taken. */
int64_t mrm_traverse(const mrm_word *tree, const uint64_t *keys, int64_t n_features,
                     int64_t n_groups, double weight, double *sums, uint32_t *leaves);

#endif
