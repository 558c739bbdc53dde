"""Columns of NumPy arrays, and the tests of what an array of objects holds."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.factors import (
    MIN_ROWS_FOR_LIBRARY,
    Factor,
    factorize,
    rounded_to,
    without_missing,
)
from maxrm._data.read.times import Times, is_time
from maxrm._utils.types import Floats

_NUMBERS = (numbers.Real, np.bool_)


def unpack(column: NDArray[Any], name: str, holds_codes: bool) -> Floats | Factor | Times:
    if column.dtype.kind in "mM":
        return Times(column)
    if not holds_codes and holds_only_numbers(column):
        return column.astype(np.float64, copy=False)
    if column.dtype.kind in "biuf" and len(column) >= MIN_ROWS_FOR_LIBRARY:
        values, codes = np.unique(column, return_inverse=True)
        factor = without_missing(Factor(values.tolist(), codes))
    else:
        factor = factorize(column.tolist())
    return rounded_to(factor, column.dtype.type)


def holds_only_numbers(array: NDArray[Any]) -> bool:
    """Whether NumPy's own conversion to float64 is right for the array."""
    if array.dtype.kind != "O":
        return array.dtype.kind in "biuf"
    kinds = set(map(type, np.asarray(array).flat)) - {type(None)}
    return all(issubclass(kind, _NUMBERS) and not is_time(kind) for kind in kinds)


def holds_times(array: NDArray[Any]) -> bool:
    """Whether any of its values is a date, a time of day or a duration."""
    if array.dtype.kind != "O":
        return array.dtype.kind in "mM"
    return any(map(is_time, set(map(type, np.asarray(array).flat))))
