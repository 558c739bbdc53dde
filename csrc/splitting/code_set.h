/* The codes of one column that a node holds. Where they are few, going through this set is quicker
 * than going through the column's bins. */
#ifndef MRM_CODE_SET_H
#define MRM_CODE_SET_H

#include "common/bits.h"
#include "splitting/codes.h"

#define MRM_CODE_WORDS (MRM_MAX_VALUES / 64)

typedef struct {
    uint64_t words[MRM_CODE_WORDS]; /* a bit for each code */
} mrm_code_set;

/* A set in the form in which its codes are read, from the lowest up. */
typedef struct {
    uint64_t words[MRM_CODE_WORDS + 1]; /* those of the set with any bit, and then one with none */
    int64_t first_codes[MRM_CODE_WORDS];
} mrm_code_words;

/* How far the reading has come. */
typedef struct {
    uint64_t word; /* the bits of words[at] that have not been read; 0 at the end */
    int64_t at;
} mrm_code_cursor;

static inline void mrm_add_code(mrm_code_set *set, uint32_t code)
{
    set->words[code / 64] |= UINT64_C(1) << code % 64;
}

/* Move the codes, all below `n_values`, to `taken`, and leave the set empty. */
static inline mrm_code_cursor mrm_take_codes(mrm_code_set *set, int64_t n_values,
                                             mrm_code_words *taken)
{
    int64_t n_words = 0;
    uint64_t *word = set->words;
    for (int64_t first = 0; first < n_values; first += 64, word++) {
        taken->words[n_words] = *word;
        taken->first_codes[n_words] = first;
        n_words += *word != 0;
        *word = 0;
    }
    taken->words[n_words] = 0;
    return (mrm_code_cursor){taken->words[0], 0};
}

/* It moves from word to word without a branch, as the end of each could not be predicted. */
static inline int64_t mrm_next_code(const mrm_code_words *taken, mrm_code_cursor *cursor)
{
    int64_t code = taken->first_codes[cursor->at] + mrm_lowest_bit(cursor->word);
    cursor->word &= cursor->word - 1;
    uint64_t is_spent = cursor->word == 0;
    cursor->word |= taken->words[cursor->at + 1] & (0 - is_spent);
    cursor->at += (int64_t)is_spent;
    return code;
}

#endif
