#include "splitting/sides.h"

#include <string.h>

/* Complete a table that has only its bits, after flipping those in `flip`. */
static void count_left(uint32_t *sides, int64_t n, uint32_t flip)
{
    for (uint32_t first = 0, n_left = 0; first < n; first += 8) {
        sides[first / 8] = (sides[first / 8] ^ flip) | n_left << 8;
        n_left = mrm_left_before(sides, first + 7) + mrm_goes_left(sides, first + 7);
    }
}

void mrm_sides_mark(uint32_t *sides, const uint32_t *order, int64_t n, int64_t cut)
{
    /* Marking the smaller side is enough. */
    int marks_left = cut <= n - cut;
    memset(sides, 0, (size_t)mrm_sides_entries(n) * sizeof *sides);
    for (int64_t i = marks_left ? 0 : cut, end = marks_left ? cut : n; i < end; i++)
        sides[order[i] / 8] |= 1u << order[i] % 8;
    count_left(sides, n, marks_left ? 0 : 255);
}

void mrm_sides_of_counts(uint32_t *sides, const uint32_t *counts, int64_t n)
{
    memset(sides, 0, (size_t)mrm_sides_entries(n) * sizeof *sides);
    for (uint32_t id = 0; id < n; id++)
        sides[id / 8] |= (uint32_t)(counts[id] != 0) << id % 8;
    count_left(sides, n, 0);
}

void mrm_sides_move(const uint32_t *sides, mrm_row *rows, int64_t n, int64_t cut, uint32_t *new_id,
                    mrm_row *scratch)
{
    uint32_t n_left = 0;
    /* Writing to both sides costs less than a branch that no processor can predict. */
    for (uint32_t id = 0; id < n; id++) {
        mrm_row row = rows[id];
        uint32_t goes_left = mrm_goes_left(sides, id), on_right = (uint32_t)cut + id - n_left;
        rows[n_left] = scratch[id - n_left] = row;
        new_id[id] = on_right + ((n_left - on_right) & (0 - goes_left));
        n_left += goes_left;
    }
    memcpy(rows + cut, scratch, (size_t)(n - cut) * sizeof *rows);
}
