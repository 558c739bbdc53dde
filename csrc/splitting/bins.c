#include "splitting/bins.h"

#include "common/pair.h"
#include "common/prefetch.h"
#include "common/quad.h"

/* Totals may be this many times smaller than those that set their rounding error. They have then
 * lost 8 of their 53 bits, and a tie is judged on 33. */
#define MAX_SHRINKAGE 256

/* A node with less of either has its weights scaled up, as products of its sums may underflow. */
#define LEAST_WEIGHT 1e-30
#define LEAST_SCATTER 1e-200

int mrm_totals_are_precise(const mrm_totals *totals, const mrm_totals *source)
{
    double scatter = mrm_scatter(totals);
    return totals->weight >= LEAST_WEIGHT && scatter >= LEAST_SCATTER &&
           MAX_SHRINKAGE * totals->weight >= source->weight &&
           MAX_SHRINKAGE * scatter > source->squares;
}

void mrm_weigh(const mrm_row *rows, int64_t n, const double *env_factor, double centre,
               mrm_moments *moments, mrm_totals *totals)
{
    pair sums = pair_of(totals->weight, totals->sum);
    double squares = totals->squares, least = totals->least_weight;
    for (int64_t id = 0; id < n; id++) {
        double weight = rows[id].weight * env_factor[rows[id].env], deviation = rows[id].y - centre;
        double sum = weight * deviation;
        pair row = pair_of(weight, sum);
        pair_store(&moments[id].weight, row);
        sums = pair_add(sums, row);
        squares += sum * deviation;
        least = least < weight ? least : weight;
    }
    *totals = (mrm_totals){pair_first(sums), pair_second(sums), squares, least};
}

/* What mrm_fill was given. */
typedef struct {
    const mrm_codes *codes;
    const mrm_row *rows;
    const mrm_moments *moments;
    int64_t n;
    const int32_t *columns;
    mrm_bin *const *starts;
} filling;

/* Successive rows often share a bin, and each must wait for the last. Other columns fill the gap. */
MRM_INLINE void fill_columns(filling job, int n_columns)
{
    const uint16_t *table[MRM_GROUP];
    mrm_bin *bins[MRM_GROUP];
    int64_t stride = job.codes->n_columns;
    for (int i = 0; i < n_columns; i++)
        table[i] = job.codes->table + job.columns[i], bins[i] = job.starts[i];
    for (int64_t id = 0; id < job.n; id++) {
        int64_t at = job.rows[id].index * stride;
        mrm_moments row = job.moments[id];
        mrm_prefetch_near(table[0] + job.rows[id + MRM_ROWS_AHEAD].index * stride);
        for (int i = 0; i < n_columns; i++)
            quad_add((double *)(bins[i] + table[i][at]), row.weight, row.sum, 1, 0);
    }
}

/* A constant number of columns lets the compiler unroll their loop. */
MRM_INLINE void fill(filling job, int n_columns)
{
    _Static_assert(MRM_GROUP == 6, "each size of a group needs a case");
    switch (n_columns) {
    case 1: fill_columns(job, 1); break;
    case 2: fill_columns(job, 2); break;
    case 3: fill_columns(job, 3); break;
    case 4: fill_columns(job, 4); break;
    case 5: fill_columns(job, 5); break;
    case 6: fill_columns(job, 6); break;
    }
}

MRM_AVX2 static void fill_avx2(const filling *job, int n_columns) { fill(*job, n_columns); }

void mrm_fill(const mrm_codes *codes, const mrm_row *rows, const mrm_moments *moments, int64_t n,
              const int32_t *columns, int n_columns, mrm_bin *const *starts)
{
    filling job = {codes, rows, moments, n, columns, starts};
    if (mrm_has_avx2())
        fill_avx2(&job, n_columns);
    else
        fill(job, n_columns);
}
