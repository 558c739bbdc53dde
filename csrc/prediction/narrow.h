/* Routing rows through trees whose nodes fit in one word, which most do. It takes half the loads of
 * traverse.h, whose groups of rows and columns of keys it shares. */
#ifndef MRM_NARROW_H
#define MRM_NARROW_H

#include "prediction/traverse.h"

/* From the top, a node has its left child (16 bits), the complement of its threshold's key (32) and
 * its column (16). A row's key has the same place as the threshold's, so adding the two words
 * carries into the child exactly if the row goes right. A leaf is its own child.
 * A tree is its nodes, and then as many values. */

/* Whether a tree of this size can be narrow, and whether it can with this threshold. */
int mrm_narrow_fits(int64_t n_nodes, int64_t n_features);
int mrm_narrow_holds(double threshold);

void mrm_narrow_split(mrm_word *tree, uint32_t node, int32_t feature, double threshold,
                      int missing_left, uint32_t child);
void mrm_narrow_leaf(mrm_word *tree, int64_t n_nodes, uint32_t node, double value);

/* As mrm_encode_row and mrm_traverse. */
void mrm_narrow_encode_row(const char *row, int64_t stride, int64_t n_features, int64_t i,
                           uint64_t *keys);
int64_t mrm_narrow_traverse(const mrm_word *tree, int64_t n_nodes, const uint64_t *keys,
                            int64_t n_features, int64_t n_groups, double weight, double *sums,
                            uint32_t *leaves);

/* A tree in either form. */
typedef struct {
    mrm_word *words;
    int64_t n_nodes;
    int is_narrow;
} mrm_packed;

/* The weighted sum of narrow trees, in their order, for the first row of a group. One row would
 * leave the lanes idle, so here each takes a tree. */
double mrm_narrow_sum_one(const mrm_packed *trees, int64_t n_trees, const uint64_t *keys,
                          const double *weights);

#endif
