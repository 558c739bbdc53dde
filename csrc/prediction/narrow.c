#include "prediction/narrow.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define KEY_SHIFT 16
#define CHILD_SHIFT 48

/* The place among the float32 of the least that is not below `value`. So a value exceeds a float32
 * exactly if its key does. Infinity lies above the doubles that are too large. */
static inline uint32_t key_of(double value)
{
    float nearest = (float)value + 0.0f;
    uint32_t bits;
    memcpy(&bits, &nearest, sizeof bits);
    bits ^= (0 - (bits >> 31)) | UINT32_C(1) << 31;
    return bits + ((nearest < value) | (value > DBL_MAX));
}

int mrm_narrow_fits(int64_t n_nodes, int64_t n_features)
{
    return n_nodes <= UINT16_MAX && mrm_group_keys(n_features) <= UINT16_MAX;
}

int mrm_narrow_holds(double threshold)
{
    return threshold == DBL_MAX || (double)(float)threshold == threshold;
}

void mrm_narrow_split(mrm_word *tree, uint32_t node, int32_t feature, double threshold,
                      int missing_left, uint32_t child)
{
    tree[node].narrow = (uint64_t)child << CHILD_SHIFT |
                        (uint64_t)(UINT32_MAX - key_of(threshold)) << KEY_SHIFT |
                        mrm_key_column(feature, missing_left);
}

void mrm_narrow_leaf(mrm_word *tree, int64_t n_nodes, uint32_t node, double value)
{
    tree[node].narrow = (uint64_t)node << CHILD_SHIFT;
    tree[n_nodes + node].value = value;
}

void mrm_narrow_encode_row(const char *row, int64_t stride, int64_t n_features, int64_t i,
                           uint64_t *keys)
{
    keys += i / MRM_LANES * mrm_group_keys(n_features) + i % MRM_LANES;
    keys[0] = 0;
    for (int32_t feature = 0; feature < n_features; feature++) {
        double value = *(const double *)(row + feature * stride);
        uint64_t key = (uint64_t)(isnan(value) ? UINT32_MAX : key_of(value)) << KEY_SHIFT;
        keys[mrm_key_column(feature, 1)] = isnan(value) ? 0 : key;
        keys[mrm_key_column(feature, 0)] = key;
    }
}

/* One step for each row of a group. Returns 0 if all are now in leaves. */
static inline uint16_t descend(const mrm_word *tree, const uint64_t *keys, uint64_t *nodes)
{
    uint64_t columns = 0;
    for (int lane = 0; lane < MRM_LANES; lane++) {
        uint64_t key = (keys + lane)[(uint16_t)nodes[lane]];
        nodes[lane] = tree[(nodes[lane] + key) >> CHILD_SHIFT].narrow;
        columns |= nodes[lane];
    }
    return (uint16_t)columns;
}

int64_t mrm_narrow_traverse(const mrm_word *tree, int64_t n_nodes, const uint64_t *keys,
                            int64_t n_features, int64_t n_groups, double weight, double *sums,
                            uint32_t *leaves)
{
    int64_t n_steps = 0, n_untested = 0;
    for (int64_t first = 0; first < n_groups * MRM_LANES; first += MRM_LANES) {
        uint64_t nodes[MRM_LANES];
        int64_t n_tested = 0;
        for (int lane = 0; lane < MRM_LANES; lane++)
            nodes[lane] = tree->narrow;
        for (int64_t step = 0; step < n_untested; step++)
            descend(tree, keys, nodes);
        while (descend(tree, keys, nodes))
            n_tested++;
        n_steps += MRM_LANES * (n_untested + n_tested + 1);
        n_untested += n_tested ? 1 : -(n_untested > 0);

        for (int lane = 0; sums && lane < MRM_LANES; lane++)
            sums[first + lane] += weight * (tree + n_nodes)[nodes[lane] >> CHILD_SHIFT].value;
        for (int lane = 0; leaves && lane < MRM_LANES; lane++)
            leaves[first + lane] = (uint32_t)(nodes[lane] >> CHILD_SHIFT);
        keys += mrm_group_keys(n_features);
    }
    return n_steps;
}

double mrm_narrow_sum_one(const mrm_packed *trees, int64_t n_trees, const uint64_t *keys,
                          const double *weights)
{
    double sum = 0;
    for (int64_t first = 0; first < n_trees; first += MRM_LANES) {
        int64_t n = n_trees - first < MRM_LANES ? n_trees - first : MRM_LANES;
        const mrm_word *words[MRM_LANES];
        uint64_t nodes[MRM_LANES], columns;
        for (int lane = 0; lane < MRM_LANES; lane++) {
            words[lane] = trees[first + (lane < n ? lane : 0)].words;
            nodes[lane] = words[lane]->narrow;
        }
        do {
            columns = 0;
            for (int lane = 0; lane < MRM_LANES; lane++) {
                uint64_t key = keys[(uint16_t)nodes[lane]];
                nodes[lane] = words[lane][(nodes[lane] + key) >> CHILD_SHIFT].narrow;
                columns |= nodes[lane];
            }
        } while ((uint16_t)columns);
        for (int lane = 0; lane < n; lane++) {
            const mrm_word *values = words[lane] + trees[first + lane].n_nodes;
            sum += weights[first + lane] * values[nodes[lane] >> CHILD_SHIFT].value;
        }
    }
    return sum;
}
