#include "splitting/codes.h"

#include <string.h>

/* In rows. A large node's rows of the table do not stay in the cache, but one column may. */
#define SMALL_NODE 48
#define LARGE_NODE 400

int mrm_codes_agree(const mrm_codes *codes, int32_t column, const mrm_row *rows, int64_t n)
{
    const uint16_t *table = codes->table + column;
    uint16_t first = table[rows[0].index * codes->n_columns];
    while (--n)
        if (table[rows[n].index * codes->n_columns] != first)
            return 0;
    return 1;
}

/* List the rows from `id` to `end` whose code is one of the `width` from `first` on.
 * The range may wrap around. */
static inline int64_t list_rows(const uint16_t *table, int64_t stride, const mrm_row *rows,
                                int64_t id, int64_t end, uint32_t first, uint32_t width,
                                uint32_t *listed)
{
    int64_t n = 0;
    for (; id < end; id++) {
        listed[n] = (uint32_t)id;
        n += table[rows[id].index * stride] - first < width;
    }
    return n;
}

/* Move every row, with those in the range going right. In a small node that is quicker than three
 * loops whose ends cannot be predicted. */
static void deal_rows(const uint16_t *table, int64_t stride, mrm_row *rows, int64_t n, int64_t cut,
                      uint32_t first, uint32_t width, uint32_t *scratch, uint32_t *new_id)
{
    mrm_row moved[SMALL_NODE];
    uint32_t n_right = 0, *places = new_id ? new_id : scratch;
    for (uint32_t id = 0; id < n; id++) {
        uint32_t goes_right = table[rows[id].index * stride] - first < width;
        uint32_t on_left = id - n_right, on_right = (uint32_t)cut + n_right;
        places[id] = on_left + ((on_right - on_left) & (0 - goes_right));
        moved[places[id]] = rows[id];
        n_right += goes_right;
    }
    memcpy(rows, moved, (size_t)n * sizeof *rows);
}

void mrm_codes_divide(const mrm_codes *codes, int32_t column, uint32_t lower, int missing_left,
                      mrm_row *rows, int64_t n, int64_t cut, uint32_t *new_id, uint32_t *scratch)
{
    /* The codes from `first` up to `end` go right. */
    uint32_t first = lower + 1, end = (uint32_t)mrm_count_values(codes, column) - !!missing_left;
    const uint16_t *table = codes->table + column;
    if (n <= SMALL_NODE) {
        deal_rows(table, codes->n_columns, rows, n, cut, first, end - first, scratch, new_id);
        return;
    }
    int64_t stride = codes->n_columns;
    if (n >= LARGE_NODE)
        table = codes->by_column + column * codes->n_rows, stride = 1;
    uint32_t *on_left = scratch, *on_right = scratch + cut;
    int64_t n_strays = list_rows(table, stride, rows, 0, cut, first, end - first, on_left);
    list_rows(table, stride, rows, cut, n, end, first - end, on_right);

    /* Only the rows on the wrong side move, which in an uneven split are few. */
    for (int64_t i = 0; i < n_strays; i++) {
        mrm_row row = rows[on_left[i]];
        rows[on_left[i]] = rows[on_right[i]];
        rows[on_right[i]] = row;
    }
    if (new_id) {
        for (uint32_t id = 0; id < (uint32_t)n; id++)
            new_id[id] = id;
        for (int64_t i = 0; i < n_strays; i++) {
            new_id[on_left[i]] = on_right[i];
            new_id[on_right[i]] = on_left[i];
        }
    }
}
