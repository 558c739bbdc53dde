#include "splitting/histogram.h"

#include <string.h>

#include "common/prefetch.h"
#include "common/quad.h"

#define CHUNK 256 /* rows whose moments and codes stay in the first cache */

#define LEAST_DIVISIBLE_WEIGHT 1e-9 /* of a row, as a part of the source's */

void mrm_histogram_start(mrm_histogram *histogram, const mrm_codes *codes, int32_t n_columns,
                         double centre)
{
    histogram->n_columns = n_columns;
    histogram->centre = centre;
    histogram->totals = (mrm_totals){0, 0, 0, DBL_MAX};
    memset(histogram->bins, 0, (size_t)codes->first_value[n_columns] * sizeof(mrm_bin));
}

static inline int is_skipped(uint64_t skipped, int32_t column)
{
    return column < 64 && skipped >> column & 1;
}

void mrm_histogram_add(mrm_histogram *histogram, const mrm_codes *codes, const mrm_row *rows,
                       int64_t n, const double *env_factor, uint64_t skipped)
{
    mrm_moments moments[CHUNK];
    int32_t n_wanted = histogram->n_columns;
    for (int32_t column = 0; column < histogram->n_columns; column++)
        n_wanted -= is_skipped(skipped, column);
    for (int64_t size; n > 0; rows += size, n -= size) {
        size = n < CHUNK ? n : CHUNK;
        mrm_weigh(rows, size, env_factor, histogram->centre, moments, &histogram->totals);
        for (int32_t n_left = n_wanted, column = 0, width; n_left; n_left -= width) {
            int32_t columns[MRM_GROUP];
            mrm_bin *starts[MRM_GROUP];
            width = mrm_group_size(n_left);
            for (int i = 0; i < width; column++) {
                columns[i] = column;
                starts[i] = histogram->bins + codes->first_value[column];
                i += !is_skipped(skipped, column);
            }
            mrm_fill(codes, rows, moments, size, columns, width, starts);
        }
    }
}

MRM_INLINE void change(mrm_histogram *histogram, const mrm_codes *codes, const mrm_row *rows,
                       int64_t n, const double *env_factor, double sign)
{
    const int64_t n_columns = histogram->n_columns, *first_bin = codes->first_value;
    int64_t stride = codes->n_columns;
    const uint16_t *table = codes->table;
    mrm_bin *bins = histogram->bins;
    mrm_totals totals = histogram->totals;
    double centre = histogram->centre;
    for (const mrm_row *row = rows; row < rows + n; row++) {
        const uint16_t *own = table + row->index * stride;
        const uint16_t *ahead = table + row[MRM_ROWS_AHEAD].index * stride;
        mrm_prefetch_near(ahead), mrm_prefetch_near(ahead + n_columns - 1);
        double size = row->weight * env_factor[row->env], deviation = row->y - centre;
        double weight = sign * size, sum = weight * deviation, squares = sum * deviation;
        totals.weight += weight, totals.sum += sum, totals.squares += squares;
        totals.least_weight = totals.least_weight < size ? totals.least_weight : size;
        for (int64_t i = 0; i < n_columns; i++)
            quad_add((double *)(bins + first_bin[i] + own[i]), weight, sum, sign, squares);
    }
    histogram->totals = totals;
}

MRM_AVX2 static void change_avx2(mrm_histogram *histogram, const mrm_codes *codes,
                                 const mrm_row *rows, int64_t n, const double *env_factor,
                                 double sign)
{
    change(histogram, codes, rows, n, env_factor, sign);
}

void mrm_histogram_change(mrm_histogram *histogram, const mrm_codes *codes, const mrm_row *rows,
                          int64_t n, const double *env_factor, double sign)
{
    if (mrm_has_avx2())
        change_avx2(histogram, codes, rows, n, env_factor, sign);
    else
        change(histogram, codes, rows, n, env_factor, sign);
}

int mrm_histogram_is_divisible(const mrm_histogram *histogram)
{
    return histogram->source.least_weight >= LEAST_DIVISIBLE_WEIGHT * histogram->source.weight;
}

void mrm_histogram_subtract(mrm_histogram *whole, const mrm_codes *codes, const mrm_histogram *part)
{
    const mrm_bin *taken = part->bins, *end = taken + codes->first_value[part->n_columns];
    for (mrm_bin *bin = whole->bins; taken < end; bin++, taken++) {
        bin->moments.weight -= taken->moments.weight;
        bin->moments.sum -= taken->moments.sum;
        bin->n_rows -= taken->n_rows;
        bin->squares -= taken->squares;
    }
    whole->n_columns = part->n_columns;
    whole->totals.weight -= part->totals.weight;
    whole->totals.sum -= part->totals.sum;
    whole->totals.squares -= part->totals.squares;
}
