"""The first pass: check every row, and find the environments, classes and levels."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed

from maxrm._data.checks.targets import TargetSummary
from maxrm._data.environments import Environments
from maxrm._data.read.arrays import as_vector
from maxrm._data.training import Expectations
from maxrm._utils.warn import collect_warnings
from maxrm.dask._partitions import (
    Partition,
    check_totals,
    count_rows,
    naming_partition,
    on_each,
    read_weights,
    repeat_warnings,
)
from maxrm.dask._running import Runner
from maxrm.dask.survey.columns import ColumnSurvey, Contents, read_contents
from maxrm.dask.survey.labels import (
    Labels,
    Numbering,
    encode_some_classes,
    merge_envs,
    merge_labels,
    read_classes,
    read_envs,
)


class Place(NamedTuple):
    """Where a partition stands among all."""

    partition: int  # its index
    first_row: int
    n_rows: int
    n_with_weight: int
    envs: Numbering
    classes: Numbering | None


class Survey(NamedTuple):
    """What is known of all rows."""

    n_rows: int
    places: list[Place]  # of the partitions that have rows
    envs: Environments  # without rows
    classes: Labels | None
    targets: TargetSummary
    largest_weight: float


class _Findings(NamedTuple):
    """What is known of one partition. Its codes and row numbers are its own."""

    n_rows: int
    n_with_weight: int
    contents: Contents
    envs: Labels
    classes: Labels | None
    targets: TargetSummary
    largest_weight: float
    warnings: list[Any]


def survey(
    partitions: list[Delayed],
    columns: ColumnSurvey,
    runner: Runner,
    expected: Expectations,
) -> Survey:
    """Go through the partitions, and add their columns to ``columns``."""
    tasks = on_each(_inspect, range(len(partitions)), partitions, columns.declared, expected)
    found, starts, n_rows = [], [], 0
    for index, each in enumerate(runner.run(tasks, "Checking the rows")):
        if each is not None:
            columns.add(each.contents, index)
            found.append(each._replace(contents=None))
            starts.append((index, n_rows))
            n_rows += each.n_rows
    check_totals(n_rows, [each.targets.pools.weight for each in found])
    repeat_warnings(each.warnings for each in found)

    envs, env_codes = merge_envs([each.envs for each in found], overlap=expected.overlap)
    classes: Labels | None = None
    class_codes: Sequence[Numbering | None] = [None] * len(found)
    if expected.has_classes:
        classes, class_codes = merge_labels([each.classes for each in found], encode_some_classes)
    places = [
        Place(*start, each.n_rows, each.n_with_weight, of_envs, of_classes)
        for start, each, of_envs, of_classes in zip(
            starts, found, env_codes, class_codes, strict=True
        )
    ]
    blocks = [_among_all(each.targets, at) for each, at in zip(found, places, strict=True)]
    largest_weight = max(each.largest_weight for each in found)
    return Survey(n_rows, places, envs, classes, TargetSummary.merge(blocks), largest_weight)


def _inspect(
    index: int, partition: Partition, declared: Collection[int], expected: Expectations
) -> _Findings | None:
    with naming_partition(index), collect_warnings() as warnings:
        n_rows = count_rows(partition)
        if not n_rows:
            return None
        contents = read_contents(partition["X"], declared)
        if expected.has_classes:
            label, classes = read_classes(partition["y"])
            y = label.astype(np.float64)
        else:
            y, classes = as_vector(partition["y"], "y"), None
        weight = read_weights(partition, n_rows)
        env, envs = read_envs(partition, n_rows, overlap=expected.overlap)
    targets = TargetSummary.of(env, y, weight, has_classes=expected.has_classes)
    return _Findings(
        n_rows,
        int(np.count_nonzero(weight)),
        contents,
        envs,
        classes,
        targets,
        weight.max(),
        warnings,
    )


def _among_all(targets: TargetSummary, place: Place) -> TargetSummary:
    pools = targets.pools
    label = pools.label if place.classes is None else place.classes.codes[pools.label]
    pools = pools._replace(
        env=place.envs.codes[pools.env].astype(np.int64),
        label=label.astype(np.int64),
        first_row=pools.first_row + place.first_row,
    )
    return targets._replace(pools=pools)
