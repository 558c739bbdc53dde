#include "chains/grower.h"

#include <float.h>
#include <math.h>

#include "chains/each_cpu.h"
#include "chains/floats.h"
#include "common/random.h"

/* Beside a row with this many times the usual curvature, a byte leaves the usual rows no digits.
 * Half of the trees are then searched with every row's curvature held below the second multiple. */
#define HUGE_CURVATURE 256
#define HELD_CURVATURE 16

/* A split must gain this part of its leaf's score, which is more than a float's rounding can. */
#define LEAST_GAIN 1e-6

static void probe_leaf(mrm_grower *grower, int32_t leaf)
{
    mrm_request *request = grower->request;
    int32_t n_groups = grower->lanes.n_groups;
    int32_t group = (int32_t)mrm_random_below(&grower->random, (uint32_t)n_groups);
    for (int32_t i = 0; i < grower->shape.n_groups; i++)
        mrm_draw_probe(&grower->lanes, grower->guide, leaf, (group + i) % n_groups, &grower->random,
                       request->probes + request->n_probes++);
}

static float units_per(float largest)
{
    return largest > MRM_MOST_UNITS * FLT_MIN ? MRM_MOST_UNITS / largest : 1;
}

void mrm_begin_tree(mrm_grower *grower)
{
    mrm_request *request = grower->request;
    float gradient, curvature, usual = (float)grower->shape.usual_curvature;
    request->seed = mrm_random(&grower->random);
    request->step = MRM_FIRST_SEARCH, request->n_splits = request->n_probes = 0;
    request->row_fraction = (float)grower->shape.row_fraction;
    request->rounding.most_curvature = 0;
    mrm_mix_outputs(grower->guide, request);
    mrm_find_largest(grower->guide, &gradient, &curvature);
    if (curvature > HUGE_CURVATURE * usual && mrm_random(&grower->random) & 1) {
        request->rounding.most_curvature = HELD_CURVATURE * usual;
        mrm_mix_outputs(grower->guide, request);
        mrm_find_largest(grower->guide, &gradient, &curvature);
    }
    request->rounding.per_gradient = units_per(gradient);
    request->rounding.per_curvature = units_per(curvature);
    mrm_draw_entries(grower->guide, request);
    grower->leaves[0] = (mrm_leaf){.is_sharp = 0};
    probe_leaf(grower, 0);
}

static void judge_probes(mrm_grower *grower, const mrm_search_sums *sums)
{
    const mrm_request *request = grower->request;
    const mrm_tree_shape *shape = &grower->shape;
    if (request->step == MRM_FIRST_SEARCH) {
        mrm_totals all = sums->totals;
        grower->leaves[0].total = (mrm_node_sums){all.gradient, all.curvature};
        grower->sharp_gain = shape->sharp_gain * all.squared_gradient * sums->probes[0].n_rows
                             / (all.curvature + 1);
    }
    /* Held to a range in which the products of the gain are finite and not 0. */
    double ridge = shape->ridge * shape->row_fraction * request->rounding.per_curvature;
    ridge = fmin(ridge + 1e-3, 1e9);
    for (int32_t i = 0; i < request->n_probes; i++) {
        mrm_leaf *leaf = grower->leaves + request->probes[i].leaf;
        leaf->n_rows = sums->probes[i].n_rows;
        /* Half a row less, so that rounding cannot refuse a child of exactly enough equal rows. */
        double least = (shape->least_rows - 0.5) * leaf->total.curvature / (leaf->n_rows + 1e-9);
        mrm_cut_rules rules = {leaf->total, least > 1 ? least : 1, ridge};
        mrm_improve_cut(&grower->lanes, &rules, request->probes + i, sums->probes + i,
                        &grower->random, &leaf->best);
        double score = leaf->total.gradient * leaf->total.gradient / (leaf->total.curvature + 1);
        if (leaf->best.gain <= LEAST_GAIN * score)
            leaf->best.gain = 0;
    }
}

static void split_leaf(mrm_grower *grower, int32_t index)
{
    mrm_request *request = grower->request;
    mrm_leaf *left = grower->leaves + index, parent = *left;
    int32_t split = request->n_splits++, feature = grower->lanes.feature[parent.best.lane];
    request->leaf[split] = (uint8_t)index, request->feature[split] = feature;
    request->cut[split] = parent.best.cut, request->missing_left[split] = parent.best.missing_left;
    grower->sign[split] = grower->lanes.sign[parent.best.lane];
    double per_gradient = request->rounding.per_gradient;
    grower->gains[feature] += (double)parent.best.gain * request->rounding.per_curvature
                              / (per_gradient * per_gradient * grower->shape.row_fraction);
    mrm_node_sums right = parent.best.right, all = parent.total;
    *left = (mrm_leaf){.total = {all.gradient - right.gradient, all.curvature - right.curvature},
                       .n_rows = parent.n_rows - grower->shape.least_rows,
                       .depth = parent.depth + 1};
    grower->leaves[split + 1] = *left;
    grower->leaves[split + 1].total = right;
}

MRM_INLINE void mrm_continue_tree_body(mrm_grower *grower, const mrm_search_sums *sums)
{
    mrm_request *request = grower->request;
    const mrm_tree_shape *shape = &grower->shape;
    judge_probes(grower, sums);
    request->step = MRM_SEARCH, request->n_probes = 0;

    /* If a wave's new leaves are too small or too deep to probe, the next follows at once. */
    while (!request->n_probes) {
        int32_t first_split = request->n_splits, n_leaves = first_split + 1, n_chosen = 0;
        int32_t room = shape->most_leaves - n_leaves;
        /* A gain's bits have its order. Below them is the leaf, so the first of equals wins. */
        int32_t rank[MRM_MOST_LEAVES];
        for (int32_t i = 0; i < n_leaves; i++)
            rank[i] = (mrm_bits_of(grower->leaves[i].best.gain) & ~255) | (255 - i);
        for (; n_chosen < room && (!n_chosen || n_chosen < shape->wave_fraction * n_leaves);
             n_chosen++) {
            int32_t top = 0;
            for (int32_t i = 0; i < n_leaves; i++)
                top = rank[i] > top ? rank[i] : top;
            if (top <= 255)
                break;
            int32_t best = 255 - (top & 255);
            mrm_leaf *leaf = grower->leaves + best;
            if (leaf->best.gain > grower->sharp_gain && !leaf->is_sharp
                && grower->lanes.top[leaf->best.lane] > 2) {
                leaf->is_sharp = 1;
                request->n_probes += mrm_list_all_cuts(&grower->lanes, best, &leaf->best,
                                                       request->probes + request->n_probes);
            } else {
                split_leaf(grower, best);
            }
            rank[best] = 0;
        }
        if (!n_chosen || request->n_splits + 1 == shape->most_leaves) {
            request->step = MRM_SUM_LEAVES, request->n_probes = 0;
            return;
        }
        mrm_divide_entries(grower->guide, request);
        for (int32_t split = first_split; split < request->n_splits; split++)
            if (grower->leaves[split + 1].n_rows >= 2 * shape->least_rows
                && grower->leaves[split + 1].depth < shape->most_depth) {
                probe_leaf(grower, request->leaf[split]);
                probe_leaf(grower, split + 1);
            }
    }
}
MRM_FOR_EACH_CPU(, mrm_continue_tree, (mrm_grower *grower, const mrm_search_sums *sums),
                 (grower, sums))
