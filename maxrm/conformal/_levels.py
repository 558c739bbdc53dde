"""The columns whose levels a model can memorise, such as a patient's id.

A row that is held out at random shares its level with rows that were trained on. A new patient's
row does not, so its error is larger, and it needs a threshold of its own.
"""

from typing import NamedTuple

import numpy as np

from maxrm._data.encode.columns import Columns
from maxrm._data.splits import Indices
from maxrm._utils.types import Codes, Floats

# A column matters if y varies between its levels by this part of the model's squared error.
_LEAST_EFFECT = 0.1
# With this many levels a column may identify things, and the model is fitted again without some.
_MANY_LEVELS = 12
_MOST_REFITTED = 2
# With this many, text is checked whatever its means, since its levels may differ in their slopes.
_ALWAYS_CHECKED = 50
# A column of numbers is an identifier only if y jumps between neighbouring values: by this part of
# all its variation between values, and by this many standard errors.
_LEAST_ROUGHNESS, _LEAST_PROOF = 0.6, 4.0
# Fractions, as a patient's height is, must also jump by this part of the variance within a value.
_LEAST_JUMP_OF_FRACTIONS = 0.3
_LEAST_ROWS_PER_LEVEL, _LEAST_ROWS_PER_NUMBER = 1.9, 3.9
_SAMPLE_SIZE = 20_000
# A gap is encoded as a new level is, and so gets its threshold. Frequent gaps should not.
_MOST_GAPS = 0.2


class LevelColumn(NamedTuple):
    """A column that matters, with its rows grouped by level."""

    position: int
    known: Floats  # its distinct values, rising
    level: Codes  # by row; each row without a known level is a group of its own
    effect: float  # the variance of y between the levels
    has_many_levels: bool


def find_level_columns(
    features: Floats, columns: Columns, targets: Floats, squared_error: float, cluster: Codes | None
) -> tuple[list[LevelColumn], list[LevelColumn]]:
    """The identifiers that matter most, and the other categories that matter.

    ``targets`` has a column for a number, or one for each of a few classes.
    """
    found = []
    for position, values in enumerate(features.T):
        is_text = position in columns.categories
        if is_text or _may_identify(values):
            column = _examine(position, values, targets, squared_error, is_text=is_text)
            if column is not None and not _is_held_out_whole(column, cluster):
                found.append(column)
    identifiers: list[LevelColumn] = []
    others = []
    for column in sorted(found, key=lambda each: -each.effect):
        is_wanted = column.has_many_levels and len(identifiers) < _MOST_REFITTED
        if is_wanted and not any(_are_alike(column.level, each.level) for each in identifiers):
            identifiers.append(column)
        elif column.position in columns.categories and _has_few_gaps(columns, column.position):
            others.append(column)
    return identifiers, others


def without_level_effects(prediction: Floats, level: Codes) -> Floats:
    """About what a model would predict if it did not know the rows' levels."""
    table = prediction.reshape(len(level), -1)
    shifts = _means_by_level(table - table.mean(axis=0), level)
    return np.asarray(prediction - shifts[level].reshape(prediction.shape))


def _has_few_gaps(columns: Columns, position: int) -> bool:
    return columns.n_missing.get(position, 0) <= _MOST_GAPS * columns.n_rows


def _may_identify(values: Floats) -> bool:
    """A quick test, on a sample, that the numbers take many values and that these recur."""
    if len(values) > _SAMPLE_SIZE:
        sample = values[np.random.default_rng(0).choice(len(values), _SAMPLE_SIZE, replace=False)]
    else:
        sample = values
    n_distinct = len(np.unique(sample[~np.isnan(sample)]))
    repeats_of_pairs = len(sample) ** 2 / (2 * len(values))  # if each value occurred twice
    return n_distinct >= _MANY_LEVELS and len(sample) - n_distinct > repeats_of_pairs / 2


def _examine(
    position: int, values: Floats, targets: Floats, squared_error: float, *, is_text: bool
) -> LevelColumn | None:
    is_known = values == np.floor(values) if is_text else ~np.isnan(values)
    known, codes, sizes = np.unique(values[is_known], return_inverse=True, return_counts=True)
    least_rows = _LEAST_ROWS_PER_LEVEL if is_text else _LEAST_ROWS_PER_NUMBER
    if len(known) < 2 or len(codes) < least_rows * len(known):
        return None
    means = _means_by_level(targets[is_known], codes)
    within = np.sum((targets[is_known] - means[codes]) ** 2) / (len(codes) - len(known))
    scatter = sizes @ np.sum((means - np.average(means, axis=0, weights=sizes)) ** 2, axis=1)
    effect = (scatter - (len(known) - 1) * within) / len(codes)
    n_effective = len(codes) ** 2 / np.sum(sizes**2.0)
    if not is_text:
        least = _LEAST_ROUGHNESS * effect
        if (known != np.floor(known)).any():
            least = max(least, _LEAST_JUMP_OF_FRACTIONS * within)
        if n_effective < _MANY_LEVELS or _roughness(means, sizes, within) <= max(least, 0):
            return None
    if effect <= _LEAST_EFFECT * squared_error and not (is_text and n_effective >= _ALWAYS_CHECKED):
        return None
    level = len(known) - 1 + np.cumsum(~is_known, dtype=np.int32)
    level[is_known] = codes
    return LevelColumn(position, known, level, float(effect), n_effective >= _MANY_LEVELS)


def _roughness(means: Floats, sizes: Indices, within: float) -> float:
    """The variance of y between neighbouring values, or 0 if their jumps may well be chance."""
    # Scaled by this, a squared jump that is chance has the variance of a single row as its mean.
    n_rows = 1 / (1 / sizes[1:] + 1 / sizes[:-1])
    excess = np.sum(n_rows * np.sum(np.diff(means, axis=0) ** 2, axis=1) - within)
    is_proven = excess > _LEAST_PROOF * within * np.sqrt(3 * len(sizes))
    return float(excess / (2 * n_rows.sum())) if is_proven else 0.0


def _means_by_level(table: Floats, level: Codes | Indices) -> Floats:
    sums = np.column_stack([np.bincount(level, column) for column in table.T])
    return np.asarray(sums / np.maximum(np.bincount(level), 1)[:, None])


def _is_held_out_whole(column: LevelColumn, cluster: Codes | None) -> bool:
    """Whether most levels lie within one cluster, so that the errors are those of new levels."""
    return cluster is not None and _count_pairs(column.level, cluster) < 1.2 * _count(column.level)


def _are_alike(first: Codes, second: Codes) -> bool:
    """Whether two columns divide the rows in about the same way, as an id and a name do."""
    return _count_pairs(first, second) < 1.2 * min(_count(first), _count(second))


def _count(codes: Codes) -> int:
    return int(codes.max()) + 1


def _count_pairs(first: Codes, second: Codes) -> int:
    pairs = np.sort(first.astype(np.int64) * _count(second) + second)
    return int(np.count_nonzero(np.diff(pairs))) + 1
