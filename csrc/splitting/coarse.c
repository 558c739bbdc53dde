/* Gains and bounds are those of scan.c. Inside this file a gain lacks the factor W. */
#include "splitting/coarse.h"

#include <math.h>

#include "common/pair.h"
#include "common/prefetch.h"

#define ROUNDING 1e-13 /* of a bin's sums, as a part of those of the histogram's source */

/* A walk along one sweep's cuts. */
typedef struct {
    double weight, mean;  /* of the node */
    double least_divisor; /* keeps L (W - L) off zero */
    double slack;         /* covers the rounding in a bin's weight times its scatter */
    double first_cut, last_cut;
    double floor, gain;
    int64_t cut;
    int64_t n_bins_read;
} walk;

static inline const mrm_bin *bins_of(const mrm_coarse_search *search, int32_t column)
{
    return search->histogram->bins + (int64_t)column * search->node->stretches->n_bins;
}

static inline int32_t count_groups(const mrm_coarse_search *search)
{
    return search->node->stretches->n_bins / MRM_BINS_IN_GROUP;
}

static inline mrm_bin *edges_of(const mrm_coarse_search *search, int32_t column)
{
    return search->edges + (int64_t)column * count_groups(search);
}

static inline mrm_bin sum_of(mrm_bin a, mrm_bin b)
{
    return (mrm_bin){{a.moments.weight + b.moments.weight, a.moments.sum + b.moments.sum},
                     a.n_rows + b.n_rows,
                     a.squares + b.squares};
}

/* The totals are those of the column's own bins, so that W - L has only the last bins' errors. */
static inline walk begin_walk(const mrm_coarse_search *search, int32_t column, double floor)
{
    const mrm_totals *source = &search->histogram->source;
    int32_t n_groups = count_groups(search);
    mrm_bin missing = bins_of(search, column)[n_groups * MRM_BINS_IN_GROUP];
    mrm_moments total = sum_of(edges_of(search, column)[n_groups - 1], missing).moments;
    return (walk){.weight = total.weight,
                  .mean = total.sum / total.weight,
                  .least_divisor = DBL_EPSILON * total.weight * total.weight,
                  .slack = ROUNDING * source->weight * source->squares,
                  .first_cut = (double)search->min_samples_leaf,
                  .last_cut = (double)(search->node->n_rows - search->min_samples_leaf),
                  .floor = floor / total.weight};
}

static inline double excess(const walk *at, mrm_moments left)
{
    return left.sum - left.weight * at->mean;
}

static inline double balance(const walk *at, mrm_moments left)
{
    return mrm_larger(left.weight * (at->weight - left.weight), at->least_divisor);
}

/* Whether it would be the best so far to send these rows left. */
static inline int improves(const walk *at, mrm_moments left, double n_rows)
{
    double sum = excess(at, left);
    return sum * sum > at->floor * balance(at, left) && n_rows >= at->first_cut &&
           n_rows <= at->last_cut;
}

static inline void take(walk *at, mrm_moments left, double n_rows)
{
    double sum = excess(at, left);
    at->cut = (int64_t)n_rows;
    at->gain = sum * sum / balance(at, left);
    at->floor = at->gain * (1 + MRM_GAIN_TOLERANCE);
}

/* Whether a cut between two edges, or at the second, could do so. If the rows between them have
 * weight w and scatter v, the running sum strays by at most sqrt(w v) / 2 from the straight line
 * between its ends. The balance is concave, and so is least at one of those. */
static inline int may_improve(const walk *at, const mrm_bin *start, const mrm_bin *end)
{
    double weight = end->moments.weight - start->moments.weight;
    double sum = end->moments.sum - start->moments.sum;
    double spread = weight * (end->squares - start->squares) - sum * sum;
    double reach = mrm_larger(fabs(excess(at, start->moments)), fabs(excess(at, end->moments))) +
                   sqrt(mrm_larger(spread, 0) + at->slack) / 2;
    double first = balance(at, start->moments), last = balance(at, end->moments);
    return MRM_BOUND_MARGIN * reach * reach > at->floor * (first < last ? first : last) &&
           end->n_rows > start->n_rows && end->n_rows >= at->first_cut &&
           start->n_rows < at->last_cut;
}

double mrm_coarse_survey(const mrm_coarse_search *search, int32_t column)
{
    const mrm_bin *bin = bins_of(search, column);
    mrm_bin *edge = edges_of(search, column), *end = edge + count_groups(search);
    pair moments = pair_zero(), all_sizes = pair_zero();
    for (; edge < end; edge++, bin += MRM_BINS_IN_GROUP) {
        pair own = pair_load(&bin->moments.weight), sizes = pair_load(&bin->n_rows);
        for (int i = 1; i < MRM_BINS_IN_GROUP; i++) {
            own = pair_add(own, pair_load(&bin[i].moments.weight));
            sizes = pair_add(sizes, pair_load(&bin[i].n_rows));
        }
        moments = pair_add(moments, own), all_sizes = pair_add(all_sizes, sizes);
        pair_store(&edge->moments.weight, moments), pair_store(&edge->n_rows, all_sizes);
    }
    walk at = begin_walk(search, column, 0);
    for (edge = edges_of(search, column); edge < end; edge++)
        if (improves(&at, edge->moments, edge->n_rows))
            take(&at, edge->moments, edge->n_rows);
    return at.gain * at.weight / MRM_LIFT_MARGIN;
}

/* Look at the cuts between the n rows of a bin, given the totals before it. */
static void walk_rows(const mrm_coarse_search *search, int32_t column, int32_t bin, int64_t n,
                      mrm_bin left, walk *at)
{
    const mrm_stretches *stretches = search->node->stretches;
    const mrm_row *rows = search->node->rows;
    const uint32_t *ids = search->ids;
    at->n_bins_read++;
    mrm_list_members(search->node, column, bin, bin + 1, search->ids);
    for (int64_t i = 0; i + 1 < n; i++) {
        const mrm_row *row = rows + ids[i];
        if (i + MRM_ROWS_AHEAD < n)
            mrm_prefetch_near(rows + ids[i + MRM_ROWS_AHEAD]);
        double weight = row->weight * search->env_factor[row->env];
        left.moments.weight += weight;
        left.moments.sum += weight * (row->y - search->histogram->centre);
        if (improves(at, left.moments, ++left.n_rows) &&
            mrm_key_of_row(stretches, column, row->index) !=
                mrm_key_of_row(stretches, column, rows[ids[i + 1]].index))
            take(at, left.moments, left.n_rows);
    }
}

static void walk_bins(const mrm_coarse_search *search, int32_t column, int32_t first, mrm_bin left,
                      walk *at)
{
    const mrm_bin *bins = bins_of(search, column);
    for (int32_t bin = first; bin < first + MRM_BINS_IN_GROUP; bin++) {
        if (bins[bin].n_rows == 0)
            continue;
        mrm_bin end = sum_of(left, bins[bin]);
        if (bins[bin].n_rows > 1 && may_improve(at, &left, &end) &&
            !mrm_is_one_value(search->node->stretches, column, bin))
            walk_rows(search, column, bin, (int64_t)bins[bin].n_rows, left, at);
        if (improves(at, end.moments, end.n_rows))
            take(at, end.moments, end.n_rows);
        left = end;
    }
}

int64_t mrm_coarse_best(mrm_coarse_search *search, int32_t column, int missing_left,
                        double floor, double *gain)
{
    const mrm_bin *edges = edges_of(search, column);
    int32_t n_groups = count_groups(search);
    mrm_bin ahead = {{0, 0}, 0, 0};
    if (missing_left) {
        ahead = bins_of(search, column)[n_groups * MRM_BINS_IN_GROUP];
        if (ahead.n_rows == 0)
            return 0;
    }
    walk at = begin_walk(search, column, floor);
    mrm_bin start = ahead;
    for (int32_t group = 0; group < n_groups; group++) {
        mrm_bin end = sum_of(ahead, edges[group]);
        if (may_improve(&at, &start, &end))
            walk_bins(search, column, group * MRM_BINS_IN_GROUP, start, &at);
        start = end;
    }
    search->work += at.n_bins_read * search->node->stretches->width;
    *gain = at.gain * at.weight;
    return at.cut;
}

/* The bin of the node's row at some position of the column's order, with missing values last.
 * The position becomes one within that bin. */
static int32_t find_bin(const mrm_coarse_search *search, int32_t column, int64_t *position)
{
    const mrm_bin *bins = bins_of(search, column), *edges = edges_of(search, column);
    int32_t group = 0;
    while (group < count_groups(search) && edges[group].n_rows <= (double)*position)
        group++;
    int32_t bin = group * MRM_BINS_IN_GROUP;
    *position -= group ? (int64_t)edges[group - 1].n_rows : 0;
    for (; bins[bin].n_rows <= (double)*position; bin++)
        *position -= (int64_t)bins[bin].n_rows;
    return bin;
}

/* A row of X with the same value as that row. */
static uint32_t find_row(const mrm_coarse_search *search, int32_t column, int64_t position)
{
    const mrm_stretches *stretches = search->node->stretches;
    int32_t bin = find_bin(search, column, &position);
    if (mrm_is_one_value(stretches, column, bin))
        return mrm_whole_order(stretches, column)[mrm_first_rows(stretches, column)[bin]];
    mrm_list_members(search->node, column, bin, bin + 1, search->ids);
    return search->node->rows[search->ids[position]].index;
}

mrm_coarse_gap mrm_coarse_locate(const mrm_coarse_search *search, int32_t column, int missing_left,
                                 int64_t cut)
{
    int64_t n_rows = search->node->n_rows;
    int64_t n_missing = n_rows - (int64_t)edges_of(search, column)[count_groups(search) - 1].n_rows;
    int64_t n_ahead = missing_left ? n_missing : 0;
    int64_t outermost = 2 * cut > n_rows ? n_rows - n_ahead - 1 : 0;
    uint32_t lower = find_row(search, column, cut - n_ahead - 1);
    mrm_border border = {mrm_key_of_row(search->node->stretches, column, lower),
                         find_bin(search, column, &outermost)};
    return (mrm_coarse_gap){border, lower, find_row(search, column, cut - n_ahead), n_missing > 0};
}
