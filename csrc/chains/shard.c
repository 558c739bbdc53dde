#include "chains/shard.h"

#include "chains/adding.h"
#include "chains/each_cpu.h"
#include "chains/floats.h"
#include "chains/leaf_sums.h"
#include "common/prefetch.h"
#include "common/random.h"

/* The rows are in random order, so the search draws a run of each block of so many. */
#define DRAWN_BLOCK 4096
/* Looking up so many odd rows takes about as long as summing one of a leaf's. */
#define LOOKUPS_PER_ROW 3
/* A search that draws less of the rows than this is of a table that the cache cannot hold. */
#define FEW_DRAWN 0.3f
#define MOST_FETCHED_ROWS 256

MRM_INLINE void mix_span_body(mrm_shard *shard, const mrm_request *request, mrm_span span)
{
    float *restrict gradient = shard->mixed_gradient, *restrict curvature = shard->mixed_curvature;
    uint64_t random = request->seed;
    /* Equal signs would cancel a softmax's gradients, so two outputs are made to differ. */
    int32_t n_outputs = shard->n_outputs, plus = (int32_t)mrm_random_below(&random, n_outputs);
    int32_t minus = (plus + 1 + (int32_t)mrm_random_below(&random, n_outputs - 1)) % n_outputs;
    for (int64_t i = span.begin; i < span.end; i++)
        gradient[i] = curvature[i] = 0;
    for (int32_t k = 0; k < n_outputs; k++) {
        float sign = k == plus || (k != minus && mrm_random(&random) & 1) ? 1.0f : -1.0f;
        const float *g = shard->gradient + k * shard->n_rows;
        const float *h = shard->curvature + k * shard->n_rows;
        for (int64_t i = span.begin; i < span.end; i++)
            gradient[i] += sign * g[i], curvature[i] += h[i];
    }
    float most = request->rounding.most_curvature;
    if (most == 0)
        return;
    for (int64_t i = span.begin; i < span.end; i++) {
        float factor = most / (curvature[i] + most);
        gradient[i] *= factor, curvature[i] *= factor;
    }
}
MRM_FOR_EACH_CPU(static, mix_span, (mrm_shard *shard, const mrm_request *request, mrm_span span),
                 (shard, request, span))

void mrm_mix_outputs(mrm_shard *shard, const mrm_request *request)
{
    int is_mixed = shard->n_outputs > 1 || request->rounding.most_curvature > 0;
    shard->search_gradient = is_mixed ? shard->mixed_gradient : shard->gradient;
    shard->search_curvature = is_mixed ? shard->mixed_curvature : shard->curvature;
    for (int part = 0; is_mixed && part < 2; part++)
        mix_span(shard, request, shard->training[part]);
}

MRM_INLINE void mrm_find_largest_body(const mrm_shard *shard, float *gradient, float *curvature)
{
    int32_t top_g = 0, top_h = 0;
    for (int part = 0; part < 2; part++)
        for (int64_t i = shard->training[part].begin; i < shard->training[part].end; i++) {
            int32_t g = mrm_bits_of(shard->search_gradient[i]) & INT32_MAX;
            int32_t h = mrm_bits_of(shard->search_curvature[i]);
            top_g = g > top_g ? g : top_g, top_h = h > top_h ? h : top_h;
        }
    *gradient = mrm_float_of(top_g), *curvature = mrm_float_of(top_h);
}
MRM_FOR_EACH_CPU(, mrm_find_largest, (const mrm_shard *shard, float *gradient, float *curvature),
                 (shard, gradient, curvature))

/* Adding a number between 0 and 1 and rounding down is right on average. The multiples of an
 * irrational number supply those more evenly than random ones. */
MRM_INLINE int32_t dither(float units, uint32_t noise)
{
    return ((int32_t)(mrm_clamp(units, MRM_MOST_UNITS) * 65536) + (int32_t)(noise >> 16)) >> 16;
}

MRM_INLINE void round_rows(mrm_shard *shard, mrm_rounding rounding, uint32_t noise, int32_t begin,
                           int32_t end)
{
    mrm_entry *restrict out = shard->entries[0] + shard->span[0].end;
    const float *gradient = shard->search_gradient, *curvature = shard->search_curvature;
    int32_t total_g = 0, total_h = 0, squares = 0;
    uint32_t row = (uint32_t)begin;
    for (int64_t i = begin; i < end; i++, row++) {
        int32_t g = dither(gradient[i] * rounding.per_gradient, noise + 0x9e3779b9u * row);
        int32_t h = dither(curvature[i] * rounding.per_curvature, noise + 0x6a09e667u * row);
        out[i - begin] = mrm_make_entry(row, g, h);
        total_g += g, total_h += h, squares += g * g;
    }
    shard->span[0].end += end - begin;
    shard->totals.gradient += total_g, shard->totals.curvature += total_h;
    shard->totals.squared_gradient += squares;
}

MRM_INLINE void mrm_draw_entries_body(mrm_shard *shard, const mrm_request *request)
{
    uint64_t number = shard->number, random = request->seed ^ mrm_random(&number);
    shard->totals = (mrm_totals){0, 0, 0};
    shard->n_divided = 0, shard->side[0] = 0, shard->span[0] = (mrm_span){0, 0};
    for (int part = 0; part < 2; part++) {
        mrm_span span = shard->training[part];
        for (int32_t first = span.begin; first < span.end; first += DRAWN_BLOCK) {
            int32_t size = span.end - first < DRAWN_BLOCK ? span.end - first : DRAWN_BLOCK;
            int32_t n_drawn = size - (int32_t)((1 - request->row_fraction) * (float)size);
            int32_t start = (int32_t)mrm_random_below(&random, (uint32_t)size);
            int32_t n_wrapped = start + n_drawn > size ? start + n_drawn - size : 0;
            uint32_t noise = (uint32_t)mrm_random(&random);
            round_rows(shard, request->rounding, noise, first, first + n_wrapped);
            round_rows(shard, request->rounding, noise, first + start,
                       first + start + n_drawn - n_wrapped);
        }
    }
    shard->is_even = shard->totals.curvature == (double)MRM_MOST_UNITS * shard->span[0].end;
}
MRM_FOR_EACH_CPU(, mrm_draw_entries, (mrm_shard *shard, const mrm_request *request),
                 (shard, request))

static void divide(mrm_shard *shard, const mrm_request *request, int32_t split)
{
    int32_t leaf = request->leaf[split];
    const uint8_t *codes = shard->by_column + request->feature[split] * shard->column_stride;
    uint8_t shift = mrm_code_shift(request->missing_left[split]);
    uint8_t cut = (uint8_t)(request->cut[split] - shift);
    mrm_span span = shard->span[leaf];
    const mrm_entry *from = shard->entries[shard->side[leaf]] + span.begin;
    mrm_entry *to = shard->entries[!shard->side[leaf]] + span.begin;
    int32_t middle = span.begin + mrm_divide(from, span.end - span.begin, codes, shift, cut, to);
    shard->side[split + 1] = shard->side[leaf] = !shard->side[leaf];
    shard->span[leaf].end = middle;
    shard->span[split + 1] = (mrm_span){middle, span.end};
}

void mrm_divide_entries(mrm_shard *shard, const mrm_request *request)
{
    while (shard->n_divided < request->n_splits)
        divide(shard, request, shard->n_divided++);
}

static void sum_probe(const mrm_shard *shard, const mrm_probe *probe, mrm_marked_leaf *marked,
                      mrm_probe_sums *sums)
{
    mrm_span span = shard->span[probe->leaf];
    int side = shard->side[probe->leaf];
    mrm_leaf_rows rows = {shard->entries[side] + span.begin, span.end - span.begin, shard->is_even};
    if (probe->group < 0) {
        mrm_sum_probe(probe, shard->by_column + probe->feature * shard->column_stride, rows, sums);
        return;
    }
    const uint8_t *lanes = shard->by_lane + probe->group * shard->n_rows * MRM_LANES;
    const mrm_sparse_group *group = shard->groups + probe->group;
    if (group->n_odd < 0 || group->n_odd >= LOOKUPS_PER_ROW * rows.n) {
        mrm_sum_probe(probe, lanes, rows, sums);
        return;
    }
    if (marked->rows.entries != rows.entries)
        mrm_mark_leaf(marked, rows);
    mrm_sum_sparse_probe(probe, lanes, group, shard->odd_rows, marked,
                         shard->entries[!side] + span.begin, sums);
}

/* In a large table a leaf's drawn rows lie far apart, and summing them would wait for each. */
MRM_INLINE void fetch_ahead(const mrm_shard *shard, const mrm_probe *probe)
{
    if (probe->group < 0 || shard->groups[probe->group].n_odd >= 0)
        return;
    mrm_span span = shard->span[probe->leaf];
    const mrm_entry *entries = shard->entries[shard->side[probe->leaf]];
    const uint8_t *lanes = shard->by_lane + probe->group * shard->n_rows * MRM_LANES;
    for (int64_t i = span.begin; i < span.end && i < span.begin + MOST_FETCHED_ROWS; i++)
        mrm_prefetch(lanes + mrm_row_of(entries[i]) * MRM_LANES);
}

static void search(mrm_shard *shard, const mrm_request *request, mrm_search_sums *sums)
{
    if (request->step == MRM_FIRST_SEARCH) {
        sums->totals.gradient += shard->totals.gradient;
        sums->totals.curvature += shard->totals.curvature;
        sums->totals.squared_gradient += shard->totals.squared_gradient;
    }
    mrm_divide_entries(shard, request);
    mrm_marked_leaf marked = {.by_row = shard->by_row};
    for (int32_t i = 0; i < request->n_probes; i++) {
        if (request->row_fraction < FEW_DRAWN && i + 1 < request->n_probes)
            fetch_ahead(shard, request->probes + i + 1);
        sum_probe(shard, request->probes + i, &marked, sums->probes + i);
    }
    mrm_mark_leaf(&marked, (mrm_leaf_rows){NULL, 0, 0});
}

void mrm_find_leaves(mrm_shard *shard, const mrm_request *request)
{
    mrm_small_tree tree = mrm_tree_of(request);
    mrm_route_rows(&tree, shard->by_column, shard->column_stride, shard->n_rows, shard->leaves);
}

void mrm_answer(mrm_shard *shard, const mrm_request *request, double *sums)
{
    if (request->step != MRM_SUM_LEAVES) {
        search(shard, request, (mrm_search_sums *)sums);
        return;
    }
    mrm_find_leaves(shard, request);
    mrm_sum_leaves(shard, request->n_splits + 1, sums);
}

void mrm_add_values(mrm_shard *shard, const float *value, int32_t n_leaves)
{
    for (int32_t output = 0; output < shard->n_outputs; output++)
        mrm_add_to_floats(value + output, shard->n_outputs, n_leaves, shard->leaves, shard->n_rows,
                          shard->score + output * shard->n_rows);
}
