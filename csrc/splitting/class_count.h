/* What count.h does, for a y of more than two classes, with the gain of gini.h. */
#ifndef MRM_CLASS_COUNT_H
#define MRM_CLASS_COUNT_H

#include "splitting/count.h"

#define MRM_MAX_COUNTED_CLASSES 16

/* A bin is this many doubles: the weight of each class, and a zero if they are odd in number. */
static inline int64_t mrm_class_bin_size(int32_t n_classes) { return (n_classes + 1) / 2 * 2; }

/* A node's rows, and the working memory to search them. All of it is the caller's. */
typedef struct {
    const mrm_codes *codes;
    const mrm_row *rows;
    int64_t n_rows, min_samples_leaf;
    const double *env_factor; /* by environment: multiplies its rows' weights */
    int32_t n_classes;

    /* For MRM_GROUP times the most values of a column, and zero between searches: */
    double *bins;
    uint32_t *n_binned; /* by bin: its rows */
    uint64_t present[MRM_CODE_WORDS]; /* of an empty mrm_code_set */

    /* The column last judged. Each array has room for the most values of a column and one more. */
    uint16_t *listed; /* the node's codes, rising */
    double *totals;   /* for each of those, of the rows up to it: weight, number, and a bin */
    int64_t n_listed;
} mrm_class_counter;

/* Add the node's rows to the counter's bins, for up to MRM_GROUP columns.
 * Column i's bins begin with number starts[i], and it must be judged before the next count. */
void mrm_class_count(mrm_class_counter *counter, const int32_t *columns, int n_columns,
                     int64_t *starts);

/* As mrm_list_best, for a column that was just counted from bin `start` on. It clears those.
 * A cut must gain more than rounding error too. */
int mrm_class_best(mrm_class_counter *counter, int32_t column, int64_t start, double floor,
                   mrm_code_cut *best);

#endif
