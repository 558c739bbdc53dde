"""The arrays behind a pandas frame."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.passes.level_sums import tally
from maxrm._data.read.containers import arrow_columns, numpy_columns
from maxrm._data.read.factors import (
    MIN_ROWS_FOR_LIBRARY,
    Factor,
    factorize,
    rounded_to,
    without_missing,
)
from maxrm._data.read.times import Times, name_zone
from maxrm._utils.types import Floats


def arrays_of(frame: Any) -> list[Any]:
    """Each column as a NumPy or an extension array, which must not be written to."""
    series = (column for _, column in frame.items())
    return [each.values if isinstance(each.dtype, np.dtype) else each.array for each in series]


def is_plain_number(dtype: Any) -> bool:
    """Whether it is a numeric type of NumPy's, or a sparse one."""
    return (isinstance(dtype, np.dtype) or hasattr(dtype, "fill_value")) and dtype.kind in "biufc"


def unpack(column: Any, name: str, holds_codes: bool) -> Floats | Factor | Times:
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return numpy_columns.unpack(np.asarray(column), name, holds_codes)
    if str(getattr(dtype, "storage", "")).startswith("pyarrow"):
        return arrow_columns.unpack(column.__arrow_array__(), name, holds_codes)
    if dtype.name == "category":
        return _from_categorical(column)
    if getattr(dtype, "tz", None) is not None:
        return Times(column.tz_convert(None).to_numpy(), name_zone(dtype.tz))
    if dtype.kind in "biuf" and not holds_codes:
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return rounded_to(_from_objects(np.asarray(column, object)), dtype.type)


def _from_objects(column: NDArray[Any]) -> Factor:
    if len(column) < MIN_ROWS_FOR_LIBRARY:
        return factorize(column.tolist())
    # With a gap among them pandas compares texts as Python does, and not only up to a null byte.
    codes, values = sys.modules["pandas"].factorize(np.append(column, np.array([None])))
    return without_missing(Factor(values.tolist(), codes[:-1]))


def _from_categorical(column: Any) -> Factor:
    categories, codes = column.dtype.categories, column.codes.astype(np.int64)
    used = np.flatnonzero(tally(codes, len(categories))[0])
    if len(used) < len(categories):
        renumbered = np.full(len(categories) + 1, -1)
        renumbered[used] = np.arange(len(used))
        codes, categories = renumbered.take(codes), categories.take(used)
    order = tuple(column.dtype.categories.tolist()) if column.dtype.ordered else None
    factor = Factor(categories.tolist(), codes, True, order)
    return rounded_to(factor, categories.dtype.type)
