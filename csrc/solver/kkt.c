/* Stationarity gives the leaf values from the multipliers, which is mrm_evaluate. What is left
 * of the conditions is that the active risks be equal and no other be greater. The program is
 * convex, so the first active set that meets them is the answer. */
#include "solver/kkt.h"

#include <math.h>

#define MAX_ROOT_STEPS 100

/* Give environment a the multiplier `lambda` and b the rest. Returns a's risk minus b's. */
static double try_pair(const mrm_program *program, mrm_point *point, int32_t a, int32_t b,
                       double lambda)
{
    for (int32_t e = 0; e < program->n_envs; e++)
        point->multiplier[e] = 0;
    point->multiplier[a] += lambda;
    point->multiplier[b] += 1 - lambda;
    mrm_evaluate(program, point);
    return point->risk[a] - point->risk[b];
}

/* Make two risks equal, given that each is the greater when the other is active alone.
 * Their difference falls as a's multiplier grows: Newton's method inside a bracket. */
static void balance_pair(const mrm_program *program, mrm_point *point, int32_t a, int32_t b)
{
    /* Seek the smaller multiplier, which may be tiny and needs all its digits. */
    double excess = try_pair(program, point, a, b, 0.5);
    if (excess > 0) {
        int32_t other = a;
        a = b;
        b = other;
        excess = -excess;
    }
    int32_t slot[MRM_KKT_MAX_ENVS] = {-1, -1, -1}, slots[3];
    double matrix[4], slopes[3], low = 0, high = 0.5, lambda = 0.5;
    double floor = (1 - program->rho) * program->share[a];
    slot[a] = 0;
    slot[b] = 1;
    for (int step = 0; step < MAX_ROOT_STEPS; step++) {
        if (fabs(excess) <= MRM_BALANCE_TOLERANCE / 2 * point->magnitude)
            return;
        mrm_curvature(program, point, slot, 2, matrix, slots, slopes);
        lambda += excess / (matrix[0] - 2 * matrix[1] + matrix[3]);
        /* Bisect the logarithm of a's weight in the mixture, as it spans many powers of ten. */
        if (!(low < lambda && lambda < high))
            lambda = sqrt(low + floor) * sqrt(high + floor) - floor;
        if (!(low < lambda && lambda < high))
            return;
        excess = try_pair(program, point, a, b, lambda);
        *(excess > 0 ? &low : &high) = lambda;
    }
}

int mrm_kkt_solve(mrm_dual *dual, const mrm_program *program, mrm_point *point)
{
    int32_t envs[MRM_KKT_MAX_ENVS], n = 0;
    double alone[MRM_KKT_MAX_ENVS][MRM_KKT_MAX_ENVS]; /* the risks when one is active */
    for (int32_t e = 0; e < program->n_envs; e++) {
        if (!(program->share[e] > 0))
            continue;
        envs[n++] = e;
        try_pair(program, point, e, e, 1);
        if (mrm_is_balanced(program, point))
            return MRM_DONE;
        for (int32_t other = 0; other < program->n_envs; other++)
            alone[e][other] = point->risk[other];
    }
    for (int32_t i = 0; i < n; i++) {
        for (int32_t j = 0; j < i; j++) {
            int32_t a = envs[i], b = envs[j];
            if (!(alone[a][b] > alone[a][a] && alone[b][a] > alone[b][b]))
                continue;
            balance_pair(program, point, a, b);
            if (mrm_is_balanced(program, point))
                return MRM_DONE;
        }
    }
    /* All three are active. Newton's method on their two equalities is the dual's iteration. */
    return mrm_dual_solve(dual, program, point);
}
