"""Turn X into a matrix of numbers, and keep or check what its columns are."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from maxrm._data.checks.gaps import MIN_ROWS_TO_JUDGE, count_missing, warn_of_gaps
from maxrm._data.checks.text_checks import refusal_of_text
from maxrm._data.encode.columns import Category, Columns
from maxrm._data.encode.few_rows import encode_few_rows
from maxrm._data.encode.levels import Usual, find_levels, look_up
from maxrm._data.read.arrays import (
    MAX_ROWS,
    as_matrix,
    as_shaped,
    as_sparse,
    check_features,
    check_limits,
    densify,
)
from maxrm._data.read.containers import numpy_columns
from maxrm._data.read.containers.numpy_columns import holds_only_numbers
from maxrm._data.read.factors import Factor
from maxrm._data.read.frames import (
    Content,
    Unpack,
    are_numbers,
    is_from_pandas,
    numbers_of,
    open_frame,
    read_column,
)
from maxrm._data.read.names import check_names, find_columns, spell_names
from maxrm._data.read.times import DateColumn, Times
from maxrm._data.read.value_counts import ValueCounts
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

    def is_sparse(self) -> bool:
        return self.is_table and sparse.issparse(self.native)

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
        X, dtypes = self.native, self.is_table and self._frame and self._frame.pandas_dtypes
        # scikit-learn is slow to find these ways.
        if self.is_table and nw.dependencies.is_polars_dataframe(X):
            X = X.to_numpy()
        elif dtypes and all(isinstance(each, np.dtype) and each.kind != "c" for each in dtypes):
            X = X.to_numpy(dtype=np.float64)
        return as_matrix(X, allow_nan=allow_nan, names=self.names)

    def read(self, code_columns: Collection[int]) -> Iterator[tuple[int, str, Content]]:
        """Yield each column's position, its name for messages, and its content."""
        columns, unpack = self._columns()
        for position, column in enumerate(columns):
            name, holds_codes = name_column(self.names, position), position in code_columns
            yield position, name, read_column(column, unpack, name, holds_codes=holds_codes)

    def _columns(self) -> tuple[Iterable[Any], Unpack]:
        if self._frame is not None:
            return self._frame.list_columns(), self._frame.unpack
        array = np.asarray(densify(self.native))
        if np.ma.is_masked(self.native) and array.dtype.kind not in "mM":
            array = np.where(self.native.mask, np.array(None), array)
        return array.T, numpy_columns.unpack


def name_column(names: Any, position: int) -> str:
    """The words that open a message about a column."""
    return f"Column {position if names is None else names[position]!r} of X"


class Features(NamedTuple):
    """The X of ``fit`` as numbers, and what its columns are."""

    X: Any  # Its categories' codes are in no order yet: `order_categories` has to follow.
    columns: Columns
    names: list[Any] | None  # those of a frame


def learn_features(
    X: Any, categorical_features: Any = None, *, allow_nan: bool = True, keep_sparse: bool = False
) -> Features:
    """Read X in ``fit``. With ``keep_sparse``, a sparse X without categories gives a CSC array."""
    table = Table(X)
    labels = spell_names(table.names)
    declared = set()
    if table.is_table:
        declared = find_columns(categorical_features, table.names, table.shape[1])
    categories: dict[int, Category] = {}
    dates: dict[int, DateColumn] = {}
    if not declared and keep_sparse and table.is_sparse():
        matrix = as_sparse(sparse.csc_array, X, allow_nan=allow_nan)
    elif not declared and table.is_plain():
        matrix = table.read_whole(allow_nan=allow_nan)
    else:
        matrix = np.empty(table.shape, order="F")
        for position, name, content in table.read(declared):
            matrix[:, position], found = _learn_column(content, name, position in declared)
            if isinstance(found, Category):
                categories[position] = found
            elif found is not None:
                dates[position] = found
        numeric = matrix
        if not allow_nan:  # The gaps of a category will be given a place.
            numeric = np.where(np.isin(range(table.shape[1]), [*categories]), 0, matrix)
        check_features(numeric, table.names, allow_nan=allow_nan)
    columns = Columns(categories, labels, matrix.shape[0], count_missing(matrix), dates=dates)
    return Features(matrix, columns, table.names)


def _learn_column(
    content: Content, name: str, holds_codes: bool
) -> tuple[Floats, Category | DateColumn | None]:
    if isinstance(content, Times):
        return content.days(content.zone), content.description
    if not isinstance(content, Factor):
        return content, None
    found = find_levels(ValueCounts.of(content), name, holds_codes=holds_codes)
    if found is None:
        return numbers_of(content, name), None
    return content.spread(found[1], np.nan), found[0]


def read_features(estimator: Any, X: Any, *, allow_nan: bool, keep_sparse: bool = False) -> Any:
    """Read X for a fitted estimator. With ``keep_sparse``, a sparse X may give a CSR array."""
    state = vars(estimator)
    if "_columns" not in state:
        check_is_fitted(estimator, "_columns")
    columns: Columns = state["_columns"]
    # The full checks take longer than predicting a row, so a ready array goes round them.
    if (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.dtype == np.float64
        and X.flags.aligned
        and 0 < len(X) <= MAX_ROWS
        and X.shape[1] == state["n_features_in_"]
        and "feature_names_in_" not in state
        and columns.are_numeric
    ):
        check_features(X, columns.labels, allow_nan=allow_nan)
        warn_of_gaps(X, columns, columns.labels)
        return X
    table = Table(X)
    # A frame's wrong names come first: selecting absent columns is how it comes to hold NaN.
    if len(table.shape) == 2:
        check_names(estimator, table.names)
    if table.is_table and table.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has {table.shape[1]} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input."
        )
    if not columns.are_numeric and _is_probe(X):
        table = Table(_with_gaps_for_text(columns, X.shape[1]))
    if keep_sparse and columns.are_numeric and table.is_sparse():
        matrix = as_sparse(sparse.csr_array, X, allow_nan=allow_nan)
    else:
        matrix = encode_table(table, columns, allow_nan=allow_nan)
    warn_of_gaps(matrix, columns, state.get("feature_names_in_", columns.labels))
    return matrix


def _is_probe(X: Any) -> bool:
    """Libraries such as MAPIE test whether a model is fitted by predicting one row of zeros."""
    return type(X) is np.ndarray and X.dtype == np.float64 and X.shape[:-1] == (1,) and not X.any()


def _with_gaps_for_text(columns: Columns, n_features: int) -> Floats:
    """A row of zeros, but for the columns of dates or words, in which a number is refused."""
    texts = [
        at
        for at, each in columns.categories.items()
        if each.holds_text and 0 not in each.code_of_number
    ]
    row = np.zeros((1, n_features))
    row[0, [*texts, *columns.dates]] = np.nan
    return row


def encode_table(table: Table, columns: Columns, *, allow_nan: bool = True) -> Floats:
    """The table as numbers, given what its columns are."""
    # Among so few rows, nothing would be warned of.
    is_tiny = table.is_table and table.shape[0] < MIN_ROWS_TO_JUDGE
    if (
        is_tiny
        and is_from_pandas(table.native, "DataFrame")
        and (few := encode_few_rows(table.native, columns)) is not None
    ):
        check_features(few, table.names, allow_nan=allow_nan)
        return few
    if not table.is_table or (columns.are_numeric and table.is_plain()):
        return table.read_whole(allow_nan=allow_nan)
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
        elif are_numbers(content.values):
            matrix[:, position] = numbers_of(content, name)
        elif columns.was_empty(position):
            matrix[:, position] = np.nan
        else:
            raise refusal_of_text(ValueCounts.of(content), name)
    check_features(matrix, table.names, allow_nan=allow_nan)
    return matrix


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
