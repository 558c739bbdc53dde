#include "splitting/coarse.h"

#include <math.h>

/* A place between two bins, in the terms of the scan. */
typedef struct {
    mrm_moments left;
    int64_t n_rows;
    double length; /* at least the total of the rows' absolute sums in the bin before it */
    double factor; /* turns the square of a sum into a gain */
} edge;

static void find_edges(const mrm_histogram *histogram, int32_t column, int32_t n_bins,
                       const mrm_scan *scan, edge *edges)
{
    const mrm_bin *bin = histogram->bins + (int64_t)column * n_bins;
    double mean = histogram->totals.sum / histogram->totals.weight, shrink = 1 / scan->weight_unit;
    double scale = scan->weight * scan->weight_unit;
    edge at = {{0, 0}, 0, 0, scale / mrm_balance(0, scan->weight)};
    edges[0] = at;
    for (int b = 1; b <= n_bins; b++, bin++) {
        at.left.weight += bin->moments.weight * shrink;
        at.left.sum += (bin->moments.sum - bin->moments.weight * mean) * shrink;
        at.n_rows += (int64_t)bin->n_rows;
        at.length = (bin->length + bin->moments.weight * fabs(mean)) * shrink;
        at.factor = scale / mrm_balance(at.left.weight, scan->weight);
        edges[b] = at;
    }
}

/* Lift the floor to just under the best cut between two bins. Otherwise every bin on the way up to
 * a peak would have to be scanned. */
static double lift_floor(const edge *edges, int32_t n_bins, const mrm_sweep *sweep, double floor)
{
    for (const edge *at = edges + 1; at < edges + n_bins; at++) {
        double gain = at->left.sum * at->left.sum * at->factor * (1 / MRM_LIFT_MARGIN);
        if (gain > floor && at->n_rows >= sweep->first_cut && at->n_rows <= sweep->last_cut &&
            mrm_is_cut(sweep, at->n_rows))
            floor = gain;
    }
    return floor;
}

/* Scan those of the bins whose bound is above the floor. */
static int64_t scan_bins(const edge *edges, int32_t n_bins, const mrm_scan *scan,
                         const mrm_sweep *sweep, double floor, double *gain)
{
    int64_t best = 0;
    for (const edge *start = edges; start < edges + n_bins; start++) {
        const edge *end = start + 1;
        /* The bound is that of a block in scan.c. */
        double reach = fabs(start->left.sum + end->left.sum) + end->length;
        if (!(MRM_BOUND_MARGIN / 4 * reach * reach * mrm_larger(start->factor, end->factor) > floor))
            continue;
        mrm_sweep part = *sweep;
        part.first_cut = start->n_rows < sweep->first_cut ? sweep->first_cut : start->n_rows + 1;
        part.last_cut = end->n_rows < sweep->last_cut ? end->n_rows : sweep->last_cut;
        if (part.first_cut > part.last_cut)
            continue;
        double part_gain;
        int64_t cut = mrm_scan_rest(scan, &part, start->n_rows, start->left, floor, &part_gain);
        if (cut) {
            best = cut;
            *gain = part_gain;
            floor = part_gain * (1 + MRM_GAIN_TOLERANCE);
        }
    }
    return best;
}

int64_t mrm_coarse_best(const mrm_histogram *histogram, int32_t column, int32_t n_bins,
                        const mrm_scan *scan, const mrm_sweep *sweep, double floor, double *gain)
{
    edge edges[MRM_MAX_COARSE_BINS + 1];
    find_edges(histogram, column, n_bins, scan, edges);
    double lifted = lift_floor(edges, n_bins, sweep, floor);
    int64_t cut = scan_bins(edges, n_bins, scan, sweep, lifted, gain);
    if (mrm_lifted_too_far(floor, lifted, cut))
        return scan_bins(edges, n_bins, scan, sweep, floor, gain);
    return cut;
}
