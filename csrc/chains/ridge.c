#include "chains/ridge.h"

#include <string.h>

#include "chains/byte_codes.h"
#include "chains/each_cpu.h"

#define WIDTH MRM_RIDGE_WIDTH
#define EACH(j) for (int j = 0; j < WIDTH; j++)

typedef float by_bin[MRM_BYTE_CODES][WIDTH];

/* The best change of one feature's coefficients and the intercept together, as a change by bin. */
MRM_INLINE void solve_feature(const mrm_ridge_design *design, int64_t place, by_bin gradient,
                              by_bin curvature, float penalty, float *coefficient, float *intercept,
                              by_bin change)
{
    const uint8_t *term = design->term + place * MRM_BYTE_CODES;
    const float *value = design->value + place * MRM_BYTE_CODES;
    int64_t n_terms = design->first_term[place + 1] - design->first_term[place];
    float (*own)[WIDTH] = (float (*)[WIDTH])coefficient + design->first_term[place];
    /* In doubles, since the intercept's curvature is a small difference of these sums. */
    double slope[MRM_BYTE_CODES][WIDTH], cross[MRM_BYTE_CODES][WIDTH], bend[MRM_BYTE_CODES][WIDTH];
    double total_g[WIDTH] = {0}, total_h[WIDTH] = {0}, shift[WIDTH];
    for (int64_t t = 0; t < n_terms; t++)
        EACH(j) slope[t][j] = (double)penalty * own[t][j], cross[t][j] = 0, bend[t][j] = penalty;
    for (int bin = 0; bin < MRM_BYTE_CODES; bin++) {
        double x = value[bin];
        int t = term[bin];
        MRM_NOT_UNROLLED EACH(j) {
            double g = gradient[bin][j], h = curvature[bin][j];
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
    for (int bin = 0; bin < MRM_BYTE_CODES; bin++)
        MRM_NOT_UNROLLED EACH(j) change[bin][j] = (float)shift[j] + value[bin] * step[term[bin]][j];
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

MRM_INLINE void mrm_sweep_ridge_body(const mrm_ridge_design *design, const float *gradient,
                                     const float *curvature, float penalty, int32_t n_sweeps,
                                     float *coefficient, float *intercept, float *move)
{
    _Alignas(32) by_bin by_g, by_h, change = {{0}};
    const uint8_t *last = design->by_column;
    int64_t n_visits = n_sweeps * design->n_features;
    for (int64_t visit = 0; visit <= n_visits && design->n_features; visit++) {
        int64_t place = visit % design->n_features;
        const uint8_t *next = design->by_column + design->feature[place] * design->column_stride;
        memset(by_g, 0, sizeof by_g);
        memset(by_h, 0, sizeof by_h);
        move_and_sum(design->n_rows, last, (const float (*)[WIDTH])change, next, gradient,
                     curvature, move, by_g, by_h);
        if (visit < n_visits)
            solve_feature(design, place, by_g, by_h, penalty, coefficient, intercept, change);
        last = next;
    }
}
MRM_FOR_EACH_CPU(, mrm_sweep_ridge,
                 (const mrm_ridge_design *design, const float *gradient, const float *curvature,
                  float penalty, int32_t n_sweeps, float *coefficient, float *intercept,
                  float *move),
                 (design, gradient, curvature, penalty, n_sweeps, coefficient, intercept, move))
