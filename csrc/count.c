/* A search has three steps: count the rows into bins, list the running totals of the bins that
 * hold a row, and judge each entry of the list as a cut. */
#include "count.h"

#include <math.h>
#include <string.h>

#include "pair.h"

static inline int lowest_bit(uint64_t word)
{
#if defined(__GNUC__) && !defined(MRM_PORTABLE)
    return __builtin_ctzll(word);
#else
    int bit = 0;
    for (int width = 32; width; width /= 2)
        bit += (word >> bit & ((UINT64_C(1) << width) - 1)) ? 0 : width;
    return bit;
#endif
}

static inline int is_missing(const mrm_counter *counter, int32_t column, int64_t code)
{
    return isnan(mrm_decode(counter->codes, column, code));
}

/* ---- Counting ---- */

int mrm_count_varies(const mrm_counter *counter)
{
    for (int64_t id = counter->n_rows - 1; id > 0; id--)
        if (counter->rows[id].y != counter->rows[0].y)
            return 1;
    return 0;
}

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

static inline void move_to_list(listing *list, mrm_bin *bins, int64_t code)
{
    append(list, bins, code);
    bins[code] = (mrm_bin){{0, 0}, 0, 0};
}

/* Set a bit for each of the node's codes, and list the words that have any, each with the code of
 * its first bit. Returns their number. A word of zeros follows them. */
static inline int64_t mark_codes(mrm_counter *counter, int32_t column, int64_t n_values,
                                 uint64_t *words, int64_t *first_codes)
{
    const uint16_t *table = counter->codes->table + column;
    int64_t stride = counter->codes->n_columns, n_words = 0;
    const mrm_row *row = counter->rows, *end = row + counter->n_rows;
    if (n_values <= 64) {
        uint64_t bits = 0;
        for (; row < end; row++)
            bits |= UINT64_C(1) << table[row->index * stride];
        words[0] = bits, words[1] = 0, first_codes[0] = 0;
        return 1;
    }
    uint64_t *present = counter->present;
    for (; row < end; row++) {
        uint32_t code = table[row->index * stride];
        present[code / 64] |= UINT64_C(1) << code % 64;
    }
    for (int64_t first = 0; first < n_values; first += 64, present++) {
        words[n_words] = *present;
        first_codes[n_words] = first;
        n_words += *present != 0;
        *present = 0;
    }
    words[n_words] = 0;
    return n_words;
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
    if (n_values <= 2 * counter->n_rows + 8) {
        for (int64_t code = 0; code < n_values; code++)
            move_to_list(&list, bins, code);
    } else {
        /* One loop over all words, as the end of a loop for each could not be predicted. */
        uint64_t words[MRM_MAX_VALUES / 64 + 1];
        int64_t first_codes[MRM_MAX_VALUES / 64 + 1];
        int64_t n_words = mark_codes(counter, column, n_values, words, first_codes);
        uint64_t word = words[0];
        for (int64_t at = 0; at < n_words;) {
            move_to_list(&list, bins, first_codes[at] + lowest_bit(word));
            word &= word - 1;
            uint64_t is_spent = word == 0;
            word |= words[at + 1] & (0 - is_spent);
            at += (int64_t)is_spent;
        }
    }
    counter->n_listed = list.next - counter->list;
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

/* Add 1 to the rank of each key that is greater than `key`. */
static inline void add_greater(const int16_t *keys, int16_t key, int16_t *ranks)
{
#if (defined(__SSE2__) || defined(_M_X64)) && !defined(MRM_PORTABLE)
    for (int i = 0; i < MRM_FEW_ROWS / 8; i++) {
        __m128i some = _mm_loadu_si128((const __m128i *)keys + i), *to = (__m128i *)ranks + i;
        __m128i greater = _mm_cmpgt_epi16(some, _mm_set1_epi16(key));
        _mm_storeu_si128(to, _mm_sub_epi16(_mm_loadu_si128(to), greater));
    }
#else
    for (int i = 0; i < MRM_FEW_ROWS; i++)
        ranks[i] = (int16_t)(ranks[i] + (keys[i] > key));
#endif
}

void mrm_list_few(mrm_counter *counter, int32_t column)
{
    const uint16_t *table = counter->codes->table + column;
    const mrm_moments *moments = counter->scan->moments;
    int64_t stride = counter->codes->n_columns, n = counter->n_rows;
    int16_t keys[MRM_FEW_ROWS] = {0}, ranks[MRM_FEW_ROWS] = {0};
    uint16_t sorted[MRM_FEW_ROWS] = {0};
    /* A key is a code and an id. Its rank is the number of lesser keys: vector compares count
     * those for all rows at once, and nothing is left to predict. */
    for (int64_t id = 0; id < n; id++)
        keys[id] = (int16_t)(table[counter->rows[id].index * stride] * MRM_FEW_ROWS + id + INT16_MIN);
    for (int64_t id = 0; id < n; id++)
        add_greater(keys, keys[id], ranks);
    for (int64_t id = 0; id < n; id++)
        sorted[ranks[id]] = (uint16_t)(keys[id] - INT16_MIN);

    /* The entry of a value's last row is the one that stays. */
    pair totals = pair_zero();
    mrm_entry *entry = counter->list;
    int64_t code = sorted[0] / MRM_FEW_ROWS;
    for (int64_t i = 0; i < n; i++) {
        entry += sorted[i] / MRM_FEW_ROWS != code;
        code = sorted[i] / MRM_FEW_ROWS;
        totals = pair_add(totals, pair_load(&moments[sorted[i] % MRM_FEW_ROWS].weight));
        pair_store(&entry->moments.weight, totals);
        entry->n_rows = i + 1;
        entry->code = code;
    }
    counter->n_listed = entry + 1 - counter->list;
    counter->list_unit = counter->scan->weight_unit;
    if (is_missing(counter, column, code)) {
        totals = pair_zero();
        for (counter->last_bin.n_rows = 0; n && sorted[n - 1] / MRM_FEW_ROWS == code; n--) {
            totals = pair_add(totals, pair_load(&moments[sorted[n - 1] % MRM_FEW_ROWS].weight));
            counter->last_bin.n_rows++;
        }
        pair_store(&counter->last_bin.moments.weight, totals);
        counter->last_bin.code = code;
    }
}

/* ---- Judging ---- */

/* Add the weights of the classes in one bin to those on the left. */
static inline void move_classes_left(const mrm_counter *counter, int64_t code)
{
    int32_t n_classes = counter->classes->n_present;
    const double *bin = counter->class_bins + code * n_classes;
    for (int32_t c = 0; c < n_classes; c++)
        counter->classes->left[c] += bin[c];
}

/* Judge the first n entries of the list, each with the rows of `ahead` on the left as well.
 * Gains are in the terms of scan.c. Returns the best entry that gains more than `floor`, and
 * leaves its gain in *gain; or NULL. */
static inline const mrm_entry *judge(const mrm_counter *counter, const mrm_classes *classes,
                                     int64_t n, const mrm_entry *ahead, double floor, double *gain)
{
    mrm_moments total = counter->list[counter->n_listed - 1].moments;
    double mean = total.sum / total.weight, least_divisor = DBL_EPSILON * total.weight * total.weight;
    int64_t least = counter->min_samples_leaf - (ahead ? ahead->n_rows : 0);
    int64_t most = least + counter->n_rows - 2 * counter->min_samples_leaf;
    const mrm_entry *best = NULL;
    if (classes) {
        memset(classes->left, 0, (size_t)classes->n_present * sizeof(double));
        if (ahead)
            move_classes_left(counter, ahead->code);
    }
    for (const mrm_entry *entry = counter->list, *end = entry + n; entry < end; entry++) {
        mrm_moments left = entry->moments;
        if (ahead)
            left.weight += ahead->moments.weight, left.sum += ahead->moments.sum;
        double sum = left.sum - left.weight * mean, square = sum * sum;
        if (classes) {
            move_classes_left(counter, entry->code);
            square = mrm_squared_excess(classes, left.weight) / 2;
        }
        double divisor = mrm_larger(left.weight * (total.weight - left.weight), least_divisor);
        int is_allowed = (uint64_t)(entry->n_rows - least) <= (uint64_t)(most - least);
        if ((square > floor * divisor) & is_allowed) {
            best = entry;
            *gain = square / divisor;
            floor = *gain * (1 + MRM_GAIN_TOLERANCE);
        }
    }
    return best;
}

static inline int judge_both_ways(const mrm_counter *counter, const mrm_classes *classes,
                                  int32_t column, double floor, mrm_code_cut *best)
{
    const mrm_entry *last = counter->list + counter->n_listed - 1, *missing_left = NULL;
    double factor = last->moments.weight * counter->list_unit, gain = 0;
    int saw_missing = is_missing(counter, column, last->code);
    floor /= factor;
    const mrm_entry *entry = judge(counter, classes, counter->n_listed - 1, NULL, floor, &gain);
    if (saw_missing) {
        floor = entry ? gain * (1 + MRM_GAIN_TOLERANCE) : floor;
        missing_left =
            judge(counter, classes, counter->n_listed - 2, &counter->last_bin, floor, &gain);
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

static int judge_classes(const mrm_counter *counter, int32_t column, double floor,
                         mrm_code_cut *best)
{
    const uint16_t *table = counter->codes->table + column;
    const mrm_moments *moments = counter->scan->moments;
    int64_t stride = counter->codes->n_columns, n_classes = counter->classes->n_present;
    double *bins = counter->class_bins;
    for (int64_t id = 0; id < counter->n_rows; id++)
        bins[table[counter->rows[id].index * stride] * n_classes + (int64_t)moments[id].sum] +=
            moments[id].weight;
    int found = judge_both_ways(counter, counter->classes, column, floor, best);
    for (int64_t i = 0; i < counter->n_listed; i++)
        memset(bins + counter->list[i].code * n_classes, 0, (size_t)n_classes * sizeof *bins);
    return found;
}

int mrm_list_best(const mrm_counter *counter, int32_t column, double floor, mrm_code_cut *best)
{
    if (counter->n_listed < 2)
        return 0;
    return counter->classes ? judge_classes(counter, column, floor, best)
                            : judge_both_ways(counter, NULL, column, floor, best);
}
