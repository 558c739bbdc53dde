/* How a large node does without orders of its own. The order of all rows by a feature is cut into
 * stretches, the coarse bins. A node's rows in one bin are found, sorted, by going through that
 * stretch. Rows that share a value share a bin, and the last bin holds those that lack one. */
#ifndef MRM_STRETCHES_H
#define MRM_STRETCHES_H

#include "splitting/codes.h"

#define MRM_MOST_BIN_WIDTH 65536

/* A column for each sorted feature. */
typedef struct {
    mrm_codes bins;
    const uint16_t *ranks;     /* laid out as the bins: what orders the values within one */
    const uint32_t *first_row; /* by column: where each bin starts in the order, and then n_rows */
    const uint32_t *orders;    /* by feature */
    const int32_t *feature;    /* by column */
    int64_t n_rows;
    int32_t n_bins; /* of a column */
    int32_t width;  /* mrm_bin_width, which no rank reaches */
} mrm_stretches;

/* A node without orders. */
typedef struct {
    const mrm_stretches *stretches;
    mrm_row *rows; /* its own */
    uint32_t start, n_rows;
    uint32_t *place; /* by row of X: `start` plus its id; for another's row, outside that range */
    /* A bit for each row of X, which mrm_mark_rows sets for at least the node's own. It stays in the
     * cache where `place` does not, and spares most looks at that. */
    uint64_t *marks;
    uint32_t marked_start, n_marked; /* the rows that it was set for; none at the start of a tree */
} mrm_large_node;

/* What it takes to carry out a large node's split. */
typedef struct {
    uint32_t last_key; /* the greatest of a row that goes left with a value */
    int32_t far_bin;   /* the outermost that holds rows of the smaller side */
} mrm_border;

/* No bin has more rows than this, if there are no ties. */
static inline int64_t mrm_bin_width(int64_t n_rows, int32_t n_bins)
{
    return 3 * n_rows / (2 * (n_bins - 1)) + 2;
}

/* Fill a column's n_bins + 1 entries of `first_row`, and give each row its key. The feature's value
 * in row i is at values + i * stride; without ties, `values` may be NULL. */
void mrm_deal_to_bins(const uint32_t *order, int64_t n, int64_t n_missing, const char *values,
                      int64_t stride, int32_t n_bins, uint32_t *first_row, uint32_t *keys);

/* A row's bin and then its rank. Keys compare as the values do, with NaN last. */
static inline uint32_t mrm_key_of_row(const mrm_stretches *stretches, int32_t column, uint32_t index)
{
    int64_t at = index * stretches->bins.n_columns + column;
    return (uint32_t)stretches->bins.table[at] << 16 | stretches->ranks[at];
}

static inline const uint32_t *mrm_first_rows(const mrm_stretches *stretches, int32_t column)
{
    return stretches->first_row + (int64_t)column * (stretches->n_bins + 1);
}

static inline const uint32_t *mrm_whole_order(const mrm_stretches *stretches, int32_t column)
{
    return stretches->orders + stretches->feature[column] * stretches->n_rows;
}

/* Whether the bin is known to hold one value only. All others are short. */
static inline int mrm_is_one_value(const mrm_stretches *stretches, int32_t column, int32_t bin)
{
    const uint32_t *first = mrm_first_rows(stretches, column) + bin;
    return bin == stretches->n_bins - 1 || first[1] - first[0] >= 3 * (uint32_t)stretches->width;
}

/* Make `marks` fit the node, which its search and its split both need. */
void mrm_mark_rows(mrm_large_node *node);

/* List in order the ids of the node's rows in the bins from `first` up to `end`. Returns their
 * number. `ids` has room for one more. */
int64_t mrm_list_members(const mrm_large_node *node, int32_t column, int32_t first, int32_t end,
                         uint32_t *ids);

/* Whether the node's rows all have the same value. */
int mrm_keys_agree(const mrm_large_node *node, int32_t column);

/* Bring to the front the `cut` rows that go left, and keep `place` true. Only rows on the wrong
 * side move. `ids` has room for one more than the rows, and so has `flags`. */
void mrm_large_divide(const mrm_large_node *node, int32_t column, mrm_border border,
                      int missing_left, int64_t cut, uint32_t *ids, uint8_t *flags);

/* Make `place` true after the rows have been moved in some other way. */
void mrm_note_places(const mrm_large_node *node);

/* Write the keys of the rows from id `first` up to `end`, those of a column `stride` apart from
 * those of the next. */
void mrm_gather_keys(const mrm_large_node *node, int64_t first, int64_t end, uint32_t *keys,
                     int64_t stride);

/* Replace n keys by the ids in their order. `scratch` has room for 2n words. */
void mrm_order_by_keys(const mrm_stretches *stretches, uint32_t *keys, int64_t n, uint64_t *scratch);

#endif
