"""Read one column of any container as numbers, or as its distinct values and a code for each row.

Frames and series of every library are reached through narwhals.
"""

import datetime
import enum
import numbers
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

Column = nw.Series[Any] | NDArray[Any]

TEXT = (str, bytes)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_NUMBERS = (numbers.Real, np.bool_)
# Databases and Parquet files give these in the place of text. They go by how they print.
_NAMES = (uuid.UUID, enum.Enum)
# Below this, a dictionary is done before a frame library has planned its work.
_MIN_ROWS_FOR_LIBRARY = 2000


@dataclass(frozen=True, eq=False)
class Factor:
    """A column as its distinct values, and each row's index into them."""

    values: list[Any]  # each occurs in some row, and none is missing
    codes: NDArray[np.integer[Any]]  # -1 where the row is missing
    is_declared: bool = False  # the container calls it categorical
    is_ordered: bool = False  # ... and gives the values an order, in which they stand

    def spread(self, per_value: Any, missing: Any) -> NDArray[Any]:
        """Give each row the entry of its value, or `missing`."""
        return np.append(per_value, [missing]).take(self.codes)  # the code -1 takes the last

    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each value."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def first(self, is_wanted: Iterable[bool]) -> str:
        """For a message: the first row whose value is one of those marked."""
        row = self.spread(np.fromiter(is_wanted, bool), False).argmax()
        return f"{self.values[self.codes[row]]!r} in row {row}"

    def renamed(self, values: list[Any]) -> "Factor":
        """Swap each value for another. Those that become equal merge, and None is missing."""
        code_of = {None: -1}
        new_codes = [code_of.setdefault(value, len(code_of) - 1) for value in values]
        return replace(self, values=[*code_of][1:], codes=self.spread(new_codes, -1).astype(int))


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """Return X behind narwhals' interface, or None if it is no frame."""
    if isinstance(X, np.ndarray | list):
        return None
    frame = nw.from_native(_as_arrow_whole(X), pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError("X is a lazy frame. Compute it first, as with X.collect() in Polars.")
    return frame if isinstance(frame, nw.DataFrame) else None


def as_numpy(values: Any) -> NDArray[Any]:
    """Like ``np.asarray``, which fills the gaps of an Arrow categorical with one of its levels."""
    if isinstance(values, np.ndarray | list):
        return np.asarray(values)
    wrapped = nw.from_native(_as_arrow_whole(values), allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.DataFrame) and wrapped.shape[1] == 1:
        return as_numpy(next(wrapped.iter_columns()).to_native())[:, None]
    if isinstance(wrapped, nw.Series) and wrapped.dtype == nw.Categorical and wrapped.null_count():
        return np.fromiter(wrapped.to_list(), object)
    return np.asarray(values)


def _as_arrow_whole(values: Any) -> Any:
    """narwhals takes Arrow's tables and chunked arrays, but not the pieces they consist of."""
    arrow = nw.dependencies.get_pyarrow()
    if arrow is not None and isinstance(values, arrow.RecordBatch):
        return arrow.Table.from_batches([values])
    if arrow is not None and isinstance(values, arrow.Array):
        return arrow.chunked_array([values])
    return values


def read_column(column: Column, name: str, *, holds_codes: bool = False) -> Floats | Factor:
    """Return numbers with NaN for gaps, or a factor if the column holds text or `holds_codes`.

    `name` opens the messages, as in "Column 'age' of X".
    """
    if isinstance(column, nw.Series):
        dtype = column.dtype
        if dtype.is_temporal():
            raise _refusal_of_times(name)
        if dtype.is_nested():
            raise ValueError(f"{name} holds lists or records. Give each part a column of its own.")
        if not holds_codes and (dtype.is_numeric() or dtype == nw.Boolean):
            is_wide = dtype.is_integer() and not is_numpy_number(dtype)
            column = (column.cast(nw.Float64) if is_wide else column).to_numpy()
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "mM":
            raise _refusal_of_times(name)
        if not holds_codes and holds_only_numbers(column):
            return column.astype(np.float64, copy=False)
    try:
        factor = _factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{name} holds a value that cannot be read ({error}): "
            "each argument must be a string or a number."
        ) from error
    kinds = set(map(type, factor.values))
    if any(map(_is_time, kinds)):
        raise _refusal_of_times(name)
    has_text = any(issubclass(kind, TEXT + _NAMES) for kind in kinds)
    # Categories may be any objects, such as the intervals of pandas.cut, and go by how they print.
    has_objects = factor.is_declared and not all(hasattr(kind, "__float__") for kind in kinds)
    if holds_codes or has_text or has_objects or not factor.values:
        return factor
    try:
        return factor.spread([float(value) for value in factor.values], np.nan)
    except (TypeError, OverflowError) as error:
        raise type(error)(f"{name} holds a value that cannot be read: {error}.") from error


def is_numpy_number(dtype: Any) -> bool:
    """Whether a narwhals type is one of the numbers that NumPy has too."""
    return dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128))


def holds_only_numbers(array: NDArray[Any]) -> bool:
    """Whether NumPy's own conversion to float64 is right for the array."""
    if array.dtype.kind != "O":
        return array.dtype.kind in "biuf"
    kinds = set(map(type, np.asarray(array).flat)) - {type(None)}
    return all(issubclass(kind, _NUMBERS) and not _is_time(kind) for kind in kinds)


def holds_times(array: NDArray[Any]) -> bool:
    """Whether any of its values is a date, a time of day or a duration."""
    if array.dtype.kind != "O":
        return array.dtype.kind in "mM"
    return any(map(_is_time, set(map(type, np.asarray(array).flat))))


def _is_time(kind: type) -> bool:
    return issubclass(kind, _TIMES) or kind.__name__ in ("Period", "MonthDayNano")


def is_missing(value: Any) -> bool:
    """Whether it is None, NaN, NaT or pandas.NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value.
        return True


def _refusal_of_times(name: str) -> ValueError:
    return ValueError(f"{name} holds dates or times. Convert it to numbers first.")


def _factorize(column: Column) -> Factor:
    if isinstance(column, np.ndarray):
        return _factorize_list(column.tolist())
    is_declared = column.dtype in (nw.Categorical, nw.Enum)
    if is_declared and hasattr(getattr(column.to_native(), "dtype", None), "pyarrow_dtype"):
        # pandas has no access to the categories of an Arrow column that it holds.
        column = nw.from_native(_as_arrow_whole(column.to_arrow()), series_only=True)
    is_long = len(column) >= _MIN_ROWS_FOR_LIBRARY
    if is_long and column.implementation.is_pandas():
        # Its columns of objects may mix types, which narwhals does not provide for.
        codes, values = column.to_native().factorize()
        factor = Factor(values.tolist(), codes)
    elif is_long and (is_declared or column.dtype == nw.String):
        factor = _factorize_series(column)
    else:
        factor = _factorize_list(column.to_list())
    if isinstance(column.dtype, nw.Enum):
        return _in_order(factor, list(column.dtype.categories))
    # Before version 1.32, Polars called the order of first appearance an order.
    if is_declared and not column.implementation.is_polars() and nw.is_ordered_categorical(column):
        return _in_order(factor, column.cat.get_categories().to_list())
    return replace(factor, is_declared=is_declared)


def _factorize_series(column: nw.Series[Any]) -> Factor:
    values = [value for value in column.unique().to_list() if value is not None]
    if not values:
        return Factor([], np.full(len(column), -1))
    try:
        codes = column.replace_strict(values, list(range(len(values))), return_dtype=nw.Int32)
    except NotImplementedError:  # Arrow cannot yet search its string views
        return _factorize_list(column.to_list())
    factor = Factor(values, codes.fill_null(-1).to_numpy())
    return factor if column.dtype == nw.String else _without_missing(factor)


def _factorize_list(rows: list[Any]) -> Factor:
    code_of = {value: code for code, value in enumerate(dict.fromkeys(rows))}
    codes = np.fromiter(map(code_of.__getitem__, rows), np.intp, len(rows))
    return _without_missing(Factor([*code_of], codes))


def _without_missing(factor: Factor) -> Factor:
    if not any(map(is_missing, factor.values)):
        return factor
    return factor.renamed([None if is_missing(value) else value for value in factor.values])


def _in_order(factor: Factor, categories: list[Any]) -> Factor:
    present = set(factor.values)
    values = [value for value in categories if value in present]
    code_of = {value: code for code, value in enumerate(values)}
    codes = factor.spread([code_of[value] for value in factor.values], -1).astype(int)
    return Factor(values, codes, is_declared=True, is_ordered=True)
