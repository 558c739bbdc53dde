#include "traverse.h"

#include "key.h"

mrm_node mrm_make_split(int32_t feature, double threshold, int missing_left, uint32_t child)
{
    return (mrm_node){mrm_key(threshold), 2 * (uint32_t)feature + !missing_left, child};
}

mrm_node mrm_make_leaf(uint32_t self) { return (mrm_node){MRM_MISSING_KEY, 0, self}; }

void mrm_encode_row(const char *row, int64_t stride, int64_t n_features, uint64_t *keys)
{
    for (int64_t feature = 0; feature < n_features; feature++) {
        uint64_t key = mrm_key(*(const double *)(row + feature * stride));
        keys[2 * feature] = key == MRM_MISSING_KEY ? 0 : key;
        keys[2 * feature + 1] = key;
    }
}

static inline uint32_t descend(const mrm_node *tree, uint32_t at, const uint64_t *keys)
{
    const mrm_node *node = tree + at;
    return node->child + (keys[node->column] > node->threshold);
}

int64_t mrm_find_leaves(const mrm_node *tree, const uint64_t *keys, int64_t width, int64_t n,
                     uint32_t *leaves)
{
    int64_t n_steps = 0;
    for (int64_t first = 0; first < n; first += MRM_LANES, keys += MRM_LANES * width) {
        uint32_t at[MRM_LANES] = {0};
        /* Children come after their parents, so the sum stands still only when all have arrived. */
        uint64_t sum = 0, before;
        do {
            before = sum;
            sum = 0;
            n_steps += MRM_LANES;
            for (int lane = 0; lane < MRM_LANES; lane++)
                sum += at[lane] = descend(tree, at[lane], keys + lane * width);
        } while (sum != before);
        for (int lane = 0; lane < MRM_LANES; lane++)
            leaves[first + lane] = at[lane];
    }
    return n_steps;
}
