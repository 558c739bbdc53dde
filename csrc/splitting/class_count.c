/* The steps are those of count.c. Classes are handled in pairs, and each step is compiled for the
 * usual numbers of pairs, so that their sums stay in registers. */
#include "splitting/class_count.h"

#include <math.h>
#include <stddef.h>

#include "common/cpu.h"
#include "common/pair.h"
#include "common/prefetch.h"

#define MAX_PAIRS (MRM_MAX_COUNTED_CLASSES / 2)

enum { WEIGHT, N_ROWS, CLASSES }; /* the places in a running total */

/* ---- Counting ---- */

/* Successive rows often share a bin. An integer is ready for the next sooner than a double, and the
 * weights are spread over the classes, so a bin's whole weight is left to be added up later. */
MRM_INLINE void fill(const mrm_class_counter *counter, const int32_t *columns, int n_columns,
                     const int64_t *starts)
{
    const uint16_t *table[MRM_GROUP];
    const double *env_factor = counter->env_factor;
    uint32_t *n_binned = counter->n_binned;
    int64_t stride = counter->codes->n_columns, size = mrm_class_bin_size(counter->n_classes);
    for (int i = 0; i < n_columns; i++)
        table[i] = counter->codes->table + columns[i];
    for (const mrm_row *row = counter->rows, *end = row + counter->n_rows; row < end; row++) {
        int64_t at = row->index * stride;
        double *of_class = counter->bins + (int64_t)row->y;
        double weight = row->weight * env_factor[row->env];
        mrm_prefetch_near(table[0] + row[MRM_ROWS_AHEAD].index * stride);
        for (int i = 0; i < n_columns; i++) {
            int64_t bin = starts[i] + table[i][at];
            n_binned[bin]++;
            of_class[bin * size] += weight;
        }
    }
}

void mrm_class_count(mrm_class_counter *counter, const int32_t *columns, int n_columns,
                     int64_t *starts)
{
    int64_t next = 0;
    for (int i = 0; i < n_columns; i++) {
        starts[i] = next;
        next += mrm_count_values(counter->codes, columns[i]);
    }
    _Static_assert(MRM_GROUP == 6, "each size of a group needs a case");
    switch (n_columns) {
    case 1: fill(counter, columns, 1, starts); break;
    case 2: fill(counter, columns, 2, starts); break;
    case 3: fill(counter, columns, 3, starts); break;
    case 4: fill(counter, columns, 4, starts); break;
    case 5: fill(counter, columns, 5, starts); break;
    case 6: fill(counter, columns, 6, starts); break;
    }
}

/* ---- Listing ---- */

static void list_codes(mrm_class_counter *counter, int32_t column, const uint32_t *n_binned)
{
    int64_t n_values = mrm_count_values(counter->codes, column), n = 0;
    uint16_t *listed = counter->listed;
    if (n_values <= 2 * counter->n_rows) {
        for (int64_t code = 0; code < n_values; code++) {
            listed[n] = (uint16_t)code;
            n += n_binned[code] != 0;
        }
    } else {
        const uint16_t *table = counter->codes->table + column;
        int64_t stride = counter->codes->n_columns;
        mrm_code_set present = {counter->present, 0};
        for (const mrm_row *row = counter->rows, *end = row + counter->n_rows; row < end; row++)
            mrm_add_code(&present, table[row->index * stride]);
        while (present.in_use)
            listed[n++] = (uint16_t)mrm_take_code(&present);
    }
    counter->n_listed = n;
}

/* Add a bin to a running total, which is in pairs, and write the total out in full. */
MRM_INLINE void add_bin(pair *running, const double *bin, int64_t n_rows, int n_pairs, double *total)
{
    pair weight = pair_zero();
    for (int k = 0; k < n_pairs; k++) {
        running[k] = pair_add(running[k], pair_load(bin + 2 * k));
        weight = k ? pair_add(weight, running[k]) : running[k];
        pair_store(total + CLASSES + 2 * k, running[k]);
    }
    total[WEIGHT] = pair_first(weight) + pair_second(weight);
    total[N_ROWS] = (double)n_rows;
}

/* Fill in the running totals and clear the bins. The total of the last bin alone goes to `last`. */
MRM_INLINE void add_up(const mrm_class_counter *counter, int64_t start, double *last, int n_pairs)
{
    const uint16_t *code = counter->listed, *end = code + counter->n_listed;
    double *bins = counter->bins + start * 2 * n_pairs, *total = counter->totals;
    uint32_t *n_binned = counter->n_binned + start;
    pair running[MAX_PAIRS], alone[MAX_PAIRS];
    for (int k = 0; k < n_pairs; k++)
        running[k] = alone[k] = pair_zero();
    add_bin(alone, bins + end[-1] * 2 * n_pairs, n_binned[end[-1]], n_pairs, last);
    for (int64_t n_rows = 0; code < end; code++, total += CLASSES + 2 * n_pairs) {
        double *bin = bins + *code * 2 * n_pairs;
        n_rows += n_binned[*code];
        add_bin(running, bin, n_rows, n_pairs, total);
        n_binned[*code] = 0;
        for (int k = 0; k < n_pairs; k++)
            pair_store(bin + 2 * k, pair_zero());
    }
}

/* ---- Judging ---- */

/* A node's classes, with its weight taken as 1. As in mrm_squared_excess, the commonest class is
 * left out of the sums: its `scale` and `share` are 0. */
typedef struct {
    double weight, inverse;
    double scale[2 * MAX_PAIRS]; /* by class: `inverse` */
    double share[2 * MAX_PAIRS];
    double noise; /* gains up to this are rounding error */
} mix;

MRM_INLINE void measure(const double *total, int n_pairs, mix *node)
{
    double unlike_pairs = 0, ahead = 0, greatest = 0;
    int commonest = 0;
    node->weight = total[WEIGHT], node->inverse = 1 / total[WEIGHT];
    for (int c = 0; c < 2 * n_pairs; c++) {
        double share = total[CLASSES + c] * node->inverse;
        node->scale[c] = node->inverse, node->share[c] = share;
        unlike_pairs += ahead * share;
        ahead += share;
        commonest = share > greatest ? c : commonest;
        greatest = mrm_larger(share, greatest);
    }
    node->scale[commonest] = node->share[commonest] = 0;
    node->noise = DBL_EPSILON * unlike_pairs * node->weight;
}

/* Judge the first n running totals, each with the total `ahead`, if any, on the left as well. Returns
 * the place of the best that gains more than `floor`, and leaves its gain in *gain; or -1.
 * Gains lack the factor of half the node's weight. */
MRM_INLINE int64_t judge(const mrm_class_counter *counter, const mix *node, int64_t n,
                         const double *ahead, int n_pairs, double floor, double *gain)
{
    int size = CLASSES + 2 * n_pairs;
    double least = (double)counter->min_samples_leaf - (ahead ? ahead[N_ROWS] : 0);
    double most = least + (double)(counter->n_rows - 2 * counter->min_samples_leaf);
    const double *left = counter->totals;
    int64_t best = -1, i = 0;
    for (; i < n && left[N_ROWS] < least; i++)
        left += size;
    for (; i < n && left[N_ROWS] <= most; i++, left += size) {
        double weight = ahead ? left[WEIGHT] + ahead[WEIGHT] : left[WEIGHT];
        double part = weight * node->inverse;
        pair sum = pair_zero(), squares = pair_zero();
        for (int c = 0; c < 2 * n_pairs; c += 2) {
            pair held = pair_load(left + CLASSES + c);
            if (ahead)
                held = pair_add(held, pair_load(ahead + CLASSES + c));
            pair excess = pair_sub(pair_mul(held, pair_load(node->scale + c)),
                                   pair_mul(pair_of(part, part), pair_load(node->share + c)));
            sum = c ? pair_add(sum, excess) : excess;
            squares = c ? pair_add(squares, pair_mul(excess, excess)) : pair_mul(excess, excess);
        }
        double others = pair_first(sum) + pair_second(sum);
        double square = pair_first(squares) + pair_second(squares) + others * others;
        double divisor = mrm_larger(part * ((node->weight - weight) * node->inverse), DBL_EPSILON);
        if (square > floor * divisor) {
            best = i;
            *gain = square / divisor;
            floor = *gain * (1 + MRM_GAIN_TOLERANCE);
        }
    }
    return best;
}

MRM_INLINE int find_best(const mrm_class_counter *counter, int32_t column, int64_t start,
                         int n_pairs, double floor, mrm_code_cut *best)
{
    int64_t n = counter->n_listed, size = CLASSES + 2 * n_pairs, missing_left = -1;
    double last[CLASSES + 2 * MAX_PAIRS], gain = 0;
    add_up(counter, start, last, n_pairs);
    if (n < 2)
        return 0;
    mix node;
    measure(counter->totals + (n - 1) * size, n_pairs, &node);
    floor = mrm_larger(floor, node.noise) * 2 * node.inverse;
    int saw_missing = isnan(mrm_decode(counter->codes, column, counter->listed[n - 1])) != 0;
    int64_t at = judge(counter, &node, n - 1, NULL, n_pairs, floor, &gain);
    if (saw_missing) {
        floor = at < 0 ? floor : gain * (1 + MRM_GAIN_TOLERANCE);
        missing_left = judge(counter, &node, n - 2, last, n_pairs, floor, &gain);
        at = missing_left < 0 ? at : missing_left;
    }
    if (at < 0)
        return 0;
    best->gain = gain * node.weight / 2;
    best->missing_left = missing_left >= 0;
    best->cut = (int32_t)(counter->totals[at * size + N_ROWS] + best->missing_left * last[N_ROWS]);
    best->gap = (mrm_gap){counter->listed[at], counter->listed[at + 1], saw_missing};
    return 1;
}

int mrm_class_best(mrm_class_counter *counter, int32_t column, int64_t start, double floor,
                   mrm_code_cut *best)
{
    int n_pairs = (counter->n_classes + 1) / 2;
    list_codes(counter, column, counter->n_binned + start);
    switch (n_pairs) {
    case 2: return find_best(counter, column, start, 2, floor, best);
    case 3: return find_best(counter, column, start, 3, floor, best);
    case 4: return find_best(counter, column, start, 4, floor, best);
    case 5: return find_best(counter, column, start, 5, floor, best);
    default: return find_best(counter, column, start, n_pairs, floor, best);
    }
}
