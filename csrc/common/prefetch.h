/* Asking early for rows that are read in a feature's order, and so at random addresses. */
#ifndef MRM_PREFETCH_H
#define MRM_PREFETCH_H

#include <stdint.h>

#define MRM_PREFETCH_AHEAD 64 /* rows; a whole number of the scan's blocks */
#define MRM_ROWS_AHEAD 12     /* the same, in loops that do much more with each row */

/* How many of n rows should ask for the one ahead. A small node is in the cache already. */
static inline int64_t mrm_prefetch_count(int64_t n)
{
    return n < 100000 ? 0 : n - MRM_PREFETCH_AHEAD;
}

static inline void mrm_prefetch(const void *address)
{
#ifdef __GNUC__
    __builtin_prefetch(address, 0, 2);
#else
    (void)address;
#endif
}

/* The same for a load that comes much sooner. */
static inline void mrm_prefetch_near(const void *address)
{
#ifdef __GNUC__
    __builtin_prefetch(address, 0, 3);
#else
    (void)address;
#endif
}

#endif
