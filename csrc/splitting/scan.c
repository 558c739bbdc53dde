/* With deviations that sum to zero, a cut whose left side has weight L and sum S gains
 * W S^2 / (L (W - L)). Most cuts are far from the best, so a first pass only adds up blocks of
 * rows and bounds the gain inside each; the second looks into the blocks that could matter.
 * Inside this file a gain lacks the factor W * weight_unit. */
#include "splitting/scan.h"

#include <float.h>
#include <math.h>
#include <stddef.h>

#include "common/pair.h"
#include "common/prefetch.h"

/* Past this many positions, blocks are the quicker way even among long ties. */
#define SHORT_SWEEP 128

/* What a walk along the cuts has found so far. */
typedef struct {
    double floor; /* a cut must gain more than this */
    double gain;  /* of the best cut */
    int64_t cut;
    uint32_t *cuts; /* if set, all cuts above the floor are listed and the floor stays */
    double *gains;
    int64_t n_listed;
} findings;

void mrm_scan_prepare(mrm_scan *scan, const mrm_row *rows, int64_t n, const double *env_factor)
{
    /* Measuring from one of the node's own values keeps the error relative to its spread,
     * and makes the deviations of a constant y exactly zero. */
    mrm_moments *moments = scan->moments;
    double origin = rows[0].y, total = 0, sum = 0, scatter = 0;
    for (int64_t id = 0; id < n; id++) {
        double weight = rows[id].weight * env_factor[rows[id].env];
        double deviation = rows[id].y - origin;
        moments[id] = (mrm_moments){weight, deviation};
        total += weight;
        sum += weight * deviation;
    }
    /* A power of two brings the total near 1 and leaves sums of counts exact. */
    int exponent;
    scan->weight = frexp(total, &exponent);
    scan->weight_unit = total / scan->weight;
    double mean = sum / total, shrink = 1 / scan->weight_unit;
    for (int64_t id = 0; id < n; id++) {
        double weight = moments[id].weight * shrink, deviation = moments[id].sum - mean;
        moments[id] = (mrm_moments){weight, weight * deviation};
        scatter += weight * deviation * deviation;
    }
    /* A larger block has a looser bound. A large node can afford that, as its sums grow with sqrt(n). */
    scan->block_size = MRM_BLOCK * (1 + (n >= 384) + 2 * (n >= 2048));
    scan->noise = DBL_EPSILON * scatter * scan->weight_unit;
}

static inline pair load(const mrm_scan *scan, uint32_t id)
{
    return pair_load(&scan->moments[id].weight);
}

/* `total` plus the moments of n rows. */
static inline pair add_rows(const mrm_scan *scan, const uint32_t *order, int64_t n, pair total)
{
    int64_t i = 0;
    for (; i + 4 <= n; i += 4) {
        pair first = pair_add(load(scan, order[i]), load(scan, order[i + 1]));
        pair second = pair_add(load(scan, order[i + 2]), load(scan, order[i + 3]));
        total = pair_add(total, pair_add(first, second));
    }
    for (; i < n; i++)
        total = pair_add(total, load(scan, order[i]));
    return total;
}

/* Take note of a cut whose gain is above the floor. */
static inline void take(findings *found, int64_t cut, double gain)
{
    if (found->cuts) {
        found->cuts[found->n_listed] = (uint32_t)cut;
        found->gains[found->n_listed++] = gain;
    } else {
        found->cut = cut;
        found->gain = gain;
        found->floor = gain * (1 + MRM_GAIN_TOLERANCE);
    }
}

/* Look at cuts base + 1 to base + n, given the moments of the first `base` rows. */
static inline void walk(const mrm_scan *scan, const mrm_sweep *sweep, int64_t base, int64_t n,
                        mrm_moments left, findings *found)
{
    for (int64_t cut = base + 1; cut <= base + n; cut++) {
        mrm_moments row = scan->moments[sweep->order[cut - 1]];
        left.weight += row.weight;
        left.sum += row.sum;
        double square = left.sum * left.sum, divisor = mrm_balance(left.weight, scan->weight);
        if (square > found->floor * divisor && mrm_is_cut(sweep, cut))
            take(found, cut, square / divisor);
    }
}

/* Fill n blocks, starting from the moments in *left and leaving there those after the last.
 * Returns the greatest bound. */
static double bound_blocks(const mrm_scan *scan, const uint32_t *order, int64_t n, pair *left)
{
    pair before = *left;
    double total = scan->weight, greatest = 0;
    double inverse_before = 1 / mrm_balance(pair_first(before), total);
    const mrm_moments *moments = scan->moments;
    int64_t block_size = scan->block_size;
    const uint32_t *prefetch_end = order + mrm_prefetch_count(n * block_size);
    for (mrm_block *block = scan->blocks, *last = block + n; block < last; block++) {
        pair after = before, size = pair_zero();
        for (const uint32_t *end = order + block_size; order < end; order += MRM_BLOCK) {
            if (order < prefetch_end)
                for (int i = 0; i < MRM_BLOCK; i++)
                    mrm_prefetch(&moments[order[MRM_PREFETCH_AHEAD + i]]);
            pair sum = pair_load(&moments[order[0]].weight), length = pair_abs(sum);
            for (int i = 1; i < MRM_BLOCK; i++) {
                pair row = pair_load(&moments[order[i]].weight);
                sum = pair_add(sum, row);
                length = pair_add(length, pair_abs(row));
            }
            after = pair_add(after, sum);
            size = pair_add(size, length);
        }
        /* Inside the block, the running sum moves by `size` in all on its way from `before` to
         * `after`, so it stays within half of `reach` of zero. The balance is concave, and so is
         * least at one of the block's ends. */
        double end = pair_second(after);
        double reach = fabs(pair_second(before) + end) + pair_second(size);
        double inverse = 1 / mrm_balance(pair_first(after), total);
        double bound = MRM_BOUND_MARGIN / 4 * reach * reach * mrm_larger(inverse, inverse_before);
        pair_store(&block->before.weight, before);
        block->bound = bound;
        block->end_gain = end * end * inverse;
        greatest = mrm_larger(greatest, bound);
        before = after;
        inverse_before = inverse;
    }
    *left = before;
    return greatest;
}

/* Lift the floor to just under a cut in the most promising block. Otherwise every block on the
 * way up to a peak would have to be walked. */
static void lift_floor(const mrm_scan *scan, const mrm_sweep *sweep, int64_t n_blocks,
                       findings *found)
{
    int64_t peak = 0;
    double height = 0;
    for (int64_t b = 0; b < n_blocks; b++) {
        peak = scan->blocks[b].end_gain > height ? b : peak;
        height = mrm_larger(scan->blocks[b].end_gain, height);
    }
    if (!(height > found->floor))
        return;
    int64_t base = sweep->first_cut - 1 + peak * scan->block_size;
    findings probe = *found;
    if (mrm_is_cut(sweep, base + scan->block_size))
        probe.gain = height;
    else
        walk(scan, sweep, base, scan->block_size, scan->blocks[peak].before, &probe);
    found->floor = mrm_larger(found->floor, probe.gain / MRM_LIFT_MARGIN);
}

/* Walk those of the blocks whose bound is above the floor. */
static inline void walk_blocks(const mrm_scan *scan, const mrm_sweep *sweep, int64_t n_blocks,
                               findings *found)
{
    int64_t size = scan->block_size, base = sweep->first_cut - 1;
    for (int64_t b = 0; b < n_blocks; b++) {
        int64_t at = base + b * size;
        if (!(scan->blocks[b].bound > found->floor))
            continue;
        if (sweep->has_long_ties && mrm_sweep_value(sweep, at) == mrm_sweep_value(sweep, at + size))
            continue;
        walk(scan, sweep, at, size, scan->blocks[b].before, found);
    }
}

/* `left` has the moments of the rows before the last one of the first cut. */
static void search_blocks(const mrm_scan *scan, const mrm_sweep *sweep, pair left, findings *found)
{
    int64_t size = scan->block_size, base = sweep->first_cut - 1;
    int64_t n_blocks = (uint32_t)(sweep->last_cut - base) / (uint32_t)size;
    double floor = found->floor;
    if (n_blocks && bound_blocks(scan, sweep->order + base, n_blocks, &left) > floor) {
        if (!found->cuts)
            lift_floor(scan, sweep, n_blocks, found);
        walk_blocks(scan, sweep, n_blocks, found);
        if (mrm_lifted_too_far(floor, found->floor, found->cut)) {
            found->floor = floor;
            walk_blocks(scan, sweep, n_blocks, found);
        }
    }
    base += n_blocks * size;
    walk(scan, sweep, base, sweep->last_cut - base,
         (mrm_moments){pair_first(left), pair_second(left)}, found);
}

/* In a small node the bounds rule out little, and among long ties most positions that would gain
 * are not cuts. So list the true cuts first, without a branch, and judge only those. */
static void search_ties(const mrm_scan *scan, const mrm_sweep *sweep, findings *found)
{
    mrm_moments lefts[SHORT_SWEEP];
    int64_t cuts[SHORT_SWEEP], n = 0;
    pair left = add_rows(scan, sweep->order, sweep->first_cut, pair_zero());
    double previous = mrm_sweep_value(sweep, sweep->first_cut - 1);
    for (int64_t cut = sweep->first_cut; cut <= sweep->last_cut; cut++) {
        double value = mrm_sweep_value(sweep, cut);
        pair_store(&lefts[n].weight, left);
        cuts[n] = cut;
        n += !(previous >= value);
        previous = value;
        left = pair_add(left, load(scan, sweep->order[cut]));
    }
    for (int64_t i = 0; i < n; i++) {
        double square = lefts[i].sum * lefts[i].sum;
        double divisor = mrm_balance(lefts[i].weight, scan->weight);
        if (square > found->floor * divisor)
            take(found, cuts[i], square / divisor);
    }
}

static void search(const mrm_scan *scan, const mrm_sweep *sweep, findings *found)
{
    if (sweep->has_long_ties && sweep->last_cut - sweep->first_cut < SHORT_SWEEP)
        search_ties(scan, sweep, found);
    else
        search_blocks(scan, sweep, add_rows(scan, sweep->order, sweep->first_cut - 1, pair_zero()),
                      found);
}

int64_t mrm_scan_best(const mrm_scan *scan, const mrm_sweep *sweep, double floor, double *gain)
{
    double factor = scan->weight * scan->weight_unit;
    findings found = {floor / factor, 0, 0, NULL, NULL, 0};
    search(scan, sweep, &found);
    *gain = found.gain * factor;
    return found.cut;
}

int64_t mrm_scan_above(const mrm_scan *scan, const mrm_sweep *sweep, double floor, uint32_t *cuts,
                       double *gains)
{
    double factor = scan->weight * scan->weight_unit;
    findings found = {floor / factor, 0, 0, cuts, gains, 0};
    search(scan, sweep, &found);
    for (int64_t i = 0; i < found.n_listed; i++)
        gains[i] *= factor;
    return found.n_listed;
}

static inline double gain_of(const mrm_scan *scan, pair left)
{
    double sum = pair_second(left), balance = mrm_balance(pair_first(left), scan->weight);
    return sum * sum / balance * scan->weight * scan->weight_unit;
}

int64_t mrm_scan_all(const mrm_scan *scan, const mrm_sweep *sweep, uint32_t *cuts, double *gains)
{
    mrm_scan node = *scan; /* copies, so that a store to the lists cannot change them */
    mrm_sweep local = *sweep;
    int64_t first = local.first_cut, n_places = local.last_cut - first + 1, n = 0;
    /* The values may have to come from afar, so ask for them all before any is needed. */
    for (int64_t i = 0; i < n_places; i++)
        gains[i] = local.has_ties ? mrm_sweep_value(&local, first + i) : (double)i;
    pair left = add_rows(&node, local.order, first, pair_zero());
    double previous = local.has_ties ? mrm_sweep_value(&local, first - 1) : -1;
    for (int64_t i = 0; i < n_places; i++) {
        double value = gains[i];
        cuts[n] = (uint32_t)(first + i);
        gains[n] = gain_of(&node, left);
        n += !(previous >= value);
        previous = value;
        left = pair_add(left, load(&node, local.order[first + i]));
    }
    return n;
}

void mrm_scan_at(const mrm_scan *scan, const mrm_sweep *sweep, const uint32_t *cuts, int64_t n,
                 double *gains)
{
    pair left = pair_zero();
    for (int64_t i = 0, done = 0; i < n; done = cuts[i++]) {
        left = add_rows(scan, sweep->order + done, cuts[i] - done, left);
        gains[i] = gain_of(scan, left);
    }
}
