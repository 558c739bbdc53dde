/* The CART gain of the cuts along one feature of one node. Every strategy searches with it. */
#ifndef MRM_SCAN_H
#define MRM_SCAN_H

#include <float.h>
#include <stdint.h>

/* Gains within this relative distance tie. It is far above the rounding error of a sum over a
 * node, so neither the order of the rows nor the scale of y decides between equal splits. */
#define MRM_GAIN_TOLERANCE 1e-10

/* These cover the rounding by which the sums of blocks differ from those taken row by row: in a
 * bound, and in a floor that must stay below a known cut and those that tie with it. */
#define MRM_BOUND_MARGIN (1 + 1e-9)
#define MRM_LIFT_MARGIN (MRM_BOUND_MARGIN + 2 * MRM_GAIN_TOLERANCE)

/* An in-bag row. A node's rows are adjacent, and a row's id is its place among them.
 * Sums over a node measure y from that of its first row, `rows.y` in Cython: any of the node's own
 * values keeps their rounding error relative to the node's spread, and not to the size of y. */
typedef struct {
    double y;
    double weight;  /* sample weight times bootstrap count; positive */
    uint32_t index; /* its row in X */
    int32_t env;
} mrm_row;

typedef struct {
    double weight;
    double sum; /* weight times the deviation of y from the node's mean */
} mrm_moments;

typedef struct {
    mrm_moments before; /* of the rows ahead of the block */
    double bound;       /* no cut in the block gains more */
    double end_gain;    /* the gain at its last position, be that a cut or not */
} mrm_block;

#define MRM_BLOCK 8 /* a block has a multiple of this many rows */

/* A node's rows in the order of one feature. Cut c sends the first c of them left. */
typedef struct {
    const uint32_t *order;
    int64_t n_rows;
    int64_t first_cut, last_cut; /* the range that the leaf size and missing values allow */
    const mrm_row *rows;
    const char *column; /* the feature's value in row i of X is at column + i * stride */
    int64_t stride;
    int has_ties; /* if not, every position is a cut and X is never read */
    int has_long_ties; /* few positions are cuts; a hint for speed */
    int32_t feature;
    int missing_left; /* whether the rows that lack the feature come first; otherwise last */
} mrm_sweep;

/* A node under some row weights, ready to be scanned. */
typedef struct {
    mrm_moments *moments; /* by row id; the caller's memory */
    mrm_block *blocks;    /* scratch for n_rows / MRM_BLOCK blocks; the caller's memory */
    int64_t block_size;
    double weight;        /* the total of the moments' weights */
    double weight_unit;   /* the row weight that a moment's weight of 1 stands for */
    double noise;         /* gains up to this are rounding error; 0 if y is constant */
} mrm_scan;

static inline double mrm_larger(double a, double b) { return a > b ? a : b; }

/* L (W - L), kept off zero where very uneven weights make W - L cancel. */
static inline double mrm_balance(double left, double total)
{
    return mrm_larger(left * (total - left), DBL_EPSILON);
}

/* Whether a search that found `cut`, or 0, must be repeated from the floor as it was given.
 * Where W - L cancels, no margin keeps a lifted floor below the cut that it was taken from. */
static inline int mrm_lifted_too_far(double given, double lifted, int64_t cut)
{
    return !cut && lifted > given;
}

static inline double mrm_sweep_value(const mrm_sweep *sweep, int64_t position)
{
    return *(const double *)(sweep->column +
                             sweep->rows[sweep->order[position]].index * sweep->stride);
}

/* Whether a threshold fits at `cut`. The negation makes the first missing value a cut too. */
static inline int mrm_is_cut(const mrm_sweep *sweep, int64_t cut)
{
    return !sweep->has_ties || !(mrm_sweep_value(sweep, cut - 1) >= mrm_sweep_value(sweep, cut));
}

/* Whether the n rows differ in y. */
static inline int mrm_y_varies(const mrm_row *rows, int64_t n)
{
    while (--n > 0)
        if (rows[n].y != rows[0].y)
            return 1;
    return 0;
}

/* Weigh a node's rows, each by its weight times env_factor[its environment].
 * A gain is then the fall in the weighted sum of squares. */
void mrm_scan_prepare(mrm_scan *scan, const mrm_row *rows, int64_t n, const double *env_factor);

/* The first cut of greatest gain if that exceeds `floor`, with the gain in *gain; otherwise 0. */
int64_t mrm_scan_best(const mrm_scan *scan, const mrm_sweep *sweep, double floor, double *gain);

/* List, in order, all cuts whose gain exceeds `floor`. Returns their number. */
int64_t mrm_scan_above(const mrm_scan *scan, const mrm_sweep *sweep, double floor, uint32_t *cuts,
                       double *gains);

/* List all cuts in order, with their gains. Returns their number. */
int64_t mrm_scan_all(const mrm_scan *scan, const mrm_sweep *sweep, uint32_t *cuts, double *gains);

/* The gains of n ascending cuts. */
void mrm_scan_at(const mrm_scan *scan, const mrm_sweep *sweep, const uint32_t *cuts, int64_t n,
                 double *gains);

#endif
