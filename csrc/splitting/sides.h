/* Splitting a node that has outgrown the cache. Its rows keep their order on each side, so a row's
 * new id is a count of the rows before it. A table of half a byte a row tells that, and it stays in
 * the cache where one of the ids themselves would not. */
#ifndef MRM_SIDES_H
#define MRM_SIDES_H

#include "splitting/scan.h"

/* An entry has a bit for each of 8 rows that goes left, and above those how many earlier rows do. */
static inline int64_t mrm_sides_entries(int64_t n_rows) { return n_rows / 8 + 1; }

static inline int mrm_sides_pay(int64_t n_rows) { return n_rows >= 10000 && n_rows < 1 << 24; }

/* Fill the table for sending left the first `cut` of the n rows in `order`. */
void mrm_sides_mark(uint32_t *sides, const uint32_t *order, int64_t n, int64_t cut);

/* Fill the table for sending left those of n rows whose count is not 0. */
void mrm_sides_of_counts(uint32_t *sides, const uint32_t *counts, int64_t n);

/* Move the rows, and write each one's place to `new_id`. `scratch` has room for n rows. */
void mrm_sides_move(const uint32_t *sides, mrm_row *rows, int64_t n, int64_t cut, uint32_t *new_id,
                    mrm_row *scratch);

static inline uint32_t mrm_goes_left(const uint32_t *sides, uint32_t id)
{
    return sides[id / 8] >> id % 8 & 1;
}

/* How many rows before this one go left. */
static inline uint32_t mrm_left_before(const uint32_t *sides, uint32_t id)
{
    uint32_t bits = sides[id / 8] & ((1u << id % 8) - 1);
    bits -= bits >> 1 & 0x55;
    bits = (bits & 0x33) + (bits >> 2 & 0x33);
    return (sides[id / 8] >> 8) + ((bits + (bits >> 4)) & 15);
}

#endif
