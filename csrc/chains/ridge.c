#include "chains/ridge.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "chains/each_cpu.h"

#define WIDTH MRM_RIDGE_WIDTH
#define EACH(j) for (int j = 0; j < WIDTH; j++)

typedef float by_bin[MRM_BYTE_CODES][WIDTH];

typedef struct {
    /* The sums of one feature's bins, and how the scores of the last one's must still change. */
    _Alignas(32) by_bin by_g, by_h, change;
    const uint8_t *last;
    const mrm_ridge_design *design;
    const float *gradient, *curvature;
    float penalty, *coefficient, *intercept, *move;
} sweep;

/* The best change of one feature's coefficients and the intercept together, as a change by bin. */
MRM_INLINE void solve_feature(sweep *at, int64_t place, int n_bins)
{
    const mrm_ridge_design *design = at->design;
    float penalty = at->penalty, *coefficient = at->coefficient, *intercept = at->intercept;
    const uint8_t *term = design->term + place * MRM_BYTE_CODES;
    const float *value = design->value + place * MRM_BYTE_CODES;
    int64_t n_terms = design->first_term[place + 1] - design->first_term[place];
    float (*own)[WIDTH] = (float (*)[WIDTH])coefficient + design->first_term[place];
    /* In doubles, since the intercept's curvature is a small difference of these sums. */
    double slope[MRM_BYTE_CODES][WIDTH], cross[MRM_BYTE_CODES][WIDTH], bend[MRM_BYTE_CODES][WIDTH];
    double total_g[WIDTH] = {0}, total_h[WIDTH] = {0}, shift[WIDTH];
    for (int64_t t = 0; t < n_terms; t++)
        EACH(j) slope[t][j] = (double)penalty * own[t][j], cross[t][j] = 0, bend[t][j] = penalty;
    for (int bin = 0; bin < n_bins; bin++) {
        double x = value[bin];
        int t = term[bin];
        MRM_NOT_UNROLLED EACH(j) {
            double g = at->by_g[bin][j], h = at->by_h[bin][j];
            slope[t][j] += x * g, cross[t][j] += x * h, bend[t][j] += x * x * h;
            total_g[j] += g, total_h[j] += h;
        }
    }
    double reduced_g[WIDTH], reduced_h[WIDTH];
    EACH(j) reduced_g[j] = total_g[j], reduced_h[j] = total_h[j] * (1 + 1e-9) + 1e-30;
    for (int64_t t = 0; t < n_terms; t++)
        EACH(j) {
            reduced_g[j] -= cross[t][j] * slope[t][j] / bend[t][j];
            reduced_h[j] -= cross[t][j] * cross[t][j] / bend[t][j];
        }
    EACH(j) shift[j] = -reduced_g[j] / reduced_h[j];
    float step[MRM_BYTE_CODES][WIDTH];
    for (int64_t t = 0; t < n_terms; t++)
        EACH(j) step[t][j] = (float)(-(slope[t][j] + cross[t][j] * shift[j]) / bend[t][j]);
    EACH(j) if (design->sign[place] * (own[0][j] + step[0][j]) < 0) {
        /* The slope stops at 0, and the other terms are solved again without it. */
        step[0][j] = -own[0][j];
        double g = total_g[j] + cross[0][j] * step[0][j], h = total_h[j] * (1 + 1e-9) + 1e-30;
        for (int64_t t = 1; t < n_terms; t++) {
            g -= cross[t][j] * slope[t][j] / bend[t][j];
            h -= cross[t][j] * cross[t][j] / bend[t][j];
        }
        shift[j] = -g / h;
        for (int64_t t = 1; t < n_terms; t++)
            step[t][j] = (float)(-(slope[t][j] + cross[t][j] * shift[j]) / bend[t][j]);
    }
    for (int64_t t = 0; t < n_terms; t++)
        EACH(j) own[t][j] += step[t][j];
    EACH(j) intercept[j] += (float)shift[j];
    for (int bin = 0; bin < n_bins; bin++)
        MRM_NOT_UNROLLED EACH(j)
            at->change[bin][j] = (float)shift[j] + value[bin] * step[term[bin]][j];
}

/* One pass applies the last feature's change to the rows, and sums them by the next one's bins. */
MRM_INLINE void move_and_sum(int64_t n, const uint8_t *last, const float (*restrict change)[WIDTH],
                             const uint8_t *next, const float *restrict gradient,
                             const float *restrict curvature, float *restrict move,
                             float (*restrict by_g)[WIDTH], float (*restrict by_h)[WIDTH])
{
    for (int64_t i = 0; i < n; i++, gradient += WIDTH, curvature += WIDTH, move += WIDTH) {
        int64_t from = last[i], to = next[i];
        MRM_NOT_UNROLLED EACH(j) {
            move[j] += change[from][j];
            by_g[to][j] += gradient[j] + curvature[j] * move[j];
            by_h[to][j] += curvature[j];
        }
    }
}

MRM_INLINE const uint8_t *codes_of(const mrm_ridge_design *design, int64_t place)
{
    return design->by_column + design->feature[place] * design->column_stride;
}

MRM_INLINE void sum_all_rows(sweep *at, const uint8_t *codes)
{
    memset(at->by_g, 0, sizeof at->by_g);
    memset(at->by_h, 0, sizeof at->by_h);
    move_and_sum(at->design->n_rows, at->last, (const float (*)[WIDTH])at->change, codes,
                 at->gradient, at->curvature, at->move, at->by_g, at->by_h);
    at->last = codes;
}

/* The first row from this one on that has another code than the usual one, or else n. */
MRM_INLINE int64_t next_odd_row(const uint8_t *codes, int usual, int64_t row, int64_t n)
{
    for (uint64_t eight; row + 8 <= n; row += 8) {
        memcpy(&eight, codes + row, 8);
        if (eight != (uint64_t)usual * 0x0101010101010101u)
            break;
    }
    while (row < n && codes[row] == usual)
        row++;
    return row;
}

#define EACH_ODD_ROW(i) for (int64_t i = 0; (i = next_odd_row(codes, usual, i, n)) < n; i++)

/* The sums of all rows, and a change of all their scores that `move` does not hold yet. */
typedef struct {
    double gradient[WIDTH], curvature[WIDTH];
    float offset[WIDTH];
} all_rows;

/* Only the odd rows are visited. The usual bin has the rest of the sums, and moves the offset. */
MRM_INLINE void solve_sparse_feature(sweep *at, int64_t place, all_rows *all)
{
    const uint8_t *codes = codes_of(at->design, place);
    int64_t n = at->design->n_rows;
    int usual = at->design->usual[place], n_bins = 0;
    EACH_ODD_ROW(i) {
        int to = codes[i];
        for (; n_bins <= to; n_bins++)
            EACH(j) at->by_g[n_bins][j] = at->by_h[n_bins][j] = 0;
        const float *g = at->gradient + i * WIDTH, *h = at->curvature + i * WIDTH;
        EACH(j) {
            at->by_g[to][j] += g[j] + h[j] * (at->move[i * WIDTH + j] + all->offset[j]);
            at->by_h[to][j] += h[j];
        }
    }
    for (; n_bins <= usual; n_bins++)
        EACH(j) at->by_g[n_bins][j] = at->by_h[n_bins][j] = 0;
    EACH(j) {
        double g = all->gradient[j], h = all->curvature[j];
        for (int bin = 0; bin < n_bins; bin++)
            g -= at->by_g[bin][j], h -= at->by_h[bin][j];
        at->by_g[usual][j] = (float)g, at->by_h[usual][j] = h > 0 ? (float)h : 0;
    }
    solve_feature(at, place, n_bins);
    EACH_ODD_ROW(i)
        EACH(j) at->move[i * WIDTH + j] += at->change[codes[i]][j] - at->change[usual][j];
    for (int bin = 0; bin < n_bins; bin++)
        EACH(j) all->gradient[j] += (double)at->by_h[bin][j] * at->change[bin][j];
    EACH(j) all->offset[j] += at->change[usual][j];
}

MRM_INLINE void sweep_sparse_features(sweep *at)
{
    all_rows all = {{0}, {0}, {0}};
    sum_all_rows(at, at->last);
    for (int bin = 0; bin < MRM_BYTE_CODES; bin++)
        EACH(j) all.gradient[j] += at->by_g[bin][j], all.curvature[j] += at->by_h[bin][j];
    for (int64_t place = 0; place < at->design->n_features; place++)
        if (at->design->usual[place] >= 0)
            solve_sparse_feature(at, place, &all);
    for (int bin = 0; bin < MRM_BYTE_CODES; bin++)
        EACH(j) at->change[bin][j] = all.offset[j];
}

MRM_INLINE void mrm_sweep_ridge_body(const mrm_ridge_design *design, const float *gradient,
                                     const float *curvature, float penalty, int32_t n_sweeps,
                                     float *coefficient, float *intercept, float *move)
{
    sweep at = {.last = design->by_column, .design = design, .gradient = gradient,
                .curvature = curvature, .penalty = penalty, .coefficient = coefficient,
                .intercept = intercept, .move = move};
    for (int32_t turn = 0; turn < n_sweeps; turn++) {
        int has_sparse = 0;
        for (int64_t place = 0; place < design->n_features; place++) {
            has_sparse |= design->usual[place] >= 0;
            if (design->usual[place] < 0) {
                sum_all_rows(&at, codes_of(design, place));
                solve_feature(&at, place, MRM_BYTE_CODES);
            }
        }
        if (has_sparse)
            sweep_sparse_features(&at);
    }
    if (design->n_features)
        sum_all_rows(&at, at.last);
}
MRM_FOR_EACH_CPU(, mrm_sweep_ridge,
                 (const mrm_ridge_design *design, const float *gradient, const float *curvature,
                  float penalty, int32_t n_sweeps, float *coefficient, float *intercept,
                  float *move),
                 (design, gradient, curvature, penalty, n_sweeps, coefficient, intercept, move))
