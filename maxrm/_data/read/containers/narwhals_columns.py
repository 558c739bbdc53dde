"""The series of Polars, and of any other library that narwhals knows."""

from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.containers import numpy_columns, special_types
from maxrm._data.read.factors import (
    MIN_ROWS_FOR_LIBRARY,
    Factor,
    factorize,
    rounded_to,
    without_missing,
)
from maxrm._data.read.times import Times
from maxrm._utils.types import Floats

_NARROW_FLOATS = {"Float32": np.float32, "Float16": np.float16}


def unpack(column: nw.Series[Any], name: str, holds_codes: bool) -> Floats | Factor | Times:
    dtype, extension = column.dtype, _extension_of(column)
    if isinstance(dtype, nw.Datetime | nw.Date | nw.Duration):
        return Times(column.to_numpy(), getattr(dtype, "time_zone", None))
    if dtype.is_nested():
        raise special_types.refusal_of_nesting(name)
    if extension == special_types.PERIOD:
        native = column.to_native()
        ordinals = native.ext.storage().to_numpy()
        return special_types.starts_of_periods(ordinals, native.dtype.ext_metadata())
    if not holds_codes and (dtype.is_numeric() or dtype == nw.Boolean):
        numbers = column.cast(nw.Float64) if _is_wide(dtype) else column
        return numpy_columns.unpack(numbers.to_numpy(), name, False)

    is_declared = isinstance(dtype, nw.Categorical | nw.Enum)
    if len(column) >= MIN_ROWS_FOR_LIBRARY and (is_declared or dtype == nw.String):
        factor = _factorize_long(column)
    else:
        factor = factorize(_as_list(column))
    if isinstance(dtype, nw.Enum):
        return factor.in_order(list(dtype.categories))
    # Before version 1.32, Polars called the order of first appearance an order.
    if is_declared and not column.implementation.is_polars() and nw.is_ordered_categorical(column):
        return factor.in_order(column.cat.get_categories().to_list())
    is_declared |= extension == special_types.INTERVAL  # it was, in pandas
    narrow_float = _NARROW_FLOATS.get(str(column.to_native().dtype))
    return rounded_to(replace(factor, is_declared=is_declared), narrow_float)


def as_array(column: nw.Series[Any]) -> NDArray[Any]:
    """Like ``np.asarray``, but also for the types that NumPy lacks."""
    if _is_wide(column.dtype) or _extension_of(column):
        return np.fromiter(_as_list(column), object)
    return np.asarray(column.to_native())


def is_numpy_number(dtype: Any) -> bool:
    """Whether a narwhals type is one of the numbers that NumPy has too."""
    return dtype.is_float() or (dtype.is_integer() and not _is_wide(dtype))


def _is_wide(dtype: Any) -> bool:
    return isinstance(dtype, nw.Int128 | nw.UInt128)


def _extension_of(column: nw.Series[Any]) -> str | None:
    """The name of its Arrow extension type, which Polars carries along."""
    dtype = getattr(column.to_native(), "dtype", None)
    return dtype.ext_name() if dtype is not None and hasattr(dtype, "ext_name") else None


def _as_list(column: nw.Series[Any]) -> list[Any]:
    if _extension_of(column) == special_types.INTERVAL:
        return special_types.as_intervals(column.to_list(), column.to_native().dtype.ext_metadata())
    return column.to_list()


def _factorize_long(column: nw.Series[Any]) -> Factor:
    column = column.alias("values")  # Polars would take a name such as "^a.*$" for a pattern
    values = [value for value in column.unique().to_list() if value is not None]
    if not values:
        return Factor([], np.full(len(column), -1))
    codes = column.replace_strict(values, list(range(len(values))), return_dtype=nw.Int32)
    return without_missing(Factor(values, codes.fill_null(-1).to_numpy()))
