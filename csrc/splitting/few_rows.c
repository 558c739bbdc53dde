#include "splitting/few_rows.h"

#include <math.h>
#include <string.h>

#include "common/cpu.h"
#include "common/pair.h"
#include "common/threshold.h"

#define LANES 4
/* Features whose keys are read before any is used: a wide load would wait for narrow stores. */
#define TOGETHER 8
/* A side with less than this part of the weight loses too many digits if it is what the other leaves. */
#define LIGHT 1e-4

int mrm_few_begin(mrm_few *few, const mrm_row *rows, int64_t n, const double *env_factor)
{
    double origin = rows[0].y, total = 0, sum = 0, scatter = 0, lightest = INFINITY;
    for (int64_t id = 0; id < n; id++) {
        double weight = few->weight[id] = rows[id].weight * env_factor[rows[id].env];
        total += weight, sum += weight * (rows[id].y - origin);
        lightest = weight < lightest ? weight : lightest;
    }
    few->is_uneven = lightest < LIGHT * total;
    if (few->is_uneven) { /* from near the mean, or a heavy row's deviation is only rounding error */
        int64_t heaviest = 0;
        for (int64_t id = 0; id < n; id++)
            heaviest = few->weight[id] > few->weight[heaviest] ? id : heaviest;
        origin = rows[heaviest].y, sum = 0;
        for (int64_t id = 0; id < n; id++)
            sum += few->weight[id] * (rows[id].y - origin);
    }
    double mean = sum / total, shrink = 1 / total;
    for (int64_t id = 0; id < n; id++) {
        double deviation = rows[id].y - origin - mean;
        few->weight[id] *= shrink;
        few->sum[id] = few->weight[id] * deviation;
        scatter += few->sum[id] * deviation;
    }
    few->rows = rows, few->n_rows = n, few->feature = -1;
    few->weight_unit = total, few->noise = mrm_larger(DBL_EPSILON * scatter, DBL_MIN);
    return scatter > 0;
}

/* Numbers that compare as the rows' values do, and then NaN up to a whole number of lanes. */
MRM_INLINE void read_keys(const mrm_few *few, const mrm_source *source, double *keys)
{
    const mrm_row *rows = few->rows;
    const char *first = source->first;
    int64_t n = few->n_rows, stride = source->stride;
    for (int i = 0; i < LANES; i++)
        keys[(n - 1) / LANES * LANES + i] = NAN;
    if (!source->values)
        for (int64_t id = 0; id < n; id++)
            keys[id] = *(const double *)(first + rows[id].index * stride);
    else if (source->has_missing)
        for (int64_t id = 0; id < n; id++)
            keys[id] = source->values[*(const uint16_t *)(first + rows[id].index * stride)];
    else
        for (int64_t id = 0; id < n; id++)
            keys[id] = *(const uint16_t *)(first + rows[id].index * stride);
}

/* A feature's keys, and those that are tried as the last to go left. Whole lanes of those may be read. */
typedef struct {
    const double *keys, *tried;
    int64_t n_tried;
} trial;

static inline trial trial_of(const mrm_few *few, int32_t feature, const double *keys)
{
    static const double codes[MRM_FEW_ROWS] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10,
                                               11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
                                               22, 23, 24, 25, 26, 27, 28, 29, 30, 31};
    int64_t n_gaps = few->sources[feature].n_gaps;
    return (trial){keys, n_gaps < few->n_rows ? codes : keys,
                   n_gaps < few->n_rows ? n_gaps : few->n_rows};
}

/* ---- The gain of each key that is tried, or 0 where its cut is not allowed ---- */

/* Each returns the greatest, and sets *varies if any key divides the node. `ahead` are the totals
 * of the rows that go left in any case. */
typedef struct {
    double weight, sum;
    int64_t n_rows;
} side;

static double judge_portable(const mrm_few *few, trial cuts, side ahead, double *gains,
                             int *varies)
{
    int64_t n = few->n_rows, least = few->min_samples_leaf;
    int64_t width = (cuts.n_tried + LANES - 1) / LANES * LANES;
    double weight[MRM_FEW_ROWS], sum[MRM_FEW_ROWS], count[MRM_FEW_ROWS], greatest = 0;
    for (int64_t i = 0; i < width; i++)
        weight[i] = ahead.weight, sum[i] = ahead.sum, count[i] = 0;
    for (int64_t j = 0; j < n; j++) {
        double key = cuts.keys[j], own_weight = few->weight[j], own_sum = few->sum[j];
        for (int64_t i = 0; i < width; i++) {
            double is_left = key <= cuts.tried[i] ? 1.0 : 0.0;
            weight[i] += is_left * own_weight, sum[i] += is_left * own_sum, count[i] += is_left;
        }
    }
    for (int64_t i = 0; i < width; i++) {
        int64_t cut = ahead.n_rows + (int64_t)count[i];
        int is_allowed = (count[i] > 0) & (cut >= least) & (cut <= n - least);
        *varies |= (count[i] > 0) & (cut < n);
        gains[i] = is_allowed * (sum[i] * sum[i] / mrm_balance(weight[i], 1));
        greatest = mrm_larger(greatest, gains[i]);
    }
    return greatest;
}

/* The same from the sums of both sides. */
static double judge_uneven(const mrm_few *few, trial cuts, side ahead, double *gains, int *varies)
{
    int64_t n = few->n_rows, least = few->min_samples_leaf;
    double greatest = 0;
    for (int64_t i = 0; i < (cuts.n_tried + LANES - 1) / LANES * LANES; i++) {
        side sides[2] = {{0, 0, 0}, {0, 0, 0}}, *left = sides, *right = sides + 1;
        for (int64_t j = 0; j < n; j++) {
            double key = cuts.keys[j];
            side *own = (isnan(key) ? ahead.n_rows > 0 : key <= cuts.tried[i]) ? left : right;
            own->weight += few->weight[j], own->sum += few->sum[j], own->n_rows++;
        }
        int divides = left->n_rows > ahead.n_rows && right->n_rows > 0;
        *varies |= divides;
        gains[i] = 0;
        if (divides && left->n_rows >= least && right->n_rows >= least && left->weight > 0 &&
            right->weight > 0) {
            double step = left->sum / left->weight - right->sum / right->weight;
            gains[i] = left->weight * step * right->weight * step;
        }
        greatest = mrm_larger(greatest, gains[i]);
    }
    return greatest;
}

#ifdef MRM_CAN_AVX2
#include <immintrin.h>

MRM_AVX2 static inline __m256d is_between(__m256i count, int64_t above, int64_t below)
{
    return _mm256_castsi256_pd(
        _mm256_and_si256(_mm256_cmpgt_epi64(count, _mm256_set1_epi64x(above)),
                         _mm256_cmpgt_epi64(_mm256_set1_epi64x(below), count)));
}

/* For `width` vectors of keys, from `first` on. */
MRM_AVX2 MRM_INLINE void judge_vectors(const mrm_few *few, trial cuts, side ahead,
                                       int64_t first, int width, double *gains, __m256d *greatest,
                                       __m256d *divides)
{
    int64_t n = few->n_rows, least = few->min_samples_leaf, room = n - ahead.n_rows;
    __m256d own[2], weight[2], sum[2];
    __m256i count[2];
    for (int v = 0; v < width; v++) {
        own[v] = _mm256_loadu_pd(cuts.tried + first + LANES * v), count[v] = _mm256_setzero_si256();
        weight[v] = _mm256_set1_pd(ahead.weight), sum[v] = _mm256_set1_pd(ahead.sum);
    }
    for (int64_t j = 0; j < n; j++)
        for (int v = 0; v < width; v++) {
            __m256d is_left = _mm256_cmp_pd(_mm256_set1_pd(cuts.keys[j]), own[v], _CMP_LE_OQ);
            weight[v] += _mm256_and_pd(is_left, _mm256_set1_pd(few->weight[j]));
            sum[v] += _mm256_and_pd(is_left, _mm256_set1_pd(few->sum[j]));
            count[v] -= _mm256_castpd_si256(is_left);
        }
    for (int v = 0; v < width; v++) {
        __m256d balance = _mm256_max_pd(weight[v] * (1 - weight[v]), _mm256_set1_pd(DBL_EPSILON));
        int64_t too_few = least > ahead.n_rows ? least - ahead.n_rows - 1 : 0;
        __m256d gain = _mm256_and_pd(sum[v] * sum[v] / balance,
                                     is_between(count[v], too_few, room - least + 1));
        _mm256_storeu_pd(gains + first + LANES * v, gain);
        *greatest = _mm256_max_pd(*greatest, gain);
        *divides = _mm256_or_pd(*divides, is_between(count[v], 0, room));
    }
}

MRM_AVX2 MRM_INLINE double judge_avx2(const mrm_few *few, trial cuts, side ahead,
                                      double *gains, int *varies)
{
    __m256d greatest = _mm256_setzero_pd(), divides = _mm256_setzero_pd();
    int64_t first = 0;
    for (; first + LANES < cuts.n_tried; first += 2 * LANES)
        judge_vectors(few, cuts, ahead, first, 2, gains, &greatest, &divides);
    if (first < cuts.n_tried)
        judge_vectors(few, cuts, ahead, first, 1, gains, &greatest, &divides);
    *varies |= _mm256_movemask_pd(divides) != 0;
    __m128d half = _mm_max_pd(_mm256_castpd256_pd128(greatest), _mm256_extractf128_pd(greatest, 1));
    return mrm_larger(half[0], half[1]);
}
#endif

#ifdef MRM_CAN_AVX512
#define WIDE 8

MRM_AVX512 static inline __mmask8 are_between(__m512i count, int64_t above, int64_t below)
{
    return _mm512_mask_cmplt_epi64_mask(_mm512_cmpgt_epi64_mask(count, _mm512_set1_epi64(above)),
                                        count, _mm512_set1_epi64(below));
}

/* For all the keys, which fill `width` vectors. */
MRM_AVX512 MRM_INLINE double judge_wide(const mrm_few *few, trial cuts, side ahead, int width,
                                        double *gains, int *varies)
{
    enum { MOST = MRM_FEW_ROWS / WIDE };
    int64_t n = few->n_rows, least = few->min_samples_leaf, room = n - ahead.n_rows;
    uint64_t is_tried = (UINT64_C(1) << cuts.n_tried) - 1;
    __m512d own[MOST], weight[MOST], sum[MOST], greatest = _mm512_setzero_pd();
    __m512i count[MOST], one = _mm512_set1_epi64(1);
    for (int v = 0; v < width; v++) {
        own[v] = _mm512_mask_loadu_pd(_mm512_set1_pd(NAN), (__mmask8)(is_tried >> WIDE * v),
                                      cuts.tried + WIDE * v);
        weight[v] = _mm512_set1_pd(ahead.weight), sum[v] = _mm512_set1_pd(ahead.sum);
        count[v] = _mm512_setzero_si512();
    }
    for (int64_t j = 0; j < n; j++) {
        __m512d key = _mm512_set1_pd(cuts.keys[j]);
        __m512d own_weight = _mm512_set1_pd(few->weight[j]), own_sum = _mm512_set1_pd(few->sum[j]);
        for (int v = 0; v < width; v++) {
            __mmask8 is_left = _mm512_cmp_pd_mask(key, own[v], _CMP_LE_OQ);
            weight[v] = _mm512_mask_add_pd(weight[v], is_left, weight[v], own_weight);
            sum[v] = _mm512_mask_add_pd(sum[v], is_left, sum[v], own_sum);
            count[v] = _mm512_mask_add_epi64(count[v], is_left, count[v], one);
        }
    }
    int64_t too_few = least > ahead.n_rows ? least - ahead.n_rows - 1 : 0;
    for (int v = 0; v < width; v++) {
        __m512d balance = _mm512_max_pd(weight[v] * (1 - weight[v]), _mm512_set1_pd(DBL_EPSILON));
        __m512d gain = _mm512_maskz_div_pd(are_between(count[v], too_few, room - least + 1),
                                           sum[v] * sum[v], balance);
        _mm512_storeu_pd(gains + WIDE * v, gain);
        greatest = _mm512_max_pd(greatest, gain);
        *varies |= are_between(count[v], 0, room) != 0;
    }
    return _mm512_reduce_max_pd(greatest);
}

MRM_AVX512 MRM_INLINE double judge_avx512(const mrm_few *few, trial cuts, side ahead,
                                          double *gains, int *varies)
{
    if (cuts.n_tried <= WIDE)
        return judge_wide(few, cuts, ahead, 1, gains, varies);
    if (cuts.n_tried <= 2 * WIDE)
        return judge_wide(few, cuts, ahead, 2, gains, varies);
    if (cuts.n_tried <= 3 * WIDE)
        return judge_wide(few, cuts, ahead, 3, gains, varies);
    return judge_wide(few, cuts, ahead, 4, gains, varies);
}
#endif

/* ---- The search ---- */

typedef double (*judge)(const mrm_few *, trial, side, double *, int *);

static side sum_missing(const mrm_few *few, const double *keys)
{
    side missing = {0, 0, 0};
    for (int64_t id = 0; id < few->n_rows; id++)
        if (isnan(keys[id]))
            missing.weight += few->weight[id], missing.sum += few->sum[id], missing.n_rows++;
    return missing;
}

/* Keep a sweep if it is the best so far, by the rule of `gain_to_beat` in nodes.pxd. */
MRM_INLINE void offer(mrm_few *few, int32_t feature, int missing_left, double gain,
                      const double *keys, const double *gains)
{
    double floor = few->noise;
    if (few->feature >= 0) {
        static const double margin[2] = {1 + MRM_GAIN_TOLERANCE, 1 / (1 + MRM_GAIN_TOLERANCE)};
        floor = few->gain * margin[few->priority[feature] < few->priority[few->feature]];
    }
    if (gain > floor) {
        few->feature = feature, few->missing_left = missing_left, few->gain = gain;
        memcpy(few->keys, keys, sizeof few->keys);
        memcpy(few->gains, gains, sizeof few->gains);
    }
}

MRM_INLINE int search(mrm_few *few, const int32_t *features, int32_t n, judge gains_of)
{
    double keys[TOGETHER][MRM_FEW_ROWS], gains[TOGETHER][MRM_FEW_ROWS], greatest[TOGETHER];
    int any_varies = 0;
    for (int32_t size; n > 0; features += size, n -= size) {
        size = n < TOGETHER ? n : TOGETHER;
        for (int32_t i = 0; i < size; i++)
            read_keys(few, few->sources + features[i], keys[i]);
        /* All are judged before a branch depends on any, so that their work overlaps. */
        for (int32_t i = 0; i < size; i++) {
            int varies = 0;
            trial cuts = trial_of(few, features[i], keys[i]);
            greatest[i] = gains_of(few, cuts, (side){0, 0, 0}, gains[i], &varies);
            few->constant |= varies ? 0 : few->sources[features[i]].bit;
            any_varies |= varies;
        }
        for (int32_t i = 0; i < size; i++) {
            offer(few, features[i], 0, greatest[i], keys[i], gains[i]);
            if (!few->sources[features[i]].has_missing)
                continue;
            side missing = sum_missing(few, keys[i]);
            if (missing.n_rows) {
                trial cuts = trial_of(few, features[i], keys[i]);
                double gain = gains_of(few, cuts, missing, gains[i], &any_varies);
                offer(few, features[i], 1, gain, keys[i], gains[i]);
            }
        }
    }
    return any_varies;
}

#ifdef MRM_CAN_AVX2
MRM_AVX2 static int search_avx2(mrm_few *few, const int32_t *features, int32_t n)
{
    return search(few, features, n, judge_avx2);
}
#endif

#ifdef MRM_CAN_AVX512
MRM_AVX512 static int search_avx512(mrm_few *few, const int32_t *features, int32_t n)
{
    return search(few, features, n, judge_avx512);
}
#endif

int mrm_few_search(mrm_few *few, const int32_t *features, int32_t n)
{
    if (few->is_uneven)
        return search(few, features, n, judge_uneven);
#ifdef MRM_CAN_AVX512
    if (mrm_has_avx512())
        return search_avx512(few, features, n);
#endif
#ifdef MRM_CAN_AVX2
    if (mrm_has_avx2())
        return search_avx2(few, features, n);
#endif
    return search(few, features, n, judge_portable);
}

/* The least of the keys whose score is above the floor, or infinity. */
static inline double least_key(const double *keys, int64_t n, const double *scores, double floor)
{
    pair least = pair_of(INFINITY, INFINITY), limit = pair_of(floor, floor);
    for (int64_t id = 0; id < n; id += LANES) {
        least = pair_least_if_above(least, pair_load(keys + id), pair_load(scores + id), limit);
        least = pair_least_if_above(least, pair_load(keys + id + 2),
                                    pair_load(scores + id + 2), limit);
    }
    return pair_first(least) < pair_second(least) ? pair_first(least) : pair_second(least);
}

mrm_few_cut mrm_few_finish(const mrm_few *few)
{
    const mrm_source *source = few->sources + few->feature;
    trial cuts = trial_of(few, few->feature, few->keys);
    double floor = few->gain / (1 + MRM_GAIN_TOLERANCE);
    double lower = least_key(cuts.tried, cuts.n_tried, few->gains, floor);
    double upper = least_key(few->keys, few->n_rows, few->keys, lower);
    mrm_few_cut found = {few->gain * few->weight_unit, 0, 0, 0, 0};
    for (int64_t first = 0; first < few->n_rows; first += LANES)
        for (int64_t id = first; id < first + LANES; id++) {
            found.goes_left |= (uint32_t)(few->keys[id] <= lower) << id;
            found.cut += few->keys[id] <= lower;
        }
    for (int64_t id = 0; source->has_missing && id < few->n_rows; id++) {
        int is_missing = isnan(few->keys[id]) != 0, is_left = is_missing & few->missing_left;
        found.goes_left |= (uint32_t)is_left << id;
        found.cut += is_left, found.saw_missing |= is_missing;
    }
    if (source->values && !source->has_missing)
        lower = source->values[(int)lower], upper = source->values[(int)upper];
    found.threshold = mrm_threshold_between(lower, upper < INFINITY ? upper : NAN);
    return found;
}

void mrm_few_divide(mrm_row *rows, int64_t n, int64_t cut, uint32_t goes_left)
{
    mrm_row moved[MRM_FEW_ROWS];
    for (int64_t id = 0, n_left = 0; id < n; id++) {
        int64_t is_left = goes_left >> id & 1, on_right = cut + id - n_left;
        moved[on_right + ((n_left - on_right) & -is_left)] = rows[id];
        n_left += is_left;
    }
    memcpy(rows, moved, (size_t)n * sizeof *rows);
}
