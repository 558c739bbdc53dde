"""Convert numeric arguments to float64 arrays, with errors that name the argument."""

import datetime
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

MAX_ROWS = 2**30
MAX_FEATURES = 2**24
MAX_DENSE_BYTES = 2**32

_TEXT = (str, bytes)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def as_matrix(X: Any, *, allow_nan: bool) -> NDArray[np.float64]:
    """Return X as aligned native float64, in any strides; such an array is not copied."""
    X = _as_shaped(X, "X")
    if len(X.shape) == 2:
        _refuse_past_limits(*X.shape)
        _refuse_non_numeric_columns(X)
        X = _densify(X)
    X = check_array(_unmask(X), dtype=np.float64, ensure_all_finite=False, input_name="X")
    X = np.require(X, np.float64, ["ALIGNED", "ENSUREARRAY"])
    check_finite(X, "X", allow_nan=allow_nan)
    return X


def as_vector(values: Any, name: str, n_rows: int | None = None) -> NDArray[np.float64]:
    """Return one finite number per row, contiguous; a single column is flattened."""
    values = _as_shaped(values, name)
    shape = tuple(values.shape)
    if not shape or shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} should be a 1d array, got an array of shape {shape} instead.")
    if n_rows is not None and shape[0] != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {shape[0]} values, "
            f"but there are {n_rows} rows."
        )
    if getattr(getattr(values, "dtype", None), "kind", None) in ("m", "M"):
        raise ValueError(f"{name} must hold real numbers, not dates or times.")
    try:
        values = check_array(
            _unmask(values), dtype=np.float64, ensure_2d=False, ensure_all_finite=False
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from error
    if values.ndim == 2:
        values = column_or_1d(values, warn=name == "y")
    values = np.require(values, np.float64, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
    check_finite(values, name, allow_nan=False)
    return values


def as_weight(sample_weight: Any, n_rows: int) -> NDArray[np.float64]:
    """Return one non-negative weight per row, not all zero."""
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = as_vector(sample_weight, "sample_weight", n_rows)
    if weight.min() < 0:
        raise ValueError(
            f"Negative values in sample_weight, the first in row {(weight < 0).argmax()}."
        )
    with np.errstate(over="ignore"):
        total = weight.sum()
    if total == 0:
        raise ValueError("sample_weight must contain at least one non-zero number.")
    if total == np.inf:
        raise ValueError("The sum of sample_weight overflows. Scale the weights down.")
    return weight


def check_finite(values: NDArray[np.float64], name: str, *, allow_nan: bool) -> None:
    """Refuse infinity, and NaN unless it is allowed, without a temporary of the array's size."""
    # fmin and fmax skip NaN; minimum and maximum pass it on.
    lowest, highest = (np.fmin, np.fmax) if allow_nan else (np.minimum, np.maximum)
    low, high = lowest.reduce(values, None), highest.reduce(values, None)
    if math.isinf(low) or math.isinf(high):
        raise ValueError(f"Input {name} contains infinity or a value too large for float64.")
    if not allow_nan and math.isnan(low):
        raise ValueError(f"Input {name} contains NaN. Drop those rows or impute the values.")


def _as_shaped(values: Any, name: str) -> Any:
    """Make an array of anything that has no shape; leave frames and sparse matrices alone."""
    if hasattr(values, "shape"):
        return values
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    # One string turns a whole list into text, which would hide the column at fault.
    return np.asarray(values, dtype=object) if array.dtype.kind in "SU" else array


def _unmask(values: Any) -> Any:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values))
    return values


def _refuse_past_limits(n_rows: int, n_features: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"X has {n_rows} rows, more than the limit of {MAX_ROWS}.")
    if n_features > MAX_FEATURES:
        raise ValueError(f"X has {n_features} features, more than the limit of {MAX_FEATURES}.")


def _densify(X: Any) -> Any:
    is_sparse_frame = hasattr(X, "iloc") and any(hasattr(dtype, "fill_value") for dtype in X.dtypes)
    if not (is_sparse_frame or sparse.issparse(X)):
        return X
    n_bytes = 8 * int(X.shape[0]) * int(X.shape[1])
    if n_bytes > MAX_DENSE_BYTES:
        raise ValueError(
            f"Sparse X of shape {X.shape} is too large to make dense: it would take "
            f"{n_bytes / 2**30:.1f} GiB, and the limit is {MAX_DENSE_BYTES // 2**30} GiB. "
            "Use fewer features, or pass a dense array if memory allows."
        )
    return X.to_numpy(dtype=np.float64, na_value=np.nan) if is_sparse_frame else X.toarray()


def _refuse_non_numeric_columns(X: Any) -> None:
    for name, column in _suspect_columns(X):
        kinds = set(map(type, column)) if column.dtype.kind == "O" else {column.dtype.type}
        if any(issubclass(kind, _TEXT) for kind in kinds):
            raise ValueError(
                f"Column {name!r} of X holds text. Encode it as numbers first, for instance with "
                "sklearn.preprocessing.OrdinalEncoder or OneHotEncoder."
            )
        if any(issubclass(kind, _TIMES) for kind in kinds):
            raise ValueError(
                f"Column {name!r} of X holds dates or times. Convert it to numbers first."
            )


def _suspect_columns(X: Any) -> Iterator[tuple[Any, NDArray[Any]]]:
    """Yield the name and values of each column whose dtype does not prove it numeric."""
    if hasattr(X, "iloc"):  # pandas
        for index, dtype in enumerate(X.dtypes):
            if dtype.kind not in "biuf":
                yield X.columns[index], np.asarray(X.iloc[:, index])
    elif hasattr(X, "get_columns"):  # Polars
        for column in X.get_columns():
            if not column.dtype.is_numeric():
                yield column.name, np.asarray(column)
    elif isinstance(X, np.ndarray) and X.dtype.kind not in "biuf":
        columns = list(enumerate(np.asarray(X).T))
        if X.dtype.kind in "SUT":
            # Every column is text here, so blame first one that does not even spell numbers.
            columns.sort(key=lambda item: _spells_numbers(item[1]))
        yield from columns


def _spells_numbers(column: NDArray[Any]) -> bool:
    try:
        column.astype(np.float64)
    except ValueError:
        return False
    return True
