/* Stable partition of one feature's row order, renumbering the rows on the way. */
#ifndef MRM_PARTITION_H
#define MRM_PARTITION_H

#include <stdint.h>

/* Both outputs may be overwritten this far past their last entry, but never past n entries. */
#define MRM_PARTITION_SLACK 16

/* Choose the widest kernel that this processor runs. Call once, before any partition. */
void mrm_partition_init(void);

/* Append each new_id[order[i]] to `left` if it is below `boundary`, and else, less
 * `boundary`, to `right`. `left` may be `order` itself. All ids are below 2^31.
 * Returns the number sent left. */
int64_t mrm_partition(const uint32_t *order, int64_t n, const uint32_t *new_id, uint32_t boundary,
                      uint32_t *left, uint32_t *right);

/* The same, with the new ids taken from a table of sides.h. */
int64_t mrm_partition_by_sides(const uint32_t *order, int64_t n, const uint32_t *sides,
                               uint32_t *left, uint32_t *right);

#endif
