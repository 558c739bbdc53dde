/* Features with few values, held as codes: a value's code is its rank among the distinct ones. */
#ifndef MRM_CODES_H
#define MRM_CODES_H

#include "splitting/scan.h"

#define MRM_MAX_VALUES 4096 /* of one column */

typedef struct {
    const uint16_t *table; /* a row for each row of X, and a column for each coded feature */
    int64_t n_columns;
    const double *values;       /* each column's distinct ones in turn, rising, and NaN last */
    const int64_t *first_value; /* by column, and then the number of all values */
    const uint16_t *by_column;  /* the table's transpose, for going through one column */
    int64_t n_rows;
} mrm_codes;

static inline int64_t mrm_count_values(const mrm_codes *codes, int32_t column)
{
    return codes->first_value[column + 1] - codes->first_value[column];
}

static inline double mrm_decode(const mrm_codes *codes, int32_t column, int64_t code)
{
    return codes->values[codes->first_value[column] + code];
}

/* A cut through a column. */
typedef struct {
    uint16_t lower, upper; /* the node's codes on either side of it */
    int saw_missing;       /* whether any of the node's rows lacks a value */
} mrm_gap;

/* Whether all n rows have the same code. */
int mrm_codes_agree(const mrm_codes *codes, int32_t column, const mrm_row *rows, int64_t n);

/* Bring to the front the `cut` rows that go left: those with at most the code `lower`, and with
 * `missing_left` those that lack a value. Unless it is NULL, `new_id` gets each row's new place.
 * `scratch` has room for n entries. */
void mrm_codes_divide(const mrm_codes *codes, int32_t column, uint32_t lower, int missing_left,
                      mrm_row *rows, int64_t n, int64_t cut, uint32_t *new_id, uint32_t *scratch);

#endif
