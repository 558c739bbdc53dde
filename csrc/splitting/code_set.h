/* The codes of one column that a node holds. Where they are few, going through this set is quicker
 * than going through the column's bins. */
#ifndef MRM_CODE_SET_H
#define MRM_CODE_SET_H

#include "common/bits.h"
#include "splitting/codes.h"

/* The words, a bit for each code, are the caller's memory, and are all zero in an empty set. */
typedef struct {
    uint64_t *words;
    uint64_t in_use; /* a bit for each word that is not zero */
} mrm_code_set;

#define MRM_CODE_WORDS (MRM_MAX_VALUES / 64) /* at most 64 */

static inline void mrm_add_code(mrm_code_set *set, uint32_t code)
{
    set->words[code / 64] |= UINT64_C(1) << code % 64;
    set->in_use |= UINT64_C(1) << code / 64;
}

/* Remove the lowest code, and return it. A branch at a word's end could not be predicted. */
static inline int64_t mrm_take_code(mrm_code_set *set)
{
    int at = mrm_lowest_bit(set->in_use);
    uint64_t word = set->words[at], rest = word & (word - 1);
    set->words[at] = rest;
    set->in_use &= set->in_use - (rest == 0);
    return 64 * at + mrm_lowest_bit(word);
}

#endif
