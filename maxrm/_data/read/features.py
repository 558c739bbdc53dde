"""Turn X into a matrix of numbers, and keep or check what its columns are."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from maxrm._data.checks.gaps import count_missing, warn_of_gaps
from maxrm._data.checks.text_checks import check_is_text, refusal_of_text
from maxrm._data.encode.columns import Category, Columns, columns_of
from maxrm._data.encode.levels import Usual, as_levels, look_up
from maxrm._data.read.arrays import (
    MAX_ROWS,
    as_matrix,
    as_shaped,
    as_sparse,
    check_finite,
    check_limits,
    densify,
)
from maxrm._data.read.containers import numpy_columns
from maxrm._data.read.containers.numpy_columns import holds_only_numbers
from maxrm._data.read.factors import Factor
from maxrm._data.read.frames import Content, Unpack, is_from_pandas, open_frame, read_column
from maxrm._data.read.names import are_text, check_names, find_columns
from maxrm._data.read.spelling import spell
from maxrm._data.read.times import DateColumn, Times
from maxrm._utils.types import Floats


class Table:
    """X in any container, to be read whole if it is plain numbers and else column by column."""

    def __init__(self, X: Any) -> None:
        self._frame = frame = open_frame(X)
        self.native = as_shaped(X, "X") if frame is None else frame.native
        self.names: list[Any] | None = None if frame is None else frame.names
        self.shape = tuple(self.native.shape) if frame is None else (frame.n_rows, len(frame.names))
        if len(self.shape) < 2 and not sparse.issparse(X) and not holds_only_numbers(np.asarray(X)):
            raise ValueError(
                f"X must be a 2D table of rows and columns, got a {type(X).__name__} of shape "
                f"{self.shape}. Pass a data frame, even for one column, or a list of rows."
            )
        # Numbers in any other shape are for as_matrix to refuse, in scikit-learn's words.
        self.is_table = len(self.shape) == 2 and 0 not in self.shape
        if self.is_table:
            check_limits(*self.shape)
            if self._frame is None and not sparse.issparse(self.native):
                self.native = np.asanyarray(self.native)

    def is_plain(self) -> bool:
        """Whether it can be read whole, having no column that needs a closer look."""
        if not self.is_table:
            return True
        if self._frame is None:
            is_array = isinstance(self.native, np.ndarray) and self.native.dtype.kind != "c"
            return not is_array or holds_only_numbers(self.native)
        return self._frame.holds_plain_numbers()

    def read_whole(self, *, allow_nan: bool) -> Floats:
        """The numbers of a plain table, which are copied only if need be."""
        X = self.native
        # scikit-learn is slow to find these ways.
        if self.is_table and nw.dependencies.is_polars_dataframe(X):
            X = X.to_numpy()
        elif self.is_table and self._frame is not None and is_from_pandas(X, "DataFrame"):
            dtypes = {column.dtype for column in self._frame.columns}
            if all(isinstance(dtype, np.dtype) and dtype.kind != "c" for dtype in dtypes):
                X = X.to_numpy(dtype=np.float64)
        return as_matrix(X, allow_nan=allow_nan)

    def read(self, code_columns: Collection[int]) -> Iterator[tuple[int, str, Content]]:
        """Yield each column's position, its name for messages, and its content."""
        columns, unpack = self._columns()
        for position, column in enumerate(columns):
            name, holds_codes = name_column(self.names, position), position in code_columns
            yield position, name, read_column(column, unpack, name, holds_codes=holds_codes)

    def _columns(self) -> tuple[Iterable[Any], Unpack]:
        if self._frame is not None:
            return self._frame.columns, self._frame.unpack
        array = np.asarray(densify(self.native))
        if np.ma.is_masked(self.native) and array.dtype.kind not in "mM":
            array = np.where(self.native.mask, np.array(None), array)
        return array.T, numpy_columns.unpack


def name_column(names: Any, position: int) -> str:
    """The words that open a message about a column."""
    return f"Column {position if names is None else names[position]!r} of X"


def learn_features(estimator: Any, X: Any, *, allow_nan: bool) -> Any:
    """Read X in ``fit``, and set ``n_features_in_``, ``feature_names_in_`` and ``_columns``.

    The codes of the categories are in no order yet: `ordering.order_categories` has to follow.
    """
    table, categories, dates = Table(X), {}, {}
    wanted = getattr(estimator, "categorical_features", None) if table.is_table else None
    declared = find_columns(wanted, table.names, table.shape[1] if table.is_table else 0)
    if not declared and _stays_sparse(estimator, table):
        matrix = as_sparse(sparse.csc_array, X, allow_nan=allow_nan)
    elif not declared and table.is_plain():
        matrix = table.read_whole(allow_nan=allow_nan)
    else:
        matrix = np.empty(table.shape, order="F")
        for position, name, content in table.read(declared):
            if isinstance(content, Factor):
                if position not in declared and not content.is_ordered:
                    check_is_text(content, name)
                factor = as_levels(content, name)
                categories[position] = Category(factor.values, factor.is_ordered)
                matrix[:, position] = factor.spread(np.arange(len(factor.values)), np.nan)
            elif isinstance(content, Times):
                dates[position], matrix[:, position] = (
                    content.description,
                    content.days(content.zone),
                )
                check_finite(matrix[:, position], "X", allow_nan=allow_nan)
            else:
                check_finite(content, "X", allow_nan=allow_nan)
                matrix[:, position] = content

    labels = None
    if are_text(table.names):
        estimator.feature_names_in_ = np.array(table.names, object)
    elif table.names is not None:
        labels = [*map(spell, table.names)]
    estimator.n_features_in_ = matrix.shape[1]
    estimator._columns = Columns(
        categories, labels, matrix.shape[0], count_missing(matrix), dates=dates
    )
    return matrix


def read_features(estimator: Any, X: Any, *, allow_nan: bool) -> Any:
    """Read X for a fitted estimator, which must have been fitted on the same columns."""
    state, columns = vars(estimator), columns_of(estimator)
    # The full checks take longer than predicting a row, so a ready array goes round them.
    if (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.dtype == np.float64
        and X.flags.aligned
        and 0 < len(X) <= MAX_ROWS
        and X.shape[1] == state.get("n_features_in_")
        and "feature_names_in_" not in state
        and not (columns.categories or columns.dates)
    ):
        check_finite(X, "X", allow_nan=allow_nan)
        warn_of_gaps(X, columns, columns.labels)
        return X
    if "n_features_in_" not in state:
        check_is_fitted(estimator)
    table = Table(X)
    # A frame's wrong names come first: selecting absent columns is how it comes to hold NaN.
    if len(table.shape) == 2:
        check_names(estimator, table.names)
    if table.is_table and table.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {table.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input."
        )
    are_numbers = not (columns.categories or columns.dates)
    if are_numbers and _stays_sparse(estimator, table):
        matrix = as_sparse(sparse.csr_array, X, allow_nan=allow_nan)
    elif not table.is_table or (are_numbers and table.is_plain()):
        matrix = table.read_whole(allow_nan=allow_nan)
    else:
        matrix = _read_by_column(table, columns)
        check_finite(matrix, "X", allow_nan=allow_nan)
    warn_of_gaps(matrix, columns, state.get("feature_names_in_", columns.labels))
    return matrix


def _stays_sparse(estimator: Any, table: Table) -> bool:
    keeps_sparse = getattr(estimator, "_keeps_sparse", False)
    return keeps_sparse and table.is_table and sparse.issparse(table.native)


def _read_days(content: Content, columns: Columns, position: int, name: str) -> Floats | float:
    """Read a column that holds dates or durations now, or did in ``fit``."""
    fitted: DateColumn | None = columns.dates.get(position)
    if isinstance(content, Times):
        if fitted is not None and str(content.description) == str(fitted):
            return content.days(fitted.zone)
        found, is_empty = str(content.description), np.isnat(content.values).all()
    elif isinstance(content, Factor):
        found, is_empty = "text", not content.values
    else:
        found, is_empty = "numbers", np.isnan(content).all()
    if is_empty or columns.was_empty(position):
        return np.nan
    raise ValueError(
        f"{name} held {fitted or 'numbers'} in fit, but now holds {found}. Convert it as for fit: "
        "pandas has to_datetime, to_timedelta and Series.dt.tz_localize for this."
    )


def _read_by_column(table: Table, columns: Columns) -> Floats:
    matrix = np.empty(table.shape, order="F")
    for position, name, content in table.read(columns.categories):
        if isinstance(content, Times) or position in columns.dates:
            matrix[:, position] = _read_days(content, columns, position, name)
        elif not isinstance(content, Factor):
            matrix[:, position] = content
        elif position in columns.categories:
            n_missing, n_novel = columns.n_missing.get(position, 0), columns.n_novel.get(position)
            usual = Usual(columns.n_rows, n_missing, n_novel)
            matrix[:, position] = look_up(content, columns.categories[position], name, usual)
        elif content.values and not columns.was_empty(position):
            raise refusal_of_text(content, name)
        else:
            matrix[:, position] = np.nan
    return matrix
