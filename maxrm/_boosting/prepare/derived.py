"""Choosing the features that are derived from text columns and from dates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._boosting.model.features import CYCLES, Cycle, Features, LevelNumbers, column_of
from maxrm._data.encode.columns import Columns, name_key
from maxrm._data.training import TrainingData

# One feature numbers as many levels as a byte can tell apart. A column with more levels than fill
# this many features gets just one, in which neighbouring levels share a bin.
LEVELS_PER_FEATURE, _MOST_FEATURES = 255, 8
# A cycle must have at least so many places in the data, and recur so many times.
_LEAST_PLACES, _LEAST_TURNS = 3, 2


def choose_features(data: TrainingData, columns: Columns, signs: NDArray[np.int8]) -> Features:
    """All but the axes. A monotone column gets no further features."""
    levels = [
        numbers
        for column in sorted(data.own_places)
        for numbers in _number_levels(column, columns.categories[column].levels)
    ]
    cycles = [
        cycle
        for column, date in sorted(columns.dates.items())
        if date.kind == "date" and not signs[column]
        for cycle in _find_cycles(column, column_of(data.X, column))
    ]
    return Features(data.X.shape[1], tuple(levels), tuple(cycles))


def _number_levels(column: int, levels: list[Any]) -> list[LevelNumbers]:
    """Cross-fitting blurs which level a row has, so these features say it."""
    rank = np.empty(len(levels))
    rank[sorted(range(len(levels)), key=lambda at: name_key(levels[at]))] = range(len(levels))
    if len(levels) > LEVELS_PER_FEATURE * _MOST_FEATURES:
        return [LevelNumbers(column, rank)]
    part = rank // LEVELS_PER_FEATURE
    return [LevelNumbers(column, np.where(part == each, rank, np.nan)) for each in np.unique(part)]


def _find_cycles(column: int, days: Any) -> list[Cycle]:
    days = np.unique(days[~np.isnan(days)])
    if len(days) < _LEAST_PLACES * _LEAST_TURNS:
        return []
    spacing, span = np.median(np.diff(days)), days[-1] - days[0]
    return [
        Cycle(column, period, start)
        for period, start in CYCLES.values()
        if spacing * _LEAST_PLACES <= period and period * (_LEAST_TURNS - 0.05) <= span
    ]
