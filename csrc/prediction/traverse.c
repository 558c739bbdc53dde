#include "prediction/traverse.h"

#include "common/key.h"

#define LINK 2 /* from a node's first word to its link */

static inline uint32_t word_of(uint32_t node) { return (node + 1) / 2 * 4 + (node + 1) % 2; }

static inline uint32_t node_of(uint64_t word) { return (uint32_t)(word / 4 * 2 + word % 2 - 1); }

void mrm_pack_split(mrm_word *tree, uint32_t node, int32_t feature, double threshold,
                    int missing_left, uint32_t child)
{
    mrm_word *words = tree + word_of(node);
    words->threshold = mrm_key(threshold);
    words[LINK].link.column = mrm_key_column(feature, missing_left);
    words[LINK].link.child = word_of(child);
}

void mrm_pack_leaf(mrm_word *tree, uint32_t node, double value)
{
    mrm_word *words = tree + word_of(node);
    words->value = value;
    words[LINK].link.column = 0;
    words[LINK].link.child = word_of(node);
}

void mrm_encode_row(const char *row, int64_t stride, int64_t n_features, int64_t i, uint64_t *keys)
{
    keys += i / MRM_LANES * mrm_group_keys(n_features) + i % MRM_LANES;
    keys[0] = 0;
    for (int32_t feature = 0; feature < n_features; feature++) {
        uint64_t key = mrm_key(*(const double *)(row + feature * stride));
        keys[mrm_key_column(feature, 1)] = key == MRM_MISSING_KEY ? 0 : key;
        keys[mrm_key_column(feature, 0)] = key;
    }
}

/* One step for each row of a group. Returns 0 if all were in leaves already. */
static inline uint64_t descend(const mrm_word *tree, const mrm_word *links, const uint64_t *keys,
                               uint64_t *at)
{
    uint64_t columns = 0;
    for (int lane = 0; lane < MRM_LANES; lane++) {
        uint64_t word = at[lane], column = links[word].link.column, child = links[word].link.child;
        at[lane] = child + (tree[word].threshold < (keys + lane)[column]);
        columns |= column;
    }
    return columns;
}

int64_t mrm_traverse(const mrm_word *tree, const uint64_t *keys, int64_t n_features,
                     int64_t n_groups, double weight, double *sums, uint32_t *leaves)
{
    /* A compiler that sees how the two pointers relate spends instructions on sharing them. */
    const mrm_word *volatile hidden = tree + LINK;
    const mrm_word *links = hidden;
    /* Groups need about as many steps as each other, and those before the end need no test. */
    int64_t n_steps = 0, n_untested = 0;
    for (int64_t first = 0; first < n_groups * MRM_LANES; first += MRM_LANES) {
        uint64_t at[MRM_LANES];
        int64_t n_tested = 0;
        for (int lane = 0; lane < MRM_LANES; lane++)
            at[lane] = word_of(0);
        for (int64_t step = 0; step < n_untested; step++)
            descend(tree, links, keys, at);
        while (descend(tree, links, keys, at))
            n_tested++;
        n_steps += MRM_LANES * (n_untested + n_tested + 1);
        n_untested += n_tested ? 1 : -(n_untested > 0);

        for (int lane = 0; sums && lane < MRM_LANES; lane++)
            sums[first + lane] += weight * tree[at[lane]].value;
        for (int lane = 0; leaves && lane < MRM_LANES; lane++)
            leaves[first + lane] = node_of(at[lane]);
        keys += mrm_group_keys(n_features);
    }
    return n_steps;
}
