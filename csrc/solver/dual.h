/* The native solver: Newton's method on the dual, over a working set of environments. */
#ifndef MRM_DUAL_H
#define MRM_DUAL_H

#include "solver/program.h"
#include "solver/simplex_qp.h"

/* A solve ends when the binding risks agree to this part of their magnitude. A small gap is not
 * enough: it says little about leaves that only the pooled term decides. */
#define MRM_BALANCE_TOLERANCE 1e-13

enum { MRM_DONE = 0, MRM_STOPPED = -1, MRM_NO_MEMORY = -2 };

/* Settings and scratch. Start from zeros; it grows as needed and serves any number of solves. */
typedef struct {
    int64_t max_steps;
    mrm_poll poll;
    int64_t n_steps; /* taken by the last solve */
    void *by_env, *matrices;
    int64_t env_capacity, matrix_capacity;
} mrm_dual;

void mrm_dual_release(mrm_dual *dual);

static inline int mrm_is_balanced(const mrm_program *program, const mrm_point *point)
{
    return program->rho == 0 || point->imbalance <= MRM_BALANCE_TOLERANCE * point->magnitude;
}

/* Move the point from its multipliers to the optimum, or as near as rounding and max_steps let
 * it. Whatever the outcome, point->gap is the certificate. */
int mrm_dual_solve(mrm_dual *dual, const mrm_program *program, mrm_point *point);

/* The same without a guess at the multipliers. */
int mrm_dual_solve_cold(mrm_dual *dual, const mrm_program *program, mrm_point *point);

#endif
