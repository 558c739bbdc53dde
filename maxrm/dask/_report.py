"""The table of risks by environment, from sums that each partition gives."""

from collections.abc import Mapping
from math import comb
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed
from numpy.typing import ArrayLike, NDArray

from maxrm._data.checks.pools import weighted_means
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.read.labels import encode_envs, label_list
from maxrm._risk.comparison.intervals import Spread, spread_from_sums
from maxrm._risk.comparison.means import EnvMeans
from maxrm._risk.named import Risk
from maxrm._utils.types import Floats
from maxrm._utils.warn import collect_warnings
from maxrm.dask._partitions import (
    Partition,
    check_totals,
    count_rows,
    line_up,
    naming_partition,
    on_each,
    read_weights,
    repeat_warnings,
)
from maxrm.dask._running import Runner
from maxrm.dask.survey.labels import Labels, encode_some_classes, merge_labels, read_classes
from maxrm.metrics._measure import Measure, read_measure
from maxrm.metrics._report import EnvReport, Figures, first_largest, tabulate
from maxrm.metrics._rows import JudgedRows, Outcome


class _Sums(NamedTuple):
    """Figures for each environment of a partition, or for all such pairs.

    A row's *term* is what the risk is the mean of, and its *share* is its part of the weight.
    """

    n_rows: NDArray[np.integer]
    weight: Floats
    mean: Floats  # of the terms
    mean_loss: Floats
    predicted: Floats  # the mean prediction
    actual: Floats  # the mean of y
    worst_row: NDArray[np.integer]
    worst_part: Floats  # that row's share times its loss
    reach: Floats  # the largest distance of a term from the mean
    # The sums of share**k * (distance / reach)**j, with a column for each j up to k = 2 or 3.
    squares: Floats
    cubes: Floats


def env_report(
    y_true: Any,
    y_pred: Any,
    *,
    env: Any,
    risk: Risk | None = None,
    offsets: Mapping[Any, float] | None = None,
    sample_weight: Any = None,
    classes: ArrayLike | None = None,
    overlap: bool = False,
) -> EnvReport:
    """Compute :func:`maxrm.metrics.env_report` on rows that stay in their partitions.

    Parameters
    ----------
    y_true, y_pred, env, sample_weight : Dask frames, series or arrays
        With the same partitions. ``y_pred`` may come from :func:`predict`, and is computed once.
    risk, offsets, classes, overlap
        As in :func:`maxrm.metrics.env_risks`. Without ``classes``, a risk for classes takes one
        more pass over ``y_true``, to find them.

    Returns
    -------
    dict
        The same table. ``worst_row`` counts through all partitions. The intervals take the rows
        for independent: there is no ``cluster``.

    Examples
    --------
    >>> import dask.array as da
    >>> import maxrm.dask
    >>> row = da.arange(200, chunks=50)
    >>> report = maxrm.dask.env_report(row % 2, 0 * row, env=row // 120, sample_weight=1 + row % 2)
    >>> report["rows"], [round(risk, 3) for risk in report["risk"]]
    ([120, 80], [0.667, 0.667])
    """
    measure = read_measure(risk, offsets)
    if env is None:
        raise ValueError("env must hold one label per row, got None.")
    partitions = line_up(y_true=y_true, y_pred=y_pred, env=env, sample_weight=sample_weight)
    with Runner() as runner:
        if measure.is_for_classes and classes is None:
            classes = _find_classes(line_up(y_true=y_true), runner)
        tasks = on_each(_sum_up, range(len(partitions)), partitions, (measure, classes, overlap))
        n_rows, warnings, labels, sums = zip(*runner.run(tasks, "Summing the losses"), strict=True)
    starts = np.cumsum([0, *n_rows])
    by_env, pooled = (
        [
            each[line]._replace(worst_row=start + each[line].worst_row)
            for start, each in zip(starts, sums, strict=False)
            if each is not None
        ]
        for line in (0, 1)
    )
    check_totals(starts[-1], [np.zeros(1), *(each.weight for each in pooled)])
    repeat_warnings(warnings)
    envs, numberings = merge_labels([each for each in labels if each is not None], encode_envs)
    warn_of_suspect_labels(label_list(envs), "env")
    codes = np.concatenate([numbering.codes for numbering in numberings]).astype(np.int64)
    overall = _merge(pooled, np.zeros(len(pooled), np.int64))
    return tabulate(envs, _merge(by_env, codes), overall, measure)


def _find_classes(partitions: list[Delayed], runner: Runner) -> Any:
    tasks = on_each(_classes_in, range(len(partitions)), partitions)
    found = [labels for labels in runner.run(tasks, "Finding the classes") if labels is not None]
    if not found:
        return None
    classes = merge_labels(found, encode_some_classes)[0]
    return [False, True] if classes.dtype == bool else classes


def _classes_in(index: int, partition: Partition) -> Labels | None:
    with naming_partition(index):
        return read_classes(partition["y_true"])[1] if len(partition["y_true"]) else None


def _sum_up(
    index: int, partition: Partition, settings: tuple[Measure, Any, bool]
) -> tuple[int, list[Any], Labels | None, list[_Sums] | None]:
    """The last result has the sums by environment, and those of all rows."""
    measure, classes, overlap = settings
    with naming_partition(index):
        with collect_warnings() as warnings:
            n_rows = count_rows(partition)
        if not n_rows or not (weight := read_weights(partition, n_rows)).any():
            return n_rows, warnings, None, None
        with collect_warnings():  # those of labels wait for the labels of all partitions
            rows = JudgedRows.read(
                partition["y_true"],
                measure,
                env=partition["env"],
                sample_weight=weight,
                classes=classes,
                overlap=overlap,
            )
            outcome = rows.judge(partition["y_pred"], "y_pred")
    by_env, pooled = rows.groups.by_env, rows.groups.pooled
    sums = [_sums(means, outcome, rows.actual) for means in (by_env, pooled)]
    return n_rows, warnings, by_env.labels, sums


def _sums(means: EnvMeans, outcome: Outcome, actual: Floats) -> _Sums:
    env, share, figures = means.env, means.share, Figures.of_rows(means, outcome, actual)
    distance = outcome.terms.take(means.row) - figures.mean.take(env)
    reach = np.zeros(len(means.labels))
    np.maximum.at(reach, env, np.abs(distance))
    distance /= np.where(reach > 0, reach, 1).take(env)
    squares, cubes = (
        np.column_stack([np.bincount(env, share**k * distance**j) for j in range(k + 1)])
        for k in (2, 3)
    )
    mean_loss = means(outcome.losses)
    return _Sums(
        n_rows=figures.n_rows,
        weight=figures.weight,
        mean=figures.mean,
        mean_loss=mean_loss,
        predicted=figures.predicted,
        actual=figures.actual,
        worst_row=figures.worst_row,
        worst_part=figures.worst_row_share * mean_loss,
        reach=reach,
        squares=squares.astype(float),
        cubes=cubes.astype(float),
    )


def _merge(pieces: list[_Sums], env: NDArray[np.int64]) -> Figures:
    """``env`` has the environment of each of the sums, piece after piece."""
    sums = _Sums(*map(np.concatenate, zip(*pieces, strict=True)))
    weight = np.bincount(env, sums.weight).astype(float)
    share = sums.weight / weight.take(env)
    mean = weighted_means(env, share, sums.mean)[1]
    n_rows = np.bincount(env, sums.n_rows).astype(np.int64)
    parts = share * sums.worst_part
    worst = first_largest(parts, env)
    total = np.bincount(env, share * sums.mean_loss)
    return Figures(
        n_rows,
        weight,
        mean,
        _spread(sums, env, share, sums.mean - mean.take(env), n_rows),
        sums.worst_row[worst],
        parts[worst] / np.where(total > 0, total, 1.0),
        weighted_means(env, share, sums.predicted)[1],
        weighted_means(env, share, sums.actual)[1],
    )


def _spread(
    sums: _Sums, env: NDArray[np.int64], share: Floats, shift: Floats, n_rows: NDArray[np.int64]
) -> Spread:
    """Move each partition's sums to its environment's mean, by the binomial theorem."""
    unit = np.zeros(len(n_rows))
    np.maximum.at(unit, env, np.maximum(sums.reach, np.abs(shift)))
    reach, shift = (each / np.where(unit > 0, unit, 1).take(env) for each in (sums.reach, shift))

    def moved(powers: Floats, k: int) -> Floats:
        terms = (comb(k, j) * powers[:, j] * reach**j * shift ** (k - j) for j in range(k + 1))
        return np.bincount(env, share**k * sum(terms)).astype(float)

    squared_shares = np.bincount(env, share**2 * sums.squares[:, 0]).astype(float)
    second, third = np.maximum(moved(sums.squares, 2), 0), moved(sums.cubes, 3)
    return spread_from_sums(n_rows, squared_shares, unit, second, third)
