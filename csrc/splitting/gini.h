/* The scan of a node whose y holds more than two classes. A cut's gain is half the sum, over the
 * classes, of the CART gain of the class's indicator. With two classes that is the gain of y. */
#ifndef MRM_GINI_H
#define MRM_GINI_H

#include "splitting/scan.h"

/* The classes of a node. They have places from 0 up, so absent ones cost nothing.
 * Each array is the caller's memory, with an entry for each class of the data. */
typedef struct {
    int32_t *place; /* scratch, by class; all -1 between calls */
    double *share;  /* by place: its part of the node's weight */
    double *left;   /* scratch, by place */
    int32_t n_present;
    int32_t commonest; /* a place */
} mrm_classes;

/* The sum of squares by which the weights in `left` exceed their shares of `left_weight`.
 * The commonest class's excess would lose the most digits, so it is taken as minus the others' sum. */
static inline double mrm_squared_excess(const mrm_classes *classes, double left_weight)
{
    double sum = 0, squares = 0;
    for (int32_t c = 0; c < classes->n_present; c++) {
        double excess = classes->left[c] - left_weight * classes->share[c];
        excess = c == classes->commonest ? 0 : excess;
        sum += excess;
        squares += excess * excess;
    }
    return squares + sum * sum;
}

/* As mrm_scan_prepare. A moment's `sum` then holds the place of the row's class. */
void mrm_gini_prepare(mrm_scan *scan, mrm_classes *classes, const mrm_row *rows, int64_t n,
                      const double *env_factor);

/* As mrm_scan_best. `scan->blocks` must have room for a double a row. */
int64_t mrm_gini_best(const mrm_scan *scan, const mrm_classes *classes, const mrm_sweep *sweep,
                      double floor, double *gain);

#endif
