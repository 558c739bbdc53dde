/* Programs with at most three environments, by trying the active sets of the KKT conditions. */
#ifndef MRM_KKT_H
#define MRM_KKT_H

#include "solver/dual.h"

#define MRM_KKT_MAX_ENVS 3

/* Solve for the point; returns as mrm_dual_solve does. */
int mrm_kkt_solve(mrm_dual *dual, const mrm_program *program, mrm_point *point);

#endif
