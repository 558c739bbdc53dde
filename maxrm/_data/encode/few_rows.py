"""A short way for a few rows of a pandas frame, which are looked up value by value.

pandas takes longer to hand out a frame's columns, or their types, than a model takes to predict a
row. Anything unusual is left to the general reader.
"""

import math
from typing import Any

import numpy as np

from maxrm._data.encode.columns import Category, Columns
from maxrm._data.read.factors import is_missing
from maxrm._data.read.spelling import as_number
from maxrm._utils.types import Floats

_PLAIN_NUMBERS = frozenset({float, int, bool})


def encode_few_rows(frame: Any, columns: Columns) -> Floats | None:
    """The rows as numbers, or None if some value needs a closer look."""
    if columns.dates:
        return None
    try:
        rows = frame.to_numpy(object).tolist()
    except NotImplementedError:  # pandas cannot convert some of the Arrow types that it holds.
        return None
    for row in rows:
        for position, value in enumerate(row):
            if (category := columns.categories.get(position)) is not None:
                row[position] = _find_code(value, category)
            elif type(value) not in _PLAIN_NUMBERS:
                row[position] = math.nan if _is_gap(value) else None
        if None in row:
            return None
    return np.array(rows, np.float64)


def _find_code(value: Any, category: Category) -> float | None:
    """A float is left alone, since it matters in which precision it came."""
    if type(value) is int:
        return category.code_of.get(value)
    if type(value) is not str or not category.holds_text:
        return category.gap_code if _is_gap(value) else None
    if (code := category.index.find(value)) is not None:
        return code
    return category.gap_code if as_number(value) is None else None


def _is_gap(value: Any) -> bool:
    return not hasattr(value, "__len__") and is_missing(value)
