"""Take a table of any library apart, and read each column as numbers or as a factor."""

import enum
import sys
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from maxrm._data.read.containers import arrow_columns, narwhals_columns, pandas_columns
from maxrm._data.read.factors import Factor
from maxrm._data.read.times import Times, is_time, times_of_objects
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Floats

Content = Floats | Factor | Times
Unpack = Callable[[Any, str, bool], Content]

TEXT = (str, bytes)
# Databases and Parquet files give these in the place of text. They go by how they print.
_NAMES = (uuid.UUID, enum.Enum)


@dataclass(frozen=True, eq=False)
class Frame:
    """A table with named columns, each of which is for `unpack` to read."""

    native: Any
    names: list[Any]
    n_rows: int
    list_columns: Callable[[], list[Any]]  # not called unless needed, since pandas is slow at it
    unpack: Unpack

    @cached_property
    def pandas_dtypes(self) -> list[Any] | None:
        return self.native.dtypes.tolist() if self.unpack is pandas_columns.unpack else None

    def holds_plain_numbers(self) -> bool:
        """Whether all columns are numbers that its library can turn into one array."""
        if self.pandas_dtypes is not None:
            return all(map(pandas_columns.is_plain_number, self.pandas_dtypes))
        if self.unpack is arrow_columns.unpack:
            return all(str(kind) in arrow_columns.NUMBERS for kind in self.native.schema.types)
        dtypes = {column.dtype for column in self.list_columns()}
        return all(map(narwhals_columns.is_numpy_number, dtypes))


def open_frame(X: Any, name: str = "X") -> Frame | None:
    """Return the table's columns, or None if it is no frame."""
    if isinstance(X, np.ndarray | list):
        return None
    X = nw.to_native(X, pass_through=True)
    if is_from_pandas(X, "DataFrame"):
        list_columns = partial(pandas_columns.arrays_of, X)
        frame = Frame(X, X.columns.tolist(), len(X), list_columns, pandas_columns.unpack)
    elif (table := _as_arrow_table(X)) is not None:
        frame = Frame(
            table, table.column_names, len(table), lambda: table.columns, arrow_columns.unpack
        )
    elif (other := as_frame(X, name)) is not None:
        frame = Frame(
            other.to_native(),
            other.columns,
            len(other),
            lambda: [*other.iter_columns()],
            narwhals_columns.unpack,
        )
    else:
        return None
    if len(set(frame.names)) < len(frame.names):
        repeated = [each for each, count in Counter(frame.names).items() if count > 1]
        raise ValueError(f"Expected unique column names, but {name} repeats {repeated}.")
    return frame


def is_from_pandas(values: Any, kind: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, getattr(pandas, kind))


def _as_arrow_table(values: Any) -> Any:
    arrow = sys.modules.get("pyarrow")
    if arrow is not None and isinstance(values, arrow.RecordBatch):
        return arrow.Table.from_batches([values])
    return values if arrow is not None and isinstance(values, arrow.Table) else None


def as_frame(X: Any, name: str = "X") -> nw.DataFrame[Any] | None:
    """Return X behind narwhals' interface, or None if it is no frame."""
    if isinstance(X, np.ndarray | list):
        return None
    refuse_dask_frames(X, name)
    table = _as_arrow_table(X)
    frame = nw.from_native(X if table is None else table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise ValueError(
            f"{name} is a lazy frame. Compute it first, as with {name}.collect() in Polars."
        )
    return frame if isinstance(frame, nw.DataFrame) else None


def is_dask_frame(values: Any) -> bool:
    """Whether it is a frame or a series of Dask's. Its arrays are not."""
    return type(values).__module__.startswith(("dask.dataframe", "dask_expr"))


def refuse_dask_frames(values: Any, name: str) -> None:
    if is_dask_frame(values):
        raise ValueError(
            f"{name} is a lazy frame or series of Dask's. If it fits in memory, pass "
            f"{name}.compute(). If not, use maxrm.dask.fit, maxrm.dask.predict or "
            "maxrm.dask.sample."
        )


def split_columns(values: Any, name: str) -> list[Any] | None:
    """The columns of a frame, or the fields of a column of records, each for `as_numpy`."""
    values = nw.to_native(values, pass_through=True)
    if is_dask_frame(values):
        values = values.compute()
    if is_from_pandas(values, "DataFrame"):
        return [column for _, column in values.items()]
    if (chunked := arrow_columns.as_chunked(values)) is not None:
        return chunked.flatten() if str(chunked.type).startswith("struct") else None
    if nw.dependencies.is_polars_series(values) and values.dtype.base_type().__name__ == "Struct":
        values = values.alias("records").struct.unnest()
    frame = open_frame(values, name)
    if frame is None:
        return None
    return [
        each.to_native() if isinstance(each, nw.Series) else each for each in frame.list_columns()
    ]


def as_numpy(values: Any) -> NDArray[Any]:
    """Like ``np.asarray``, but right for every type of a column, and of a frame of one column."""
    if isinstance(values, np.ndarray | list) or is_dask_frame(values):
        return np.asarray(values)
    values = nw.to_native(values, pass_through=True)
    if (chunked := arrow_columns.as_chunked(values)) is not None:
        return arrow_columns.as_array(chunked)
    if nw.dependencies.is_polars_series(values):
        return narwhals_columns.as_array(nw.from_native(values, series_only=True))
    if is_from_pandas(values, "Series") and values.dtype.name == "category" and values.hasnans:
        return np.asarray(values, object)
    shape: Any = getattr(values, "shape", ())
    if len(shape) == 2 and shape[1] == 1 and (columns := split_columns(values, "the argument")):
        return as_numpy(columns[0])[:, None]
    return np.asarray(values)


def read_column(column: Any, unpack: Unpack, name: str, *, holds_codes: bool) -> Content:
    """Return numbers with NaN for gaps, times, or a factor for text, categoricals and codes.

    `name` opens the messages, as in "Column 'age' of X".
    """
    try:
        factor = unpack(column, name, holds_codes)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{name} holds a value that cannot be read ({error}): "
            "each argument must be a string or a number."
        ) from error
    kinds = set(map(type, factor.values)) if isinstance(factor, Factor) else set()
    if isinstance(factor, Factor) and kinds <= {str}:
        return factor
    if isinstance(factor, Factor) and any(map(is_time, kinds)):
        factor = times_of_objects(factor, name)
    if not isinstance(factor, Factor):
        return factor.as_factor() if holds_codes and isinstance(factor, Times) else factor
    if holds_codes or factor.is_declared or any(issubclass(kind, TEXT + _NAMES) for kind in kinds):
        return factor
    return numbers_of(factor, name)


def are_numbers(values: list[Any]) -> bool:
    """Categories may be any objects, such as the bins of ``pandas.cut``. Those go by their text."""
    kinds = set(map(type, values))
    return all(hasattr(kind, "__float__") and not issubclass(kind, TEXT + _NAMES) for kind in kinds)


def numbers_of(factor: Factor, name: str) -> Floats:
    try:
        return factor.spread([float(value) for value in factor.values], np.nan)
    except (TypeError, OverflowError) as error:
        raise type(error)(f"{name} holds a value that cannot be read: {error}.") from error
