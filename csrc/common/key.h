/* Integers that order as doubles do, for sorting and for comparing with thresholds. */
#ifndef MRM_KEY_H
#define MRM_KEY_H

#include <stdint.h>
#include <string.h>

#define MRM_MISSING_KEY UINT64_MAX

/* NaN comes after everything, and both zeros share a key. */
static inline uint64_t mrm_key(double value)
{
    uint64_t bits;
    if (value != value)
        return MRM_MISSING_KEY;
    value += 0.0;
    memcpy(&bits, &value, sizeof bits);
    return bits ^ ((0 - (bits >> 63)) | (UINT64_C(1) << 63));
}

#endif
