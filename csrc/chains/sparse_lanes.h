/* Groups of lanes in which most rows are alike, as under one-hot encoding or counts of words.
 *
 * A probe of such a group reads only the few other rows. Its sums are just the same. */
#ifndef MRM_CHAINS_SPARSE_LANES_H
#define MRM_CHAINS_SPARSE_LANES_H

#include <stdint.h>

#include "chains/probe.h"

/* A group is sparse if at most one in so many of its rows is odd. */
#define MRM_SPARSE_RATIO 3

typedef struct {
    int64_t first, n_odd;     /* its span of the list of odd rows; n_odd is -1 for a dense group */
    uint8_t usual[MRM_LANES]; /* the lanes of all other rows */
} mrm_sparse_group;

/* Find the usual row of one group's lanes, and write the odd ones from `group->first` on. */
void mrm_list_odd_rows(const uint8_t *lanes, int64_t n_rows, mrm_sparse_group *group,
                       uint16_t *odd_rows);

/* One leaf's entries, where they can be looked up by row. */
typedef struct {
    mrm_entry *by_row; /* 0 for the rows that are not in it */
    mrm_leaf_rows rows;
    int32_t gradient, curvature; /* the totals */
} mrm_marked_leaf;

/* Put these rows in the place of the last. */
void mrm_mark_leaf(mrm_marked_leaf *leaf, mrm_leaf_rows rows);

/* As `mrm_sum_probe`. `spare` has room for the leaf's entries. */
void mrm_sum_sparse_probe(const mrm_probe *probe, const uint8_t *lanes,
                          const mrm_sparse_group *group, const uint16_t *odd_rows,
                          const mrm_marked_leaf *leaf, mrm_entry *spare, mrm_probe_sums *sums);

#endif
