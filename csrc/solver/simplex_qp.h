/* A concave quadratic over the simplex, by active sets on an updated Cholesky factor.
 * It needs no LAPACK, whose results would depend on its number of threads. */
#ifndef MRM_SIMPLEX_QP_H
#define MRM_SIMPLEX_QP_H

#include <stdint.h>

/* Called now and then with the work done since; a nonzero answer abandons the solve. */
typedef struct {
    int (*call)(void *context, int64_t work);
    void *context;
} mrm_poll;

typedef struct {
    int64_t m;
    const double *matrix;   /* m by m, positive definite */
    const double *gradient; /* at `start` */
    const double *start;    /* on the simplex */
    double tolerance;       /* a slope up to this is not worth freeing a variable for */
    double *factor;         /* scratch: m * m */
    double *vectors;        /* scratch: 3 * m */
    int32_t *members;       /* scratch: m */
} mrm_qp;

/* Maximise gradient'd - d'matrix d / 2 over x = start + d on the simplex.
 * Returns 0, or -1 if the poll said to stop. */
int mrm_simplex_qp(const mrm_qp *qp, mrm_poll poll, double *x);

#endif
