#include "solver/dual.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

/* Added to the diagonal, relatively: the curvature is singular when environments coincide or
 * outnumber the leaves. */
#define RIDGE 1e-13
/* The least curvature, relative to the risks, that the ridge is measured against. */
#define FLAT 1e-6
/* A step must gain this part of what its initial slope promises. */
#define SUFFICIENT_RISE 1e-4
#define MAX_BACKTRACKS 40
/* Below this imbalance, steps that do not halve it are taken for rounding error. */
#define NEARLY_BALANCED 1e-11
#define MAX_IDLE_STEPS 3
/* The working set takes in this many environments a step, or as many as it has. */
#define MIN_INTAKE 8
/* From this many leaves, a cold start takes them in the order of their sizes. */
#define MANY_LEAVES 500
#define MOST_SORTED_CELLS 32

typedef struct {
    double risk;
    int32_t env;
} ranked_env;

/* The environments that a step may move. */
typedef struct {
    int64_t m;
    int32_t *env, *slot; /* slot is the inverse of env, and -1 outside the set */
    int32_t *indices;    /* scratch */
    double *start, *target, *gradient;
    double *vectors; /* scratch: three times as long */
    ranked_env *ranked;
} working_set;

void mrm_dual_release(mrm_dual *dual)
{
    free(dual->by_env);
    free(dual->matrices);
}

static int reserve(void **memory, int64_t *capacity, int64_t bytes)
{
    if (bytes > *capacity) {
        free(*memory);
        *memory = malloc((size_t)bytes);
        *capacity = *memory ? bytes : 0;
    }
    return *memory != NULL;
}

static int lay_out(mrm_dual *dual, int64_t n_envs, working_set *set)
{
    int64_t n = n_envs + 1;
    size_t each = 6 * sizeof(double) + sizeof(ranked_env) + 3 * sizeof(int32_t);
    if (!reserve(&dual->by_env, &dual->env_capacity, n * (int64_t)each))
        return 0;
    set->start = dual->by_env;
    set->target = set->start + n;
    set->gradient = set->target + n;
    set->vectors = set->gradient + n;
    set->ranked = (ranked_env *)(set->vectors + 3 * n);
    set->env = (int32_t *)(set->ranked + n);
    set->slot = set->env + n;
    set->indices = set->slot + n;
    return 1;
}

static int by_falling_risk(const void *first, const void *second)
{
    const ranked_env *a = first, *b = second;
    return a->risk != b->risk ? (a->risk < b->risk ? 1 : -1) : a->env - b->env;
}

/* All environments that have a multiplier, and the worst of those that should have one. */
static void choose_set(const mrm_program *program, const mrm_point *point, working_set *set)
{
    int64_t m = 0, n_above = 0;
    for (int32_t e = 0; e < program->n_envs; e++) {
        set->slot[e] = -1;
        if (point->multiplier[e] > 0)
            set->env[m++] = e;
        else if (program->share[e] > 0 && point->risk[e] > point->level)
            set->ranked[n_above++] = (ranked_env){point->risk[e], e};
    }
    int64_t intake = m > MIN_INTAKE ? m : MIN_INTAKE;
    if (n_above > intake)
        qsort(set->ranked, (size_t)n_above, sizeof *set->ranked, by_falling_risk);
    for (int64_t i = 0; i < n_above && i < intake; i++)
        set->env[m++] = set->ranked[i].env;
    for (int32_t i = 0; i < m; i++) {
        set->slot[set->env[i]] = i;
        set->start[i] = point->multiplier[set->env[i]];
        set->gradient[i] = point->risk[set->env[i]] - point->level;
    }
    set->m = m;
}

/* Set the target: the best point of the dual's quadratic model. */
static int aim(mrm_dual *dual, const mrm_program *program, const mrm_point *point, working_set *set)
{
    int64_t m = set->m, heaviest = 0;
    if (!reserve(&dual->matrices, &dual->matrix_capacity, 2 * m * m * (int64_t)sizeof(double)))
        return MRM_NO_MEMORY;
    double *matrix = dual->matrices;
    mrm_curvature(program, point, set->slot, m, matrix, set->indices, set->vectors);

    /* Steps sum to zero, so a constant in every entry changes none of them. It does lift the
     * curvature along the mixture itself, which is always zero. */
    for (int64_t i = 1; i < m; i++)
        heaviest = set->start[i] > set->start[heaviest] ? i : heaviest;
    double lift = fmax(matrix[heaviest * (m + 1)], FLAT * point->magnitude);
    for (int64_t i = 0; i < m * m; i++)
        matrix[i] += lift;
    for (int64_t i = 0; i < m; i++)
        matrix[i * (m + 1)] *= 1 + RIDGE;

    double tolerance = MRM_BALANCE_TOLERANCE / 2 * point->magnitude;
    mrm_qp qp = {m,         matrix,         set->gradient, set->start,
                 tolerance, matrix + m * m, set->vectors,  set->indices};
    return mrm_simplex_qp(&qp, dual->poll, set->target) ? MRM_STOPPED : MRM_DONE;
}

static void move(const mrm_program *program, mrm_point *point, const working_set *set, double length)
{
    double total = 0;
    for (int64_t i = 0; i < set->m; i++) {
        double lambda = (1 - length) * set->start[i] + length * set->target[i];
        total += point->multiplier[set->env[i]] = lambda;
    }
    for (int64_t i = 0; i < set->m; i++)
        point->multiplier[set->env[i]] /= total;
    mrm_evaluate(program, point);
}

static double slope_to_target(const mrm_program *program, const mrm_point *point,
                              const working_set *set)
{
    double slope = 0;
    for (int64_t i = 0; i < set->m; i++)
        slope += (set->target[i] - set->start[i]) * (point->risk[set->env[i]] - point->level);
    return program->rho * slope;
}

/* Go toward the target as far as pays. Returns whether the point moved.
 * Near the optimum the rise drowns in rounding error long before the slope does. */
static int search_line(const mrm_program *program, mrm_point *point, const working_set *set)
{
    double bound = point->bound, slope = slope_to_target(program, point, set), length = 1;
    double noise = 64 * DBL_EPSILON * (point->magnitude + fabs(bound));
    for (int attempt = 0; attempt < MAX_BACKTRACKS; attempt++, length /= 2) {
        move(program, point, set, length);
        double rise = point->bound - bound;
        if (rise > noise + SUFFICIENT_RISE * length * fabs(slope) || mrm_is_balanced(program, point))
            return 1;
        if (rise >= -noise && slope_to_target(program, point, set) >= -fabs(slope) / 2)
            return 1;
    }
    move(program, point, set, 0);
    return 0;
}

int mrm_dual_solve(mrm_dual *dual, const mrm_program *program, mrm_point *point)
{
    working_set set;
    if (!lay_out(dual, program->n_envs, &set))
        return MRM_NO_MEMORY;
    mrm_evaluate(program, point);
    double record = INFINITY;
    int n_idle = 0;
    for (dual->n_steps = 0; dual->n_steps < dual->max_steps; dual->n_steps++) {
        int64_t work = 32 * program->n_leaves + program->n_envs + program->extra_work;
        if (dual->poll.call(dual->poll.context, work))
            return MRM_STOPPED;
        if (mrm_is_balanced(program, point) || !isfinite(point->imbalance))
            break;
        if (point->imbalance < record / 2) {
            record = point->imbalance;
            n_idle = 0;
        } else if (point->imbalance < NEARLY_BALANCED * point->magnitude &&
                   ++n_idle > MAX_IDLE_STEPS) {
            break;
        }
        choose_set(program, point, &set);
        int status = aim(dual, program, point, &set);
        if (status != MRM_DONE)
            return status;
        if (!search_line(program, point, &set))
            break;
    }
    return MRM_DONE;
}

static int solve_afresh(mrm_dual *dual, const mrm_program *program, mrm_point *point)
{
    for (int32_t e = 0; e < program->n_envs; e++)
        point->multiplier[e] = program->share[e];
    /* With many leaves for each environment, many environments bind, and the pooled mixture is the
     * nearer start. Otherwise that is the worst one alone. */
    int64_t n_envs = program->n_envs;
    int is_roomy = n_envs <= MRM_GRAM_MAX_LENGTH && program->n_leaves >= 8 * n_envs;
    if (dual->max_steps > 0 && !is_roomy) {
        mrm_evaluate(program, point);
        for (int32_t e = 0; e < program->n_envs; e++)
            point->multiplier[e] = e == point->worst;
    }
    return mrm_dual_solve(dual, program, point);
}

/* List the leaves that have several cells, by their number up to MOST_SORTED_CELLS.
 * Returns how many there are. */
static int64_t sort_leaves(const mrm_program *program, mrm_span *sorted)
{
    int64_t next[MOST_SORTED_CELLS + 1] = {0}, n_listed = 0;
    const mrm_span *end = program->leaves + program->n_leaves;
    for (const mrm_span *leaf = program->leaves; leaf < end; leaf++)
        next[leaf->count < MOST_SORTED_CELLS ? leaf->count : MOST_SORTED_CELLS]++;
    for (int count = MOST_SORTED_CELLS; count > 0; count--) {
        int64_t n_leaves = next[count];
        next[count] = n_listed;
        n_listed += n_leaves;
    }
    n_listed = next[1];
    for (const mrm_span *leaf = program->leaves; leaf < end; leaf++)
        sorted[next[leaf->count < MOST_SORTED_CELLS ? leaf->count : MOST_SORTED_CELLS]++] = *leaf;
    return n_listed;
}

int mrm_dual_solve_cold(mrm_dual *dual, const mrm_program *program, mrm_point *point)
{
    if (program->kind || program->n_leaves < MANY_LEAVES)
        return solve_afresh(dual, program, point);
    /* With many small leaves, most of the time would go to mispredicting the end of each. And a
     * constant leaf of one cell sits on its mean whatever the mixture. */
    mrm_program sorted = *program;
    if (!(sorted.leaves = malloc((size_t)program->n_leaves * sizeof(mrm_span))))
        return MRM_NO_MEMORY;
    sorted.n_leaves = sort_leaves(program, sorted.leaves);
    int status = solve_afresh(dual, &sorted, point);
    free(sorted.leaves);
    mrm_evaluate(program, point);
    return status;
}
