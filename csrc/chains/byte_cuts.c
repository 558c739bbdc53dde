#include "chains/byte_cuts.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "common/cpu.h"
#include "common/random.h"

#define LANES 8

/* Scores are compared by their bits, which have the order of floats that are not negative and
 * whose maximum, unlike that of floats, compilers vectorise. */
MRM_INLINE int32_t bits_of(float score)
{
    int32_t bits;
    memcpy(&bits, &score, sizeof bits);
    return bits;
}

MRM_INLINE void try_cuts(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                         int32_t feature, int missing_left, mrm_byte_cut *best)
{
    /* Entry i is the cut after code i + 1. Whole lanes are scored; the padding has no rows. */
    mrm_sums left[MRM_BYTE_CODES + LANES], so_far = missing_left ? bins[0] : 0;
    int32_t score[MRM_BYTE_CODES], n_cuts = n_bins - 1, top = 0;
    for (int64_t i = 0; i < n_cuts; i++)
        left[i] = so_far += bins[i + 1];
    memset(left + n_cuts, 0, LANES * sizeof *left);

    int32_t gradient = mrm_gradient_of(rules->total), curvature = mrm_curvature_of(rules->total);
    int32_t least = rules->least_curvature, n_scored = (n_cuts + LANES - 1) / LANES * LANES;
    float ridge = rules->ridge;
    for (int32_t i = 0; i < n_scored; i++) {
        int32_t left_curvature = mrm_curvature_of(left[i]);
        int32_t right_curvature = curvature - left_curvature;
        float g = (float)mrm_gradient_of(left[i]), h = (float)left_curvature + ridge;
        float other_g = (float)(gradient - mrm_gradient_of(left[i]));
        float other_h = (float)right_curvature + ridge;
        int32_t bits = bits_of((g * g * other_h + other_g * other_g * h) / (h * other_h));
        score[i] = bits & -((left_curvature >= least) & (right_curvature >= least));
        top = score[i] > top ? score[i] : top;
    }
    if (top <= bits_of(best->score))
        return;
    int32_t first = n_scored;
    for (int32_t i = 0; i < n_scored; i++) {
        int32_t place = score[i] == top ? i : n_scored;
        first = place < first ? place : first;
    }
    *best = (mrm_byte_cut){0, feature, (uint8_t)(first + 1), (uint8_t)missing_left, left[first]};
    memcpy(&best->score, &top, sizeof top);
}

MRM_INLINE void improve(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                        int32_t feature, mrm_byte_cut *best)
{
    for (int missing_left = 0; missing_left <= (bins[0] != 0); missing_left++)
        try_cuts(rules, bins, n_bins, feature, missing_left, best);
}

MRM_AVX2 static void improve_avx2(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                                  int32_t feature, mrm_byte_cut *best)
{
    improve(rules, bins, n_bins, feature, best);
}

void mrm_improve_byte_cut(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                          int32_t feature, mrm_byte_cut *best)
{
    if (mrm_has_avx2())
        improve_avx2(rules, bins, n_bins, feature, best);
    else
        improve(rules, bins, n_bins, feature, best);
}

void mrm_improve_sparingly(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                           int32_t feature, int32_t most_cuts, uint64_t *random, mrm_byte_cut *best)
{
    int32_t first = 1, last = n_bins - 1;
    while (first < last && bins[first] == 0)
        first++;
    while (last > first && bins[last] == 0)
        last--;
    int32_t spacing = (last - first + most_cuts - 1) / most_cuts;
    if (spacing <= 1) {
        mrm_improve_byte_cut(rules, bins, n_bins, feature, best);
        return;
    }
    /* Merged bin i ends with code first_cut + (i - 1) spacing. */
    int32_t first_cut = first + (int32_t)mrm_random_below(random, (uint32_t)spacing), n_merged = 1;
    mrm_sums merged[MRM_BYTE_CODES];
    merged[0] = bins[0];
    for (int32_t code = first, cut = first_cut; code <= last; cut += spacing) {
        mrm_sums total = 0;
        for (int32_t end = cut < last ? cut : last; code <= end; code++)
            total += bins[code];
        merged[n_merged++] = total;
    }
    mrm_byte_cut found = {best->score, -1, 0, 0, 0};
    mrm_improve_byte_cut(rules, merged, n_merged, feature, &found);
    if (found.feature >= 0) {
        int32_t cut = first_cut + (found.cut - 1) * spacing;
        *best = found;
        /* The lowest cut that divides the rows alike, from which settling finds the gap's middle. */
        for (cut = cut < last ? cut : last; cut > first && bins[cut] == 0;)
            cut--;
        best->cut = (uint8_t)cut;
    }
}

void mrm_settle_byte_cut(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                         mrm_byte_cut *best)
{
    int32_t last = best->cut;
    while (last + 1 < n_bins && bins[last + 1] == 0)
        last++;
    /* With no value above it, the cut parts the missing rows from all values, new ones too. */
    best->cut = (uint8_t)(last + 1 == n_bins ? last : (best->cut + last) / 2);
    int32_t left = mrm_curvature_of(best->left);
    if (bins[0] == 0)
        best->missing_left = left >= mrm_curvature_of(rules->total) - left;
}
