"""Columns of NumPy arrays, and the tests of what an array of objects holds."""

import datetime
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.containers.special_types import refusal_of_times
from maxrm._data.read.factors import (
    MIN_ROWS_FOR_LIBRARY,
    Factor,
    factorize,
    rounded_to,
    without_missing,
)
from maxrm._utils.types import Floats

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_NUMBERS = (numbers.Real, np.bool_)


def unpack(column: NDArray[Any], name: str, holds_codes: bool) -> Floats | Factor:
    if column.dtype.kind in "mM":
        raise refusal_of_times(name)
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


def is_time(kind: type) -> bool:
    return issubclass(kind, _TIMES) or kind.__name__ in ("Period", "MonthDayNano")
