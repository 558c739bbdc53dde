#include "bins.h"

#include "pair.h"

/* Totals may be this many times smaller than those that set their rounding error. They have then
 * lost 8 of their 53 bits, and a tie is judged on 33. */
#define MAX_SHRINKAGE 256

#define LEAST_WEIGHT 1e-30 /* a node with less is scaled up, as products of its sums may underflow */

int mrm_totals_are_precise(const mrm_totals *totals, const mrm_totals *source)
{
    return totals->weight >= LEAST_WEIGHT && MAX_SHRINKAGE * totals->weight >= source->weight &&
           MAX_SHRINKAGE * mrm_scatter(totals) > source->squares;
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

/* Successive rows often share a bin, and each must wait for the last. Other columns fill the wait. */
static inline void fill_columns(const mrm_codes *codes, const mrm_row *rows,
                                const mrm_moments *moments, int64_t n, const int32_t *columns,
                                int n_columns, mrm_bin *const *starts)
{
    const uint16_t *table[MRM_GROUP];
    mrm_bin *bins[MRM_GROUP];
    int64_t stride = codes->n_columns;
    for (int i = 0; i < n_columns; i++)
        table[i] = codes->table + columns[i], bins[i] = starts[i];
    for (const mrm_row *end = rows + n; rows < end; rows++, moments++) {
        int64_t at = rows->index * stride;
        pair row = pair_load(&moments->weight);
        for (int i = 0; i < n_columns; i++) {
            mrm_bin *bin = bins[i] + table[i][at];
            pair_store(&bin->moments.weight, pair_add(pair_load(&bin->moments.weight), row));
            bin->n_rows++;
        }
    }
}

/* A constant number of columns lets the compiler unroll their loop. */
void mrm_fill(const mrm_codes *codes, const mrm_row *rows, const mrm_moments *moments, int64_t n,
              const int32_t *columns, int n_columns, mrm_bin *const *starts)
{
    switch (n_columns) {
    case 1: fill_columns(codes, rows, moments, n, columns, 1, starts); break;
    case 2: fill_columns(codes, rows, moments, n, columns, 2, starts); break;
    case 3: fill_columns(codes, rows, moments, n, columns, 3, starts); break;
    default: fill_columns(codes, rows, moments, n, columns, MRM_GROUP, starts);
    }
}
