#include "common/sort.h"

#include <string.h>

#include "common/bits.h"
#include "common/key.h"
#include "common/prefetch.h"

#define MAX_DIGIT_BITS 11 /* the counters and one line per bucket stay in cache */
#define INSERTION_LIMIT 24
#define BATCH 16 /* a longer one is slower on processors that need none */
#define CACHED_ITEMS 50000 /* so many, and as many spare ones, stay in the second cache */

#define MANTISSA_BITS 52
#define N_EXPONENTS (1 << (64 - MANTISSA_BITS)) /* of a key, counting either sign */

static void insertion_sort(uint64_t *items, int64_t n)
{
    for (int64_t i = 1; i < n; i++) {
        uint64_t item = items[i];
        int64_t j = i;
        for (; j > 0 && items[j - 1] >> 32 > item >> 32; j--)
            items[j] = items[j - 1];
        items[j] = item;
    }
}

/* Leaves in `next` where the items of each digit end. */
static void sort_by_digit(const uint64_t *from, uint64_t *to, int64_t n, int shift, int bits,
                          uint32_t *next)
{
    uint32_t mask = (1u << bits) - 1;
    memset(next, 0, sizeof(uint32_t) << bits);
    for (int64_t i = 0; i < n; i++)
        next[(from[i] >> shift) & mask]++;
    mrm_count_to_start(next, mask + 1);
    /* A batch gets its places before any item moves. Otherwise some processors hold back each load
     * of a counter until they know where the item before went, in case that changed it. */
    int64_t first = 0;
    for (; first + BATCH <= n; first += BATCH) {
        uint32_t places[BATCH];
        for (int i = 0; i < BATCH; i++)
            places[i] = next[(from[first + i] >> shift) & mask]++;
        for (int i = 0; i < BATCH; i++)
            to[places[i]] = from[first + i];
    }
    for (; first < n; first++)
        to[next[(from[first] >> shift) & mask]++] = from[first];
}

static void sort_in_place(uint64_t *items, uint64_t *spare, int64_t n)
{
    if (mrm_sort_items(items, spare, n) != items)
        memcpy(items, spare, (size_t)n * sizeof *items);
}

uint64_t *mrm_sort_items(uint64_t *items, uint64_t *spare, int64_t n)
{
    if (n <= INSERTION_LIMIT) {
        insertion_sort(items, n);
        return items;
    }
    /* Only the bits that vary need a pass, so a feature with few values is simply counted. */
    uint64_t varying = 0;
    for (int64_t i = 1; i < n; i++)
        varying |= items[i] ^ items[0];
    if (!(varying >>= 32))
        return items;
    int lowest = mrm_lowest_bit(varying), key_bits = mrm_bit_length(varying) - lowest;
    uint32_t ends[1 << MAX_DIGIT_BITS];
    if (n > CACHED_ITEMS && key_bits > 2 * MAX_DIGIT_BITS) {
        /* The highest digit first, so that only one pass has to wait for memory. */
        int bits = MAX_DIGIT_BITS - 1;
        sort_by_digit(items, spare, n, 32 + lowest + key_bits - bits, bits, ends);
        for (uint32_t digit = 0, start = 0; digit < 1u << bits; start = ends[digit++])
            sort_in_place(spare + start, items, ends[digit] - start);
        return spare;
    }
    int widest = mrm_bit_length((uint64_t)n) + 1;
    if (widest > MAX_DIGIT_BITS)
        widest = MAX_DIGIT_BITS;
    int n_passes = (key_bits + widest - 1) / widest, bits = (key_bits + n_passes - 1) / n_passes;
    for (int done = 0; done < key_bits; done += bits) {
        uint64_t *sorted = spare;
        sort_by_digit(items, sorted, n, 32 + lowest + done, bits, ends);
        spare = items;
        items = sorted;
    }
    return items;
}

/* Read the column's keys, and count those that are missing. Most data has few of the possible
 * exponents. Each gives way to its rank among those, so that the keys' upper halves hold more of
 * the mantissas, and tell nearly all values apart. */
static uint32_t read_keys(const char *column, int64_t stride, int64_t n, uint64_t *keys)
{
    uint16_t rank[N_EXPONENTS] = {0};
    uint32_t n_missing = 0, n_exponents = 0;
    for (int64_t row = 0; row < n; row++) {
        if (row + MRM_PREFETCH_AHEAD < n)
            mrm_prefetch(column + (row + MRM_PREFETCH_AHEAD) * stride);
        uint64_t key = keys[row] = mrm_key(*(const double *)(column + row * stride));
        rank[key >> MANTISSA_BITS] = 1;
        n_missing += key == MRM_MISSING_KEY;
    }
    for (int exponent = 0; exponent < N_EXPONENTS; exponent++) {
        uint32_t is_present = rank[exponent];
        rank[exponent] = (uint16_t)n_exponents;
        n_exponents += is_present;
    }
    int saved_bits = 64 - MANTISSA_BITS - mrm_bit_length(n_exponents - 1);
    for (int64_t row = 0; row < n; row++) {
        uint64_t mantissa = keys[row] & ((UINT64_C(1) << MANTISSA_BITS) - 1);
        keys[row] = ((uint64_t)rank[keys[row] >> MANTISSA_BITS] << MANTISSA_BITS | mantissa)
                    << saved_bits;
    }
    return n_missing;
}

/* Finish a run of items whose keys agree in their upper halves. */
static void sort_lower_halves(uint64_t *run, uint64_t *spare, int64_t n, const uint64_t *keys)
{
    for (int64_t i = 0; i < n; i++)
        run[i] = keys[(uint32_t)run[i]] << 32 | (uint32_t)run[i];
    sort_in_place(run, spare, n);
}

static int64_t end_of_run(const uint64_t *items, int64_t start, int64_t n)
{
    int64_t end = start + 1;
    while (end < n && items[end] >> 32 == items[start] >> 32)
        end++;
    return end;
}

mrm_column_summary mrm_sort_column(const char *column, int64_t stride, int64_t n, int as_ranks,
                                   uint32_t *out, uint64_t *scratch)
{
    uint64_t *keys = scratch, *first = scratch + n, *second = scratch + 2 * n;
    mrm_column_summary summary = {read_keys(column, stride, n, keys), 1, 0};
    for (int64_t row = 0; row < n; row++)
        first[row] = keys[row] >> 32 << 32 | (uint64_t)row;
    uint64_t *items = mrm_sort_items(first, second, n);
    uint64_t *spare = items == first ? second : first;

    uint32_t rank = 0;
    for (int64_t start = 0; start < n;) {
        int64_t end = end_of_run(items, start, n);
        if (end - start > 1 && start + MRM_PREFETCH_AHEAD < n)
            mrm_prefetch(keys + (uint32_t)items[start + MRM_PREFETCH_AHEAD]);
        if (end - start > 1)
            sort_lower_halves(items + start, spare, end - start, keys);
        for (; start < end; rank++) {
            int64_t tie_end = end_of_run(items, start, end);
            if (tie_end - start > summary.longest_tie)
                summary.longest_tie = (uint32_t)(tie_end - start);
            for (; start < tie_end; start++) {
                if (as_ranks)
                    out[(uint32_t)items[start]] = rank;
                else
                    out[start] = (uint32_t)items[start];
            }
        }
    }
    summary.n_values = rank;
    return summary;
}
