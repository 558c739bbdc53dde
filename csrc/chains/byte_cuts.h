/* The best cut of one feature's bins, by the gain of the children's Newton steps. */
#ifndef MRM_CHAINS_BYTE_CUTS_H
#define MRM_CHAINS_BYTE_CUTS_H

#include <stdint.h>

#include "chains/gradient.h"

/* All in the packed units. */
typedef struct {
    mrm_sums total;
    int32_t least_curvature; /* of a child; at least 1 */
    float ridge;
} mrm_cut_rules;

typedef struct {
    float score; /* the sum, over the children, of gradient^2 / (curvature + ridge) */
    int32_t feature;
    uint8_t cut, missing_left;
    mrm_sums left;
} mrm_byte_cut;

/* Replace `best` if a cut of these bins, the first of which holds the missing rows, scores higher.
 * Ties go to missing values on the right, and then to the lower cut. */
void mrm_improve_byte_cut(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                          int32_t feature, mrm_byte_cut *best);

/* The same for at most `most_cuts` of the cuts between the bins that hold rows. They are evenly
 * spaced, and the first is drawn. */
void mrm_improve_sparingly(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                           int32_t feature, int32_t most_cuts, uint64_t *random, mrm_byte_cut *best);

/* Settle what the node's rows leave open: a cut moves to the middle of the empty bins above it,
 * and missing values, if there are none, go to the child of more curvature. */
void mrm_settle_byte_cut(const mrm_cut_rules *rules, const mrm_sums *bins, int32_t n_bins,
                         mrm_byte_cut *best);

#endif
