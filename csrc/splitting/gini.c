/* If a cut's left side has the weight L, of which a_c is in a class with the share p_c, the gain is
 * W Q / (2 L (W - L)) with Q = sum (a_c - L p_c)^2. Multiplied out, Q follows a row in constant
 * time but loses digits. So a first pass brackets every gain that way, and a second sums over the
 * classes for the few cuts that could be the best. */
#include "splitting/gini.h"

#include <float.h>
#include <math.h>
#include <string.h>

void mrm_gini_prepare(mrm_scan *scan, mrm_classes *classes, const mrm_row *rows, int64_t n,
                      const double *env_factor)
{
    double *share = classes->share, total = 0;
    int32_t n_present = 0, commonest = 0;
    for (int64_t id = 0; id < n; id++) {
        int32_t *place = classes->place + (int32_t)rows[id].y;
        double weight = rows[id].weight * env_factor[rows[id].env];
        if (*place < 0) {
            *place = n_present++;
            share[*place] = 0;
        }
        scan->moments[id] = (mrm_moments){weight, *place};
        share[*place] += weight;
        total += weight;
    }
    int exponent;
    scan->weight = frexp(total, &exponent);
    scan->weight_unit = total / scan->weight;
    double shrink = 1 / scan->weight_unit;
    for (int64_t id = 0; id < n; id++) {
        scan->moments[id].weight *= shrink;
        classes->place[(int32_t)rows[id].y] = -1;
    }
    double unlike_pairs = 0, ahead = 0; /* half the Gini impurity, without cancellation */
    for (int32_t c = 0; c < n_present; c++) {
        share[c] /= total;
        unlike_pairs += ahead * share[c];
        ahead += share[c];
        commonest = share[c] > share[commonest] ? c : commonest;
    }
    classes->n_present = n_present;
    classes->commonest = commonest;
    scan->noise = DBL_EPSILON * unlike_pairs * total;
}

/* Write an upper bound of Q / balance for each position, and 0 where that is no cut.
 * Returns the greatest lower bound. */
static double bracket(const mrm_scan *scan, const mrm_classes *classes, const mrm_sweep *sweep,
                      double floor, double *upper)
{
    double *left = classes->left, weight = 0, squares = 0, overlap = 0, share_squares = 0;
    double rounding = 8 * DBL_EPSILON * (double)sweep->n_rows;
    for (int32_t c = 0; c < classes->n_present; c++) {
        left[c] = 0;
        share_squares += classes->share[c] * classes->share[c];
    }
    for (int64_t cut = 1; cut <= sweep->last_cut; cut++) {
        mrm_moments row = scan->moments[sweep->order[cut - 1]];
        int32_t c = (int32_t)row.sum;
        squares += row.weight * (2 * left[c] + row.weight);
        overlap += row.weight * classes->share[c];
        left[c] += row.weight;
        weight += row.weight;
        double q = squares + weight * (weight * share_squares - 2 * overlap);
        double error = rounding * weight * weight, divisor = mrm_balance(weight, scan->weight);
        upper[cut] = 0;
        if (q + error > floor * divisor && cut >= sweep->first_cut && mrm_is_cut(sweep, cut)) {
            upper[cut] = (q + error) / divisor;
            floor = mrm_larger(floor, (q - error) / divisor / (1 + 2 * MRM_GAIN_TOLERANCE));
        }
    }
    return floor;
}

int64_t mrm_gini_best(const mrm_scan *scan, const mrm_classes *classes, const mrm_sweep *sweep,
                      double floor, double *gain)
{
    double factor = scan->weight * scan->weight_unit / 2, weight = 0;
    double *upper = (double *)scan->blocks;
    int64_t best = 0, done = 0;
    floor = bracket(scan, classes, sweep, floor / factor, upper);
    memset(classes->left, 0, (size_t)classes->n_present * sizeof(double));
    for (int64_t cut = sweep->first_cut; cut <= sweep->last_cut; cut++) {
        if (!(upper[cut] > floor))
            continue;
        for (; done < cut; done++) {
            mrm_moments row = scan->moments[sweep->order[done]];
            classes->left[(int32_t)row.sum] += row.weight;
            weight += row.weight;
        }
        double exact = mrm_squared_excess(classes, weight) / mrm_balance(weight, scan->weight);
        if (exact > floor) {
            best = cut;
            *gain = exact * factor;
            floor = exact * (1 + MRM_GAIN_TOLERANCE);
        }
    }
    return best;
}
