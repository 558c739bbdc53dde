/* Large buffers are read at random, and on small pages most of such a read is the page walk. */
#ifndef MRM_PAGES_H
#define MRM_PAGES_H

#include <stdint.h>

#ifdef __linux__
#include <sys/mman.h>
#include <unistd.h>
#endif

/* A hint, which the system is free to ignore. */
static inline void mrm_advise_huge_pages(void *memory, int64_t n_bytes)
{
#ifdef MADV_HUGEPAGE
    /* From the start of the first page, so that the mapping stays whole and can still be resized. */
    uintptr_t ahead = (uintptr_t)memory % (uintptr_t)sysconf(_SC_PAGESIZE);
    if (n_bytes >= 2 << 20)
        madvise((void *)((uintptr_t)memory - ahead), ahead + (size_t)n_bytes, MADV_HUGEPAGE);
#else
    (void)memory, (void)n_bytes;
#endif
}

#endif
