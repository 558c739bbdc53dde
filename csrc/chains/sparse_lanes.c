#include "chains/sparse_lanes.h"

#include <string.h>

#include "chains/each_cpu.h"

#define N_VOTERS 15

void mrm_list_odd_rows(const uint8_t *lanes, int64_t n_rows, mrm_sparse_group *group,
                       uint16_t *odd_rows)
{
    /* Boyer and Moore's vote finds the code that most of the first rows have, if there is one. */
    for (int lane = 0; lane < MRM_LANES; lane++)
        for (int64_t row = 0, lead = 0; row < n_rows && row < N_VOTERS; row++) {
            if (!lead)
                group->usual[lane] = lanes[row * MRM_LANES + lane];
            lead += lanes[row * MRM_LANES + lane] == group->usual[lane] ? 1 : -1;
        }
    group->n_odd = 0;
    for (int64_t row = 0; row < n_rows; row++) {
        if (!memcmp(lanes + row * MRM_LANES, group->usual, MRM_LANES))
            continue;
        if (group->n_odd == n_rows / MRM_SPARSE_RATIO) {
            group->n_odd = -1;
            return;
        }
        odd_rows[group->first + group->n_odd++] = (uint16_t)row;
    }
}

void mrm_mark_leaf(mrm_marked_leaf *leaf, mrm_leaf_rows rows)
{
    int32_t gradient = 0, curvature = 0;
    for (int64_t i = 0; i < leaf->rows.n; i++)
        leaf->by_row[mrm_row_of(leaf->rows.entries[i])] = 0;
    for (int64_t i = 0; i < rows.n; i++) {
        mrm_entry entry = rows.entries[i];
        leaf->by_row[mrm_row_of(entry)] = entry;
        gradient += mrm_gradient_of(entry), curvature += mrm_curvature_of(entry);
    }
    leaf->rows = rows, leaf->gradient = gradient, leaf->curvature = curvature;
}

MRM_INLINE void mrm_sum_sparse_probe_body(const mrm_probe *probe, const uint8_t *lanes,
                                          const mrm_sparse_group *group, const uint16_t *odd_rows,
                                          const mrm_marked_leaf *leaf, mrm_entry *spare,
                                          mrm_probe_sums *sums)
{
    int64_t n = 0, most = leaf->rows.n;
    for (int64_t i = 0; i < group->n_odd && n < most; i++) {
        spare[n] = leaf->by_row[odd_rows[group->first + i]];
        n += spare[n] != 0;
    }
    mrm_sum_probe(probe, lanes, (mrm_leaf_rows){spare, n, leaf->rows.is_even}, sums);
    int32_t gradient = leaf->gradient, curvature = leaf->curvature;
    for (int64_t i = 0; i < n; i++)
        gradient -= mrm_gradient_of(spare[i]), curvature -= mrm_curvature_of(spare[i]);
    int32_t right[MRM_LANES];
    for (int lane = 0; lane < MRM_LANES; lane++)
        right[lane] = -((uint8_t)(mrm_flip(group->usual[lane]) - probe->shift[lane])
                        > probe->cut[lane]);
    for (int lane = 0; lane < MRM_LANES; lane++) {
        sums->gradient[lane] += right[lane] & gradient;
        sums->curvature[lane] += right[lane] & curvature;
    }
    sums->n_rows += (double)(most - n);
}
MRM_FOR_EACH_CPU(, mrm_sum_sparse_probe,
                 (const mrm_probe *probe, const uint8_t *lanes, const mrm_sparse_group *group,
                  const uint16_t *odd_rows, const mrm_marked_leaf *leaf, mrm_entry *spare,
                  mrm_probe_sums *sums),
                 (probe, lanes, group, odd_rows, leaf, spare, sums))
