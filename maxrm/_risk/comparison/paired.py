"""From models' losses on the same rows to their risks, and to intervals for the differences."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from maxrm._data.environments import Environments
from maxrm._risk.comparison.intervals import TAIL, Spread, difference_interval
from maxrm._risk.comparison.labels import natural_order
from maxrm._risk.comparison.means import EnvMeans, ratio_of_totals
from maxrm._risk.comparison.result import Comparison
from maxrm._utils.types import Codes, Floats

# An environment may be the worst if its risk is within this many standard errors of the highest.
_RIVAL_DISTANCE = 2.5
# The least standard error of a count of errors. Twice this is the "rule of three" for no events.
_UNSEEN_ERRORS = 1.5


class _Estimate(NamedTuple):
    """One model's risks by environment, and their noise."""

    risks: Floats
    parts: Floats  # from `EnvMeans.parts`
    spread: Spread


def compare_losses(
    losses: Mapping[str, Floats],
    environments: Environments,
    weight: Floats,
    cluster: Codes | None,
    *,
    risk: str,
    offsets: Floats | None = None,
    predicted: Mapping[str, Floats] | None = None,
    actual: Floats | None = None,
    n_rows: Floats | None = None,
    summary: str = "",
) -> Comparison:
    """Compare each model with the first. Arrays are by row, but ``offsets`` is by environment.

    A row may stand for ``n_rows`` real ones, and then holds their total weight and weighted means.
    The noise is estimated from the differences between such rows. So deal the real rows or clusters
    into some dozens of batches, pass a row for each batch and cell, and the batch as ``cluster``.
    """
    by_env, pooled = EnvMeans(environments, weight, cluster), EnvMeans.pooled(weight, cluster)
    offsets = np.zeros(len(by_env.labels)) if offsets is None else offsets[by_env.present]
    order = natural_order(environments, by_env.present)
    first = next(iter(losses.values()))
    # By model, and by environment and then pooled. The worst is added at the end.
    risks, ratios = np.full((2, len(losses), len(order) + 1), np.nan)
    ends = np.zeros((2, len(losses), len(order) + 2))

    def means(values: Floats) -> Floats:
        return np.append(by_env(values), pooled(values))

    with np.errstate(invalid="ignore", over="ignore"):  # an infinite loss has no interval
        totals = None if actual is None else means(actual)
        for index, (name, values) in enumerate(losses.items()):
            risks[index] = means(values) - np.append(offsets, by_env.pool(offsets))
            if predicted is not None and totals is not None:
                ratios[index] = ratio_of_totals(means(predicted[name]), totals)
            parts = by_env.parts(values)
            estimate = _Estimate(risks[index, :-1], parts, by_env.spread_of_parts(parts))
            if index == 0:
                baseline = estimate
                continue
            change, difference = values - first, risks[index] - risks[0]
            low, high = difference_interval(difference[:-1], _spread_of_change(by_env, change))
            ends[:, index, :-2] = low[order], high[order]
            ends[0, index, -2] = -_bound_on_worst(by_env, baseline, estimate, -low)
            ends[1, index, -2] = _bound_on_worst(by_env, estimate, baseline, high)
            ends[:, index, -1:] = difference_interval(
                difference[-1:], _spread_of_change(pooled, change)
            )

    worst = risks[:, order].argmax(axis=1)
    lines = np.array([[*order, order[at], len(order)] for at in worst])
    counts = np.ones(len(weight)) if n_rows is None else n_rows
    sizes = np.append(by_env.sums(counts.take(by_env.row)), counts.take(pooled.row).sum())
    return Comparison(
        names=list(losses),
        envs=by_env.labels[order],
        rows=sizes[lines[0]].round().astype(np.int64),
        risks=np.take_along_axis(risks, lines, axis=1),
        low=ends[0],
        high=ends[1],
        total_ratios=np.take_along_axis(ratios, lines, axis=1),
        risk=risk,
        summary=summary,
    )


def _spread_of_change(means: EnvMeans, change: Floats) -> Spread:
    spread = means.spread(change)
    if change.any() and (change == np.sign(change)).all():
        # These are error rates. The models may agree on all of a few rows and yet differ.
        least = _UNSEEN_ERRORS * means.sums(means.share**2)
        spread = spread._replace(error=np.maximum(spread.error, least))
    return spread._replace(size=means.size_for_variance)


def _bound_on_worst(means: EnvMeans, one: _Estimate, other: _Estimate, paired: Floats) -> float:
    """An upper bound on the worst risk of one model less the worst risk of the other.

    Any environment may be truly the worst for ``one``, so this is the largest of a bound for each.
    The other's worst risk is at least its risk in that same environment, which gives the bound
    ``paired``. It is also at least its risk where that looks highest. That environment was picked
    by the data, so its bound has Bonferroni's correction for the number of close rivals.
    """
    top = other.risks.argmax()
    margin = _RIVAL_DISTANCE * np.hypot(other.spread.error, other.spread.error[top])
    n_rivals = int(np.count_nonzero(other.risks + margin >= other.risks[top])) or 1
    spread = _spread_against(means, one, other, int(top))
    crossed = difference_interval(one.risks - other.risks[top], spread, TAIL / n_rivals)[1]
    crossed[top] = paired[top]
    bounds = np.fmin(paired, crossed)
    # An environment of a single row has no bound, which matters only if it looks worst.
    return float(np.nan if np.isnan(bounds[one.risks.argmax()]) else np.nanmax(bounds))


def _spread_against(means: EnvMeans, one: _Estimate, other: _Estimate, top: int) -> Spread:
    """The spread of each risk of one model less the other's risk in the environment ``top``.

    The two are correlated if the environments share rows or clusters.
    """
    env, source = means.env_of_part, means.source_of_part
    unit = float(np.abs([one.parts, other.parts]).max()) or 1.0
    in_top = np.flatnonzero(env == top)
    by_source = np.zeros(source.max() + 1)
    by_source[source[in_top]] = taken = other.parts[in_top] / unit
    own, shared = one.parts / unit, by_source.take(source)
    second = means.sum_parts(own * (own - 2 * shared)) + taken @ taken
    third = means.sum_parts(own * (own * own - 3 * shared * (own - shared))) - taken**2 @ taken
    # Welch's degrees of freedom, from the two variances as if they were independent.
    sizes, top_size = one.spread.size, other.spread.size[top]
    errors, top_error = one.spread.error, other.spread.error[top]
    both = np.hypot(errors, top_error)
    part = (errors / np.where(both > 0, both, 1.0)) ** 2
    size = 1 + 1 / (part**2 / (sizes - 1) + (1 - part) ** 2 / (top_size - 1))
    inflation = part * sizes / (sizes - 1) + (1 - part) * top_size / (top_size - 1)
    second = np.maximum(second, 0)
    cubed = second**1.5
    return Spread(size, unit * np.sqrt(second * inflation), third / np.where(cubed > 0, cubed, 1.0))
