/* The sum of the outer products of many short vectors. They are gathered in full, zeros and all,
 * and multiplied in batches, which is quicker than following each one's few entries. */
#ifndef MRM_GRAM_H
#define MRM_GRAM_H

#include <stdint.h>

#define MRM_GRAM_MAX_LENGTH 32
#define MRM_GRAM_BATCH 48

typedef struct {
    double *matrix; /* m by m; only the diagonal and what is below it are added to */
    int64_t m, stride;
    double *next, *end; /* in the batch */
    double batch[MRM_GRAM_BATCH * (MRM_GRAM_MAX_LENGTH + 4)];
} mrm_gram;

/* `n_vectors` is a positive guess of their number. */
void mrm_gram_start(mrm_gram *gram, double *matrix, int64_t m, int64_t n_vectors);

/* Add the vectors that wait to the matrix. Call it after the last one. */
void mrm_gram_flush(mrm_gram *gram);

/* A new vector of zeros, for the caller to fill. What it writes at index -1 is ignored. */
static inline double *mrm_gram_next(mrm_gram *gram)
{
    if (gram->next == gram->end)
        mrm_gram_flush(gram);
    gram->next += gram->stride;
    return gram->next - gram->stride + 4;
}

#endif
