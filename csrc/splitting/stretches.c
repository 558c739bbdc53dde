#include "splitting/stretches.h"

#include <string.h>

#include "common/prefetch.h"
#include "common/sort.h"

#define CHUNK 512 /* rows of an order that are sifted at a time */

/* Looking up a row's bin takes as long as passing this many rows of a whole order. */
#define LOOK_UP_TO_PASS 4

/* A node of so many rows is sorted in two passes, if neither has more counters than this. */
#define LEAST_ROWS_FOR_TWO_PASSES 200
#define MOST_COUNTERS 2048

/* Where a bin would start without ties. Near the ends of an order the same gain needs a smaller sum,
 * and so a tighter bound: there the bins are narrower. */
static int64_t planned_start(int64_t bin, int64_t n_bins, int64_t n_rows)
{
    double part = (double)bin / (double)n_bins;
    return (int64_t)((double)n_rows * part * part * (3 - 2 * part));
}

void mrm_deal_to_bins(const uint32_t *order, int64_t n, int64_t n_missing, const char *values,
                      int64_t stride, int32_t n_bins, uint32_t *first_row, uint32_t *keys)
{
    int64_t n_present = n - n_missing, bin = 0, bin_start = 0;
    int64_t bin_end = planned_start(1, n_bins - 1, n_present);
    first_row[0] = 0;
    for (int64_t start = 0, end; start < n_present; start = end) {
        for (end = start + 1; values && end < n_present; end++) {
            if (end + MRM_PREFETCH_AHEAD < n)
                mrm_prefetch(values + order[end + MRM_PREFETCH_AHEAD] * stride);
            if (*(const double *)(values + order[end] * stride) !=
                *(const double *)(values + order[start] * stride))
                break;
        }
        /* A tie goes where its middle is, so that a long one has a bin to itself. */
        int64_t middle = (start + end - 1) / 2;
        while (middle >= bin_end) {
            first_row[++bin] = (uint32_t)start;
            bin_start = bin_end, bin_end = planned_start(bin + 1, n_bins - 1, n_present);
        }
        for (int64_t i = start; i < end; i++)
            keys[order[i]] = (uint32_t)(bin << 16 | (middle - bin_start));
    }
    while (++bin < n_bins)
        first_row[bin] = (uint32_t)n_present;
    first_row[n_bins] = (uint32_t)n;
    for (int64_t i = n_present; i < n; i++)
        keys[order[i]] = (uint32_t)(n_bins - 1) << 16;
}

void mrm_mark_rows(mrm_large_node *node)
{
    int is_within = node->start >= node->marked_start &&
                    node->start + node->n_rows <= node->marked_start + node->n_marked;
    if (is_within && node->n_rows > node->n_marked - node->n_marked / 3)
        return;
    uint64_t *marks = node->marks;
    memset(marks, 0, (size_t)(node->stretches->n_rows / 64 + 1) * sizeof *marks);
    for (const mrm_row *row = node->rows, *end = row + node->n_rows; row < end; row++)
        marks[row->index / 64] |= UINT64_C(1) << row->index % 64;
    node->marked_start = node->start, node->n_marked = node->n_rows;
}

int64_t mrm_list_members(const mrm_large_node *node, int32_t column, int32_t first, int32_t end,
                         uint32_t *ids)
{
    const uint32_t *order = mrm_whole_order(node->stretches, column), *place = node->place;
    const uint32_t *first_row = mrm_first_rows(node->stretches, column);
    const uint64_t *marks = node->marks;
    uint32_t start = node->start, n_rows = node->n_rows, marked[CHUNK];
    int64_t n_found = 0;
    for (int64_t at = first_row[first], last = first_row[end]; at < last;) {
        int64_t n_marked = 0, stop = at + CHUNK < last ? at + CHUNK : last;
        for (int64_t ahead = at + CHUNK; ahead < stop + CHUNK && ahead < last; ahead += 16)
            mrm_prefetch_near(order + ahead);
        for (; at < stop; at++) {
            uint32_t index = marked[n_marked] = order[at];
            n_marked += marks[index / 64] >> index % 64 & 1;
        }
        for (int64_t i = 0; i < n_marked; i++) {
            uint32_t id = ids[n_found] = place[marked[i]] - start;
            n_found += id < n_rows;
        }
    }
    return n_found;
}

int mrm_keys_agree(const mrm_large_node *node, int32_t column)
{
    uint32_t first = mrm_key_of_row(node->stretches, column, node->rows[0].index);
    for (uint32_t id = 1; id < node->n_rows; id++)
        if (mrm_key_of_row(node->stretches, column, node->rows[id].index) != first)
            return 0;
    return 1;
}

/* ---- Dividing ---- */

/* List the ids of the n rows that go right, or else left, by looking each row up. */
static void list_side(const mrm_large_node *node, int32_t column, uint32_t last_key,
                      int missing_left, int goes_right, int64_t n, uint32_t *ids)
{
    const mrm_stretches *stretches = node->stretches;
    const uint16_t *bins = stretches->bins.table + column;
    int64_t stride = stretches->bins.n_columns;
    uint32_t last_bin = last_key >> 16;
    uint32_t n_right_bins = (uint32_t)(stretches->n_bins - !!missing_left) - last_bin;
    for (uint32_t id = 0, n_found = 0; n_found < n; id++) {
        uint32_t index = node->rows[id].index, above = bins[index * stride] - last_bin;
        mrm_prefetch_near(bins + node->rows[id + MRM_ROWS_AHEAD].index * stride);
        int is_right = above < n_right_bins;
        if (above == 0)
            is_right = mrm_key_of_row(stretches, column, index) > last_key;
        ids[n_found] = id;
        n_found += is_right == goes_right;
    }
}

/* Bring n listed rows to the ids from `first` on. `is_home` has room for n + 1 bytes. */
static void bring_home(const mrm_large_node *node, uint32_t *ids, uint32_t n, uint32_t first,
                       uint8_t *is_home)
{
    mrm_row *rows = node->rows;
    uint32_t n_strays = 0;
    memset(is_home, 0, (size_t)n + 1);
    for (uint32_t i = 0; i < n; i++) {
        uint32_t id = ids[n_strays] = ids[i], at = id - first;
        is_home[at < n ? at : n] = 1;
        n_strays += at >= n;
    }
    for (uint32_t i = 0, at = 0; i < n_strays; i++, at++) {
        while (is_home[at])
            at++;
        if (i + MRM_ROWS_AHEAD < n_strays)
            mrm_prefetch_near(rows + ids[i + MRM_ROWS_AHEAD]);
        mrm_row stray = rows[ids[i]], guest = rows[first + at];
        rows[first + at] = stray, rows[ids[i]] = guest;
        node->place[stray.index] = node->start + first + at;
        node->place[guest.index] = node->start + ids[i];
    }
}

void mrm_large_divide(const mrm_large_node *node, int32_t column, mrm_border border,
                      int missing_left, int64_t cut, uint32_t *ids, uint8_t *flags)
{
    const uint32_t *first_row = mrm_first_rows(node->stretches, column);
    int moves_right = 2 * cut > node->n_rows;
    int64_t n = moves_right ? node->n_rows - cut : cut;
    int32_t near_bin = (int32_t)(border.last_key >> 16);
    int32_t first = moves_right ? near_bin : border.far_bin;
    int32_t end = 1 + (moves_right ? border.far_bin : near_bin);
    if (first_row[end] - first_row[first] > LOOK_UP_TO_PASS * (int64_t)node->n_rows ||
        (missing_left && !moves_right)) {
        list_side(node, column, border.last_key, missing_left, moves_right, n, ids);
    } else {
        int64_t n_listed = mrm_list_members(node, column, first, end, ids);
        ids += moves_right ? n_listed - n : 0;
    }
    bring_home(node, ids, (uint32_t)n, moves_right ? (uint32_t)cut : 0, flags);
}

void mrm_note_places(const mrm_large_node *node)
{
    for (uint32_t id = 0; id < node->n_rows; id++)
        node->place[node->rows[id].index] = node->start + id;
}

/* ---- Sorting ---- */

void mrm_gather_keys(const mrm_large_node *node, int64_t first, int64_t end, uint32_t *keys,
                     int64_t stride)
{
    const uint16_t *bins = node->stretches->bins.table, *ranks = node->stretches->ranks;
    int64_t n_columns = node->stretches->bins.n_columns;
    for (int64_t id = first; id < end; id++) {
        int64_t at = node->rows[id].index * n_columns;
        int64_t ahead = node->rows[id + MRM_ROWS_AHEAD].index * n_columns;
        mrm_prefetch_near(bins + ahead), mrm_prefetch_near(bins + ahead + n_columns - 1);
        mrm_prefetch_near(ranks + ahead), mrm_prefetch_near(ranks + ahead + n_columns - 1);
        for (int64_t column = 0; column < n_columns; column++)
            keys[column * stride + id] = (uint32_t)bins[at + column] << 16 | ranks[at + column];
    }
}

/* By rank and then by bin. There must be at most 2^16 keys. */
static void order_in_two_passes(const mrm_stretches *stretches, uint32_t *keys, uint32_t n,
                                uint32_t *by_rank)
{
    uint32_t of_rank[MOST_COUNTERS], of_bin[MOST_COUNTERS];
    memset(of_rank, 0, (size_t)stretches->width * sizeof *of_rank);
    memset(of_bin, 0, (size_t)stretches->n_bins * sizeof *of_bin);
    for (uint32_t id = 0; id < n; id++)
        of_rank[keys[id] & 0xffff]++, of_bin[keys[id] >> 16]++;
    mrm_count_to_start(of_rank, stretches->width);
    mrm_count_to_start(of_bin, stretches->n_bins);
    for (uint32_t id = 0; id < n; id++)
        by_rank[of_rank[keys[id] & 0xffff]++] = (keys[id] & 0xffff0000) | id;
    for (uint32_t i = 0; i < n; i++)
        keys[of_bin[by_rank[i] >> 16]++] = by_rank[i] & 0xffff;
}

void mrm_order_by_keys(const mrm_stretches *stretches, uint32_t *keys, int64_t n, uint64_t *scratch)
{
    if (n >= LEAST_ROWS_FOR_TWO_PASSES && n <= 1 << 16 && stretches->width <= MOST_COUNTERS &&
        stretches->n_bins <= MOST_COUNTERS) {
        order_in_two_passes(stretches, keys, (uint32_t)n, (uint32_t *)scratch);
        return;
    }
    for (int64_t id = 0; id < n; id++) {
        uint64_t rank = (keys[id] >> 16) * (uint64_t)stretches->width + (keys[id] & 0xffff);
        scratch[id] = rank << 32 | (uint64_t)id;
    }
    const uint64_t *items = mrm_sort_items(scratch, scratch + n, n);
    for (int64_t i = 0; i < n; i++)
        keys[i] = (uint32_t)items[i];
}
