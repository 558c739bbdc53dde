#include "chains/cuts.h"

#include <string.h>

#include "chains/each_cpu.h"
#include "chains/floats.h"
#include "common/random.h"

#define ROWS_FOR_RANGE 32
/* Where a leaf has missing values: the chance, in 256ths, that a cut parts them from all others. */
#define GAP_CHANCE 48

/* The words' bytes from the lowest up, which is how all but a few processors store them. */
MRM_INLINE void draw_bytes(uint64_t *random, uint8_t *bytes)
{
    uint64_t words[MRM_LANES / 8];
    for (int i = 0; i < MRM_LANES / 8; i++) {
        words[i] = mrm_random(random);
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        words[i] = __builtin_bswap64(words[i]);
#endif
    }
    memcpy(bytes, words, MRM_LANES);
}

MRM_INLINE uint8_t least_of(uint8_t a, uint8_t b) { return a < b ? a : b; }
MRM_INLINE uint8_t most_of(uint8_t a, uint8_t b) { return a > b ? a : b; }

/* The codes that some rows have in each lane. The lowest that is not missing is kept less 1, so
 * that a missing value's 0 does not count. */
typedef struct {
    uint8_t below[MRM_LANES], high[MRM_LANES], least[MRM_LANES];
} code_range;

MRM_INLINE void widen(code_range *restrict range, const uint8_t *restrict lanes, mrm_entry first,
                      mrm_entry second)
{
    const uint8_t *one = lanes + mrm_row_of(first) * MRM_LANES;
    const uint8_t *other = lanes + mrm_row_of(second) * MRM_LANES;
    MRM_NOT_UNROLLED for (int lane = 0; lane < MRM_LANES; lane++) {
        uint8_t a = mrm_flip(one[lane]), b = mrm_flip(other[lane]);
        uint8_t below = least_of((uint8_t)(a - 1), (uint8_t)(b - 1));
        range->below[lane] = least_of(range->below[lane], below);
        range->high[lane] = most_of(range->high[lane], most_of(a, b));
        range->least[lane] = least_of(range->least[lane], least_of(a, b));
    }
}

MRM_INLINE void mrm_draw_probe_body(const mrm_lanes *lanes, const mrm_shard *guide, int32_t leaf,
                                    int32_t group, uint64_t *random, mrm_probe *probe)
{
    const uint8_t *codes = guide->by_lane + group * guide->n_rows * MRM_LANES;
    const mrm_entry *entries = guide->entries[guide->side[leaf]] + guide->span[leaf].begin;
    int32_t n_rows = guide->span[leaf].end - guide->span[leaf].begin;
    if (n_rows > ROWS_FOR_RANGE) {
        entries += mrm_random_below(random, (uint32_t)(n_rows - ROWS_FOR_RANGE + 1));
        n_rows = ROWS_FOR_RANGE;
    }
    uint8_t top[MRM_LANES], has_gaps[MRM_LANES];
    memcpy(top, lanes->top + group * MRM_LANES, MRM_LANES);
    memcpy(has_gaps, lanes->has_gaps + group * MRM_LANES, MRM_LANES);
    code_range range;
    uint8_t *below = range.below, *high = range.high, *least = range.least;
    for (int lane = 0; lane < MRM_LANES; lane++) {
        below[lane] = n_rows < 2 ? 0 : 255, least[lane] = 255;
        high[lane] = n_rows < 2 ? top[lane] : 0;
    }
    for (int32_t i = 0, j = n_rows - 1; i <= j; i++, j--)
        widen(&range, codes, entries[i], entries[j]);

    uint8_t place[MRM_LANES], coin[MRM_LANES];
    draw_bytes(random, place);
    draw_bytes(random, coin);
    uint8_t shifts[MRM_LANES], cuts[MRM_LANES], any_shift = 0;
    MRM_NOT_UNROLLED for (int lane = 0; lane < MRM_LANES; lane++) {
        uint8_t low = least_of((uint8_t)(below[lane] + 1), high[lane]);
        uint8_t width = (uint8_t)(high[lane] - low), toss = coin[lane];
        uint8_t cut = (uint8_t)(low + (uint8_t)(place[lane] * width >> 8));
        /* The rows that were looked at are all alike, so others may lie on either side. */
        cut -= (width == 0) & (toss >> 1) & (cut > 0);
        cut = most_of(least_of(cut, (uint8_t)(top[lane] - 1)), 1);
        uint8_t parts_gaps = has_gaps[lane] & ((least[lane] == 0) | (width == 0))
                             & ((toss < GAP_CHANCE) | (top[lane] == 1));
        shifts[lane] = (has_gaps[lane] & toss) | parts_gaps;
        cuts[lane] = (uint8_t)(most_of(cut, top[lane] & -parts_gaps) - shifts[lane]);
        any_shift |= shifts[lane];
    }
    probe->leaf = leaf, probe->group = group, probe->feature = -1, probe->has_shifts = any_shift;
    memcpy(probe->shift, shifts, MRM_LANES);
    memcpy(probe->cut, cuts, MRM_LANES);
}
MRM_FOR_EACH_CPU(, mrm_draw_probe,
                 (const mrm_lanes *lanes, const mrm_shard *guide, int32_t leaf, int32_t group,
                  uint64_t *random, mrm_probe *probe),
                 (lanes, guide, leaf, group, random, probe))

int32_t mrm_list_all_cuts(const mrm_lanes *lanes, int32_t leaf, const mrm_cut *cut,
                          mrm_probe *probes)
{
    int32_t top = lanes->top[cut->lane], n = (top + MRM_LANES - 1) / MRM_LANES;
    uint8_t shift = lanes->has_gaps[cut->lane] & mrm_code_shift(cut->missing_left);
    for (int32_t i = 0; i < n; i++) {
        probes[i].leaf = leaf, probes[i].group = -1, probes[i].has_shifts = 1;
        probes[i].feature = lanes->feature[cut->lane];
        for (int32_t lane = 0, code = 1 + i * MRM_LANES; lane < MRM_LANES; lane++, code++) {
            probes[i].shift[lane] = shift;
            probes[i].cut[lane] = (uint8_t)((code < top ? code : top) - shift);
        }
    }
    return n;
}

MRM_INLINE void mrm_improve_cut_body(const mrm_lanes *lanes, const mrm_cut_rules *rules,
                                     const mrm_probe *probe, const mrm_probe_sums *sums,
                                     uint64_t *random, mrm_cut *best)
{
    uint8_t coin[MRM_LANES] = {0}, chance[MRM_LANES];
    int8_t sign[MRM_LANES];
    if (probe->group < 0) {
        memset(sign, lanes->sign[best->lane], MRM_LANES);
        memset(chance, 255, MRM_LANES);
    } else {
        memcpy(sign, lanes->sign + probe->group * MRM_LANES, MRM_LANES);
        memcpy(chance, lanes->chance + probe->group * MRM_LANES, MRM_LANES);
        draw_bytes(random, coin);
    }
    float total_g = (float)rules->total.gradient, total_h = (float)rules->total.curvature;
    float ridge = (float)rules->ridge, least = (float)rules->least_curvature;
    float unsplit = total_g * total_g / (total_h + ridge);
    int32_t gain[MRM_LANES], top = 0;
    for (int lane = 0; lane < MRM_LANES; lane++) {
        float right_g = (float)sums->gradient[lane], right_h = (float)sums->curvature[lane];
        float left_g = total_g - right_g, left_h = total_h - right_h;
        /* Each side's Newton step, with the opposite sign, times the product of the curvatures. */
        float left = left_g * (right_h + ridge), right = right_g * (left_h + ridge);
        float score = (left_g * left + right_g * right) / ((left_h + ridge) * (right_h + ridge));
        int32_t is_allowed = (left_h >= least) & (right_h >= least)
                             & (least_of(coin[lane], 254) < chance[lane])
                             & ((float)sign[lane] * (left - right) >= 0);
        gain[lane] = mrm_bits_of(score - unsplit) & -is_allowed;
        top = gain[lane] > top ? gain[lane] : top;
    }
    if (top <= mrm_bits_of(best->gain))
        return;
    /* Equal gains in one feature come from a run of empty bins, whose middle is the best cut. */
    int32_t first = MRM_LANES, n_equal = 0;
    for (int32_t lane = 0; lane < MRM_LANES; lane++) {
        int32_t place = gain[lane] == top ? lane : MRM_LANES;
        first = place < first ? place : first, n_equal += gain[lane] == top;
    }
    if (probe->group >= 0)
        best->lane = probe->group * MRM_LANES + first;
    else if (gain[first + n_equal / 2] == top)
        first += n_equal / 2;
    best->gain = mrm_float_of(top);
    best->cut = (uint8_t)(probe->cut[first] + probe->shift[first]);
    best->right = (mrm_node_sums){sums->gradient[first], sums->curvature[first]};
    /* If a feature had no missing values, later ones go to the larger child. */
    best->missing_left = lanes->has_gaps[best->lane] ? !probe->shift[first]
                                                     : 2 * best->right.curvature <= total_h;
}
MRM_FOR_EACH_CPU(, mrm_improve_cut,
                 (const mrm_lanes *lanes, const mrm_cut_rules *rules, const mrm_probe *probe,
                  const mrm_probe_sums *sums, uint64_t *random, mrm_cut *best),
                 (lanes, rules, probe, sums, random, best))
