/* The first n of qp->members are free and the rest are held at zero. qp->factor is the upper
 * triangle U, with rows of m entries, such that U'U is the matrix of the free members. */
#include "solver/simplex_qp.h"

#include <math.h>
#include <string.h>

#include "common/cpu.h"

/* A pivot is kept above this part of its diagonal entry, which rounding could otherwise erase. */
#define PIVOT_FLOOR 1e-14
/* With fewer members the loops are too short to gain from wider vectors. */
#define LEAST_FOR_VECTORS 32

/* Solve U'x = b in place. Four rows of U go together, which saves most loads and stores of b. */
MRM_INLINE void solve_forward(const mrm_qp *qp, int64_t n, double *restrict b)
{
    for (int64_t first = 0, m = qp->m; first < n; first += 4) {
        const double *restrict rows = qp->factor + first * m;
        int64_t end = first + 4 < n ? first + 4 : n;
        for (int64_t i = first; i < end; i++) {
            const double *row = qp->factor + i * m;
            double x = b[i] /= row[i];
            for (int64_t j = i + 1; j < end; j++)
                b[j] -= x * row[j];
        }
        for (int64_t j = end; j < n; j++)
            b[j] = b[j] - b[first] * rows[j] - b[first + 1] * rows[m + j] -
                   b[first + 2] * rows[2 * m + j] - b[first + 3] * rows[3 * m + j];
    }
}

MRM_INLINE double dot(const double *a, const double *b, int64_t n)
{
    double lanes[4] = {0, 0, 0, 0};
    int64_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (int lane = 0; lane < 4; lane++)
            lanes[lane] += a[i + lane] * b[i + lane];
    for (; i < n; i++)
        lanes[0] += a[i] * b[i];
    return (lanes[0] + lanes[1]) + (lanes[2] + lanes[3]);
}

/* Solve Ux = b in place. */
MRM_INLINE void solve_backward(const mrm_qp *qp, int64_t n, double *b)
{
    for (int64_t i = n - 1; i >= 0; i--) {
        const double *row = qp->factor + i * qp->m;
        b[i] = (b[i] - dot(row + i + 1, b + i + 1, n - i - 1)) / row[i];
    }
}

/* Free the member at place n by giving U a column. */
MRM_INLINE void free_next(const mrm_qp *qp, int64_t n, double *column)
{
    const double *entries = qp->matrix + qp->members[n] * qp->m;
    double diagonal = entries[qp->members[n]];
    for (int64_t i = 0; i < n; i++)
        column[i] = entries[qp->members[i]];
    solve_forward(qp, n, column);
    column[n] = sqrt(fmax(diagonal - dot(column, column, n), PIVOT_FLOOR * diagonal));
    for (int64_t i = 0; i <= n; i++)
        qp->factor[i * qp->m + n] = column[i];
}

/* Hold the member at `place`: drop its column, and rotate U back to a triangle. */
MRM_INLINE void hold(const mrm_qp *qp, int64_t n, int64_t place)
{
    int32_t member = qp->members[place];
    memmove(qp->members + place, qp->members + place + 1, (size_t)(n - 1 - place) * sizeof member);
    qp->members[n - 1] = member;
    for (int64_t i = 0; i < n; i++) {
        int64_t from = i > place ? i : place + 1;
        double *row = qp->factor + i * qp->m;
        memmove(row + from - 1, row + from, (size_t)(n - from) * sizeof *row);
    }
    for (int64_t i = place; i < n - 1; i++) {
        double *restrict upper = qp->factor + i * qp->m, *restrict lower = upper + qp->m;
        double length = sqrt(upper[i] * upper[i] + lower[i] * lower[i]);
        double cosine = upper[i] / length, sine = lower[i] / length;
        for (int64_t j = i; j < n - 1; j++) {
            double a = upper[j], b = lower[j];
            upper[j] = cosine * a + sine * b;
            lower[j] = cosine * b - sine * a;
        }
    }
}

/* The Newton step of the free members that keeps their sum, from their slopes.
 * Returns the slope that they all have after it. */
MRM_INLINE double newton_step(const mrm_qp *qp, int64_t n, const double *slope, double *step,
                              double *ones)
{
    for (int64_t i = 0; i < n; i++) {
        step[i] = slope[qp->members[i]];
        ones[i] = 1;
    }
    solve_forward(qp, n, step);
    solve_forward(qp, n, ones);
    double level = dot(step, ones, n) / dot(ones, ones, n);
    for (int64_t i = 0; i < n; i++)
        step[i] -= level * ones[i];
    solve_backward(qp, n, step);
    return level;
}

/* Go along the step until it ends or a member reaches zero. Returns that member's place, or -1. */
MRM_INLINE int64_t advance(const mrm_qp *qp, int64_t n, const double *step, double level,
                           double *x, double *slope)
{
    double length = 1;
    int64_t blocking = -1;
    for (int64_t i = 0; i < n && n > 1; i++) {
        if (x[qp->members[i]] + length * step[i] < 0) {
            length = x[qp->members[i]] / -step[i];
            blocking = i;
        }
    }
    for (int64_t i = 0; i < n; i++) {
        int32_t member = qp->members[i];
        x[member] = i == blocking ? 0 : fmax(x[member] + length * step[i], 0);
        slope[member] += length * (level - slope[member]);
    }
    return blocking;
}

/* The place of the held member that most wants to rise, or -1. */
MRM_INLINE int64_t steepest_held(const mrm_qp *qp, int64_t n, const double *x, double level,
                                 double *slope, double *moved)
{
    int64_t steepest = -1;
    double greatest = level + qp->tolerance;
    for (int64_t i = 0; i < qp->m; i++)
        moved[i] = x[i] - qp->start[i];
    for (int64_t i = n; i < qp->m; i++) {
        int32_t member = qp->members[i];
        slope[member] = qp->gradient[member] - dot(qp->matrix + member * qp->m, moved, qp->m);
        if (slope[member] > greatest) {
            greatest = slope[member];
            steepest = i;
        }
    }
    return steepest;
}

MRM_INLINE int solve(const mrm_qp *qp, mrm_poll poll, double *x)
{
    int64_t m = qp->m, n = 0;
    double *slope = qp->vectors, *step = slope + m, *scratch = step + m;
    for (; n < m; n++) {
        qp->members[n] = (int32_t)n;
        x[n] = qp->start[n];
        slope[n] = qp->gradient[n];
        free_next(qp, n, scratch);
        if (poll.call(poll.context, n * n))
            return -1;
    }
    /* Every pass rises, so stopping at the cap, should rounding make it cycle, does no harm. */
    for (int64_t pass = 0; pass < 3 * m + 8; pass++) {
        double level = newton_step(qp, n, slope, step, scratch);
        int64_t place = advance(qp, n, step, level, x, slope);
        if (place >= 0) {
            hold(qp, n--, place);
        } else {
            place = steepest_held(qp, n, x, level, slope, scratch);
            if (place < 0)
                break;
            int32_t member = qp->members[place];
            qp->members[place] = qp->members[n];
            qp->members[n] = member;
            free_next(qp, n++, scratch);
        }
        if (poll.call(poll.context, m * m))
            return -1;
    }
    return 0;
}

MRM_AVX2 static int solve_avx2(const mrm_qp *qp, mrm_poll poll, double *x)
{
    return solve(qp, poll, x);
}

int mrm_simplex_qp(const mrm_qp *qp, mrm_poll poll, double *x)
{
    return mrm_has_avx2() && qp->m >= LEAST_FOR_VECTORS ? solve_avx2(qp, poll, x) : solve(qp, poll, x);
}
