/* The best cut of a feature with few values, from a histogram with a bin for each value.
 * That is exact, and needs no order of the rows. */
#ifndef MRM_COUNT_H
#define MRM_COUNT_H

#include "splitting/bins.h"
#include "splitting/code_set.h"

/* The totals of a node's rows up to some value. */
typedef struct {
    mrm_moments moments;
    int64_t n_rows;
    int64_t code; /* the last value that they include */
} mrm_entry;

/* A node's rows, and the working memory to search them. All of it is the caller's. */
typedef struct {
    const mrm_codes *codes;
    const mrm_row *rows;
    int64_t n_rows, min_samples_leaf;
    mrm_scan *scan; /* of the same rows; its deviations need not sum to zero */

    mrm_bin *bins; /* MRM_GROUP times the most values of a column; zero between searches */
    uint64_t present[MRM_CODE_WORDS]; /* of an empty mrm_code_set */

    /* The column last listed: */
    mrm_entry *list;    /* running totals, an entry a value; room for the most values and one more */
    int64_t n_listed;   /* the node's distinct values, NaN among them */
    mrm_entry last_bin; /* that of the node's missing values, if it has any */
    double list_unit;   /* the row weight that a weight of 1 in the list stands for */
} mrm_counter;

typedef struct {
    double gain;
    int32_t cut; /* rows that go left */
    int missing_left;
    mrm_gap gap;
} mrm_code_cut;

/* What mrm_scan_prepare does, as far as counting needs it and in one pass. `moments` has room for
 * the rows. Returns 0 if that would lose digits, and mrm_scan_prepare must be called instead. */
int mrm_count_weigh(mrm_counter *counter, mrm_moments *moments, const double *env_factor);

/* Add the node's rows to the counter's bins, for up to MRM_GROUP columns.
 * Column i's bins begin at starts[i], and it must be listed before the next count. */
void mrm_count(mrm_counter *counter, const int32_t *columns, int n_columns, mrm_bin **starts);

/* List a column that was just counted into `bins`, and clear those. */
void mrm_list_counted(mrm_counter *counter, int32_t column, mrm_bin *bins);

/* List a column of a histogram, given all its bins. */
void mrm_list_kept(mrm_counter *counter, int32_t column, const mrm_bin *all_bins);

/* Whether so many of the column's bins would stay empty that it pays not to go through them. */
static inline int mrm_is_sparse(const mrm_counter *counter, int32_t column)
{
    return mrm_count_values(counter->codes, column) > 2 * counter->n_rows + 20;
}

/* List such a column, from the rows. */
void mrm_list_sparse(mrm_counter *counter, int32_t column);

/* Whether a cut of the column last listed gains more than `floor`. If so, *best is the first of
 * greatest gain, with those that send missing values right coming first. */
int mrm_list_best(const mrm_counter *counter, int32_t column, double floor, mrm_code_cut *best);

#endif
