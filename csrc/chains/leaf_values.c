#include "chains/leaf_values.h"

#include <math.h>

#define LEAST_SHARE 1e-12

static double between(double value, double low, double high)
{
    return value > high ? high : value >= low ? value : low;
}

static double step_of(const mrm_leaf_rule *rule, const double *sums)
{
    double step = -sums[0] / (sums[1] + rule->ridge);
    if (rule->is_multiplicative)
        step = step > -1 ? log1p(step) : -rule->most_step;
    return isnan(step) ? 0 : between(step, -rule->most_step, rule->most_step);
}

/* A monotone split gives its children a common bound, which all leaves below them inherit. */
static void keep_order(const mrm_leaf_rule *rule, const mrm_small_tree *tree, const int8_t *sign,
                       double *sums, float *value)
{
    double own[MRM_MOST_LEAVES], middle[MRM_MOST_LEAVES];
    double low[MRM_MOST_LEAVES] = {-INFINITY}, high[MRM_MOST_LEAVES] = {INFINITY};
    for (int32_t leaf = 0; leaf <= tree->n_splits; leaf++)
        own[leaf] = step_of(rule, sums + 2 * leaf);
    for (int32_t split = tree->n_splits - 1; split >= 0; split--) {
        double *left = sums + 2 * tree->leaf[split], *right = sums + 2 * (split + 1);
        double left_step = step_of(rule, left), right_step = step_of(rule, right);
        left[0] += right[0], left[1] += right[1];
        int is_in_order = sign[split] * (right_step - left_step) >= 0;
        middle[split] = is_in_order ? (left_step + right_step) / 2 : step_of(rule, left);
    }
    for (int32_t split = 0; split < tree->n_splits; split++) {
        int32_t left = tree->leaf[split], right = split + 1;
        double bound = between(middle[split], low[left], high[left]);
        low[right] = low[left], high[right] = high[left];
        if (sign[split])
            high[sign[split] > 0 ? left : right] = low[sign[split] > 0 ? right : left] = bound;
    }
    for (int32_t leaf = 0; leaf <= tree->n_splits; leaf++)
        value[leaf] = (float)(rule->learning_rate * between(own[leaf], low[leaf], high[leaf]));
}

void mrm_set_leaf_values(const mrm_leaf_rule *rule, const mrm_small_tree *tree, const int8_t *sign,
                         int32_t n_outputs, double *sums, float *value, float *share)
{
    double curvature[MRM_MOST_LEAVES], total = 0;
    int is_constrained = 0;
    for (int32_t leaf = 0; leaf <= tree->n_splits; leaf++) {
        curvature[leaf] = 0;
        for (int64_t i = (int64_t)leaf * n_outputs; i < (int64_t)(leaf + 1) * n_outputs; i++) {
            value[i] = (float)(rule->learning_rate * step_of(rule, sums + 2 * i));
            curvature[leaf] += sums[2 * i + 1];
        }
        total += curvature[leaf];
        is_constrained |= leaf < tree->n_splits && sign[leaf];
    }
    for (int32_t leaf = 0; leaf <= tree->n_splits; leaf++)
        share[leaf] = (float)between(curvature[leaf] / total, LEAST_SHARE, 1);
    if (is_constrained && n_outputs == 1)
        keep_order(rule, tree, sign, sums, value);
}
