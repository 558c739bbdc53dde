#include "chains/leafwise.h"

#include <math.h>
#include <string.h>

#include "chains/byte_cuts.h"
#include "common/random.h"

/* A split must raise the score by this factor, which is more than a float's rounding can. */
#define LEAST_RISE 1.000001f

typedef struct {
    uint32_t *rows;
    int64_t n_rows;
    mrm_sums total, *bins;
    mrm_byte_cut best;
    float gain; /* of that cut; 0 if the leaf cannot split */
} leaf;

typedef struct {
    const mrm_byte_table *table;
    const mrm_sums *packed;
    const mrm_tree_shape *shape;
    mrm_workspace *space;
    float ridge; /* in the packed units */
} grower;

int64_t mrm_draw_rows(mrm_workspace *space, const uint32_t *rows, int64_t n, uint32_t chance)
{
    uint32_t *drawn = space->rows;
    int64_t n_drawn = 0;
    if (chance > 255) {
        memcpy(drawn, rows, (size_t)n * sizeof *rows);
        return n;
    }
    for (int64_t first = 0; first < n; first += 8) {
        uint64_t bytes = mrm_random(&space->random);
        for (int64_t i = first; i < first + 8 && i < n; i++, bytes >>= 8) {
            drawn[n_drawn] = rows[i];
            n_drawn += (bytes & 255) < chance;
        }
    }
    return n_drawn;
}

static int has_rows_to_split(const grower *g, const leaf *node)
{
    return node->n_rows >= 2 * g->shape->least_rows;
}

static void find_best_cut(const grower *g, leaf *node)
{
    node->gain = 0;
    if (!has_rows_to_split(g, node))
        return;
    const int64_t *first_bin = g->table->first_bin;
    double curvature = mrm_curvature_of(node->total);
    /* Half a row less, so that rounding cannot refuse a child of exactly enough equal rows. */
    double least = (g->shape->least_rows - 0.5) * curvature / (double)node->n_rows;
    mrm_cut_rules rules = {node->total, (int32_t)least + 1, g->ridge};
    float gradient = (float)mrm_gradient_of(node->total);
    float unsplit = gradient * gradient / ((float)curvature + g->ridge);
    node->best = (mrm_byte_cut){unsplit * LEAST_RISE, -1, 0, 0, 0};

    /* The draw goes on past its number for as long as no feature has a cut that gains. */
    int32_t *features = g->space->features, n_features = (int32_t)g->table->n_features;
    for (int32_t i = 0; i < n_features && (i < g->shape->n_drawn_features || node->best.feature < 0);
         i++) {
        uint32_t pick = i + mrm_random_below(&g->space->random, (uint32_t)(n_features - i));
        int32_t j = features[pick];
        features[pick] = features[i], features[i] = j;
        const mrm_sums *bins = node->bins + first_bin[j];
        int32_t n_bins = (int32_t)(first_bin[j + 1] - first_bin[j]);
        if (g->shape->most_cuts)
            mrm_improve_sparingly(&rules, bins, n_bins, j, g->shape->most_cuts, &g->space->random,
                                  &node->best);
        else
            mrm_improve_byte_cut(&rules, bins, n_bins, j, &node->best);
    }
    int32_t j = node->best.feature;
    if (j >= 0) {
        mrm_settle_byte_cut(&rules, node->bins + first_bin[j],
                            (int32_t)(first_bin[j + 1] - first_bin[j]), &node->best);
        node->gain = node->best.score - unsplit;
    }
}

/* Both sides keep their order, so that bins are filled from rising addresses. */
static void divide_rows(const grower *g, leaf *left, leaf *right)
{
    const uint8_t *codes = g->table->by_column + left->best.feature * g->table->column_stride;
    uint8_t shift = mrm_code_shift(left->best.missing_left), cut = (uint8_t)(left->best.cut - shift);
    uint32_t *rows = left->rows, *spare = g->space->spare_rows;
    int64_t n = left->n_rows, n_right = 0;
    for (int64_t i = 0; i < n; i++) {
        uint32_t row = rows[i];
        rows[i - n_right] = spare[n_right] = row;
        n_right += (uint8_t)(codes[row] - shift) > cut;
    }
    left->n_rows = n - n_right;
    right->rows = rows + left->n_rows, right->n_rows = n_right;
    memcpy(right->rows, spare, (size_t)n_right * sizeof *rows);
}

/* The smaller child's bins are filled, and the other's are what that leaves of the parent's. */
static void prepare_children(const grower *g, leaf *left, leaf *right, mrm_sums *unused_bins)
{
    divide_rows(g, left, right);
    leaf *smaller = left->n_rows < right->n_rows ? left : right;
    leaf *larger = smaller == left ? right : left;
    larger->bins = left->bins;
    smaller->bins = unused_bins;
    if (has_rows_to_split(g, larger)) {
        mrm_fill_byte_bins(g->table, g->packed, smaller->rows, smaller->n_rows, smaller->bins);
        mrm_subtract_byte_bins(larger->bins, smaller->bins,
                               g->table->first_bin[g->table->n_features]);
    }
    find_best_cut(g, left);
    find_best_cut(g, right);
}

static float leaf_value(const mrm_tree_shape *shape, mrm_units units, mrm_sums total)
{
    double newton = -(mrm_gradient_of(total) * units.gradient)
                    / (mrm_curvature_of(total) * units.curvature + shape->ridge);
    return (float)(shape->step * fmax(-shape->most_newton, fmin(newton, shape->most_newton)));
}

void mrm_grow_small_tree(const mrm_byte_table *table, const mrm_sums *packed, mrm_units units,
                         const mrm_tree_shape *shape, mrm_workspace *space, int64_t n,
                         mrm_small_tree *tree, float *shares, double *gains)
{
    grower g = {table, packed, shape, space, (float)(shape->ridge / units.curvature)};
    leaf leaves[MRM_MOST_LEAVES];
    leaves[0] = (leaf){.rows = space->rows, .n_rows = n, .bins = space->bins};
    mrm_fill_byte_bins(table, packed, space->rows, n, space->bins);
    for (int64_t bin = 0; bin < table->first_bin[1]; bin++)
        leaves[0].total += space->bins[bin];
    int32_t all_curvature = mrm_curvature_of(leaves[0].total), n_leaves = 1;
    find_best_cut(&g, leaves);

    while (n_leaves < shape->most_leaves) {
        leaf *left = leaves, *right = leaves + n_leaves;
        for (leaf *other = leaves + 1; other < right; other++)
            left = other->gain > left->gain ? other : left;
        if (left->gain <= 0)
            break;
        int32_t split = n_leaves++ - 1;
        tree->leaf[split] = (uint8_t)(left - leaves);
        tree->feature[split] = left->best.feature;
        tree->cut[split] = left->best.cut;
        tree->missing_left[split] = left->best.missing_left;
        gains[left->best.feature] += left->gain * units.gradient * units.gradient / units.curvature;
        right->total = left->total - left->best.left;
        left->total = left->best.left;
        if (n_leaves < shape->most_leaves)
            prepare_children(&g, left, right,
                             space->bins + (n_leaves - 1) * table->first_bin[table->n_features]);
    }

    tree->n_splits = n_leaves - 1;
    for (int32_t i = 0; i < n_leaves; i++) {
        tree->value[i] = leaf_value(shape, units, leaves[i].total);
        shares[i] = n_leaves > 1 ? (float)mrm_curvature_of(leaves[i].total) / all_curvature : 1;
    }
}
