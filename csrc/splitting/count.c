/* A search has three steps: count the rows into bins, list the running totals of the bins that
 * hold a row, and judge each entry of the list as a cut. */
#include "splitting/count.h"

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "common/cpu.h"
#include "common/pair.h"

static inline int is_missing(const mrm_counter *counter, int32_t column, int64_t code)
{
    return isnan(mrm_decode(counter->codes, column, code));
}

/* ---- Counting ---- */

int mrm_count_weigh(mrm_counter *counter, mrm_moments *moments, const double *env_factor)
{
    mrm_totals totals = {0, 0, 0, DBL_MAX};
    mrm_weigh(counter->rows, counter->n_rows, env_factor, counter->rows[0].y, moments, &totals);
    counter->scan->moments = moments;
    counter->scan->weight_unit = 1;
    counter->scan->noise = DBL_EPSILON * mrm_scatter(&totals);
    return mrm_totals_are_precise(&totals, &totals);
}

void mrm_count(mrm_counter *counter, const int32_t *columns, int n_columns, mrm_bin **starts)
{
    mrm_bin *next = counter->bins;
    for (int i = 0; i < n_columns; i++) {
        starts[i] = next;
        next += mrm_count_values(counter->codes, columns[i]);
    }
    mrm_fill(counter->codes, counter->rows, counter->scan->moments, counter->n_rows, columns,
             n_columns, starts);
}

/* ---- Listing ---- */

typedef struct {
    pair moments;
    int64_t n_rows;
    mrm_entry *next;
} listing;

/* An empty bin's entry is overwritten by the next, which saves a branch. */
static inline void append(listing *list, const mrm_bin *bins, int64_t code)
{
    int64_t n_rows = (int64_t)bins[code].n_rows;
    list->moments = pair_add(list->moments, pair_load(&bins[code].moments.weight));
    list->n_rows += n_rows;
    pair_store(&list->next->moments.weight, list->moments);
    list->next->n_rows = list->n_rows;
    list->next->code = code;
    list->next += n_rows != 0;
}

static inline listing begin_list(mrm_counter *counter, const mrm_bin *bins, int64_t n_values,
                                 double weight_unit)
{
    const mrm_bin *last = bins + n_values - 1;
    counter->last_bin = (mrm_entry){last->moments, (int64_t)last->n_rows, n_values - 1};
    counter->list_unit = weight_unit;
    return (listing){pair_zero(), 0, counter->list};
}

void mrm_list_counted(mrm_counter *counter, int32_t column, mrm_bin *bins)
{
    int64_t n_values = mrm_count_values(counter->codes, column);
    listing list = begin_list(counter, bins, n_values, counter->scan->weight_unit);
    for (int64_t code = 0; code < n_values; code++) {
        append(&list, bins, code);
        bins[code] = (mrm_bin){{0, 0}, 0, 0};
    }
    counter->n_listed = list.next - counter->list;
}

/* A code's place in the list is the number of the node's codes below it, which a bit for each code
 * tells. So the rows are added straight to the list, and no bins are read from afar. */
MRM_INLINE void list_sparse(mrm_counter *counter, int32_t column)
{
    int64_t n_values = mrm_count_values(counter->codes, column), n_words = (n_values + 63) / 64;
    int64_t stride = counter->codes->n_columns, n_rows = counter->n_rows, n_listed = 0;
    const uint16_t *table = counter->codes->table + column;
    const mrm_moments *moments = counter->scan->moments;
    const mrm_row *rows = counter->rows;
    uint64_t *present = counter->present, words[MRM_CODE_WORDS];
    uint16_t codes[MRM_MAX_VALUES / 2], n_below[MRM_CODE_WORDS]; /* a sparse node has fewer rows */
    for (int64_t id = 0; id < n_rows; id++) {
        uint32_t code = codes[id] = table[rows[id].index * stride];
        present[code / 64] |= UINT64_C(1) << code % 64;
    }
    for (int64_t i = 0; i < n_words; i++) {
        words[i] = present[i], present[i] = 0;
        n_below[i] = (uint16_t)n_listed;
        n_listed += mrm_count_bits(words[i]);
    }
    mrm_entry *list = counter->list;
    memset(list, 0, (size_t)n_listed * sizeof *list);
    for (int64_t id = 0; id < n_rows; id++) {
        uint32_t code = codes[id];
        int n_up_to = n_below[code / 64] + mrm_count_bits(words[code / 64] << (63 - code % 64));
        mrm_entry *entry = list + n_up_to - 1;
        double *sums = &entry->moments.weight;
        pair_store(sums, pair_add(pair_load(sums), pair_load(&moments[id].weight)));
        entry->n_rows++, entry->code = code;
    }
    counter->last_bin = list[n_listed - 1];
    counter->list_unit = counter->scan->weight_unit, counter->n_listed = n_listed;
    pair total = pair_zero();
    for (int64_t i = 0, n_left = 0; i < n_listed; i++) {
        total = pair_add(total, pair_load(&list[i].moments.weight));
        pair_store(&list[i].moments.weight, total);
        list[i].n_rows = n_left += list[i].n_rows;
    }
}

MRM_AVX2 static void list_sparse_avx2(mrm_counter *counter, int32_t column)
{
    list_sparse(counter, column);
}

void mrm_list_sparse(mrm_counter *counter, int32_t column)
{
    if (mrm_has_avx2())
        list_sparse_avx2(counter, column);
    else
        list_sparse(counter, column);
}

void mrm_list_kept(mrm_counter *counter, int32_t column, const mrm_bin *all_bins)
{
    const mrm_bin *bins = all_bins + counter->codes->first_value[column];
    int64_t n_values = mrm_count_values(counter->codes, column);
    listing list = begin_list(counter, bins, n_values, 1);
    for (int64_t code = 0; code < n_values; code++)
        append(&list, bins, code);
    counter->n_listed = list.next - counter->list;
}

/* ---- Judging ---- */

/* Whether either of two entries could gain more than the floor. */
static inline int may_gain(const mrm_entry *entry, pair total, pair mean, pair floor)
{
    pair first = pair_load(&entry[0].moments.weight), second = pair_load(&entry[1].moments.weight);
    pair weight = pair_firsts(first, second);
    pair sum = pair_sub(pair_seconds(first, second), pair_mul(weight, mean));
    return pair_any_above(pair_mul(sum, sum),
                          pair_mul(floor, pair_mul(weight, pair_sub(total, weight))));
}

/* The first entry from which four might, or from which fewer remain. */
static inline const mrm_entry *skip_losers(const mrm_entry *entry, const mrm_entry *end,
                                           double weight, double mean, double floor)
{
    pair totals = pair_of(weight, weight), means = pair_of(mean, mean), floors = pair_of(floor, floor);
    while (end - entry >= 4 &&
           !(may_gain(entry, totals, means, floors) | may_gain(entry + 2, totals, means, floors)))
        entry += 4;
    return entry;
}

/* Judge the first n entries of the list, each with the rows of `ahead` on the left as well.
 * Gains are in the terms of scan.c. Returns the best entry that gains more than `floor`, and
 * leaves its gain in *gain; or NULL. */
static inline const mrm_entry *judge(const mrm_counter *counter, int64_t n, const mrm_entry *ahead,
                                     double floor, double *gain)
{
    mrm_moments total = counter->list[counter->n_listed - 1].moments;
    double mean = total.sum / total.weight;
    double least_divisor = DBL_EPSILON * total.weight * total.weight;
    int64_t least = counter->min_samples_leaf - (ahead ? ahead->n_rows : 0);
    int64_t most = least + counter->n_rows - 2 * counter->min_samples_leaf;
    const mrm_entry *best = NULL;
    for (const mrm_entry *entry = counter->list, *end = entry + n; entry < end;) {
        if (!ahead)
            entry = skip_losers(entry, end, total.weight, mean, floor);
        for (const mrm_entry *stop = end - entry > 8 ? entry + 8 : end; entry < stop; entry++) {
            mrm_moments left = entry->moments;
            if (ahead)
                left.weight += ahead->moments.weight, left.sum += ahead->moments.sum;
            double sum = left.sum - left.weight * mean, square = sum * sum;
            double divisor = mrm_larger(left.weight * (total.weight - left.weight), least_divisor);
            int is_allowed = (uint64_t)(entry->n_rows - least) <= (uint64_t)(most - least);
            if ((square > floor * divisor) & is_allowed) {
                best = entry;
                *gain = square / divisor;
                floor = *gain * (1 + MRM_GAIN_TOLERANCE);
            }
        }
    }
    return best;
}

int mrm_list_best(const mrm_counter *counter, int32_t column, double floor, mrm_code_cut *best)
{
    if (counter->n_listed < 2)
        return 0;
    const mrm_entry *last = counter->list + counter->n_listed - 1, *missing_left = NULL;
    double factor = last->moments.weight * counter->list_unit, gain = 0;
    int saw_missing = is_missing(counter, column, last->code);
    floor /= factor;
    const mrm_entry *entry = judge(counter, counter->n_listed - 1, NULL, floor, &gain);
    if (saw_missing) {
        floor = entry ? gain * (1 + MRM_GAIN_TOLERANCE) : floor;
        missing_left = judge(counter, counter->n_listed - 2, &counter->last_bin, floor, &gain);
        entry = missing_left ? missing_left : entry;
    }
    if (!entry)
        return 0;
    best->gain = gain * factor;
    best->cut = (int32_t)(entry->n_rows + (missing_left ? counter->last_bin.n_rows : 0));
    best->missing_left = missing_left != NULL;
    best->gap = (mrm_gap){(uint16_t)entry[0].code, (uint16_t)entry[1].code, saw_missing};
    return 1;
}
