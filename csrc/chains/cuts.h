/* Drawing a leaf's candidate cuts, and finding the best of them from their sums. */
#ifndef MRM_CHAINS_CUTS_H
#define MRM_CHAINS_CUTS_H

#include <stdint.h>

#include "chains/shard.h"

/* What the lanes hold. Each array has MRM_LANES entries for each group. */
typedef struct {
    int32_t n_groups;
    const int32_t *feature;
    const uint8_t *top;      /* the feature's highest code */
    const uint8_t *has_gaps; /* 0 or 1 */
    const int8_t *sign;      /* of the effect that the feature must have, or 0 */
    const uint8_t *chance;   /* in 255ths, that a probe's cut in this lane is considered */
} mrm_lanes;

/* In the units of the search. */
typedef struct {
    double gradient, curvature;
} mrm_node_sums;

typedef struct {
    float gain; /* 0 if there is no cut */
    int32_t lane; /* among those of all groups */
    uint8_t cut, missing_left;
    mrm_node_sums right;
} mrm_cut;

typedef struct {
    mrm_node_sums total;
    double least_curvature; /* of a child */
    double ridge;
} mrm_cut_rules;

/* Fill a probe of one group. Each lane's cut is drawn from the range that its feature has in a few
 * of the guide's rows in that leaf. */
void mrm_draw_probe(const mrm_lanes *lanes, const mrm_shard *guide, int32_t leaf, int32_t group,
                    uint64_t *random, mrm_probe *probe);

/* Fill probes with all the cuts of this cut's feature. Returns how many: 8 at most. */
int32_t mrm_list_all_cuts(const mrm_lanes *lanes, int32_t leaf, const mrm_cut *cut,
                          mrm_probe *probes);

/* Replace `best` by the probe's best cut, if that gains more. */
void mrm_improve_cut(const mrm_lanes *lanes, const mrm_cut_rules *rules, const mrm_probe *probe,
                     const mrm_probe_sums *sums, uint64_t *random, mrm_cut *best);

#endif
