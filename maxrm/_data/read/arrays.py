"""Convert numeric arguments to float64 arrays, with errors that name the argument."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

from maxrm._data.passes.finite import are_finite
from maxrm._data.read.containers.numpy_columns import holds_times
from maxrm._data.read.frames import as_numpy, refuse_dask_frames

MAX_ROWS = 2**30
MAX_FEATURES = 2**24
MAX_DENSE_BYTES = 2**32

# What may be wrong with numbers, and the remedy.
_INFINITY = "infinity or a value too large for float64", "Look for a division by zero."
_NAN = "NaN", "Drop those rows or impute the values."


def as_matrix(X: Any, *, allow_nan: bool, names: Any = None) -> NDArray[np.float64]:
    """Return plain numbers as aligned native float64, in any strides, copying only if need be."""
    X = as_shaped(X, "X")
    if len(X.shape) == 2:
        check_limits(*X.shape)
        X = densify(X)
    if not (_are_plain_numbers(X) and X.ndim == 2):
        X = check_array(_unmask(X), dtype=np.float64, ensure_all_finite=False, input_name="X")
    X = np.require(X, np.float64, ["ALIGNED", "ENSUREARRAY"])
    check_features(X, names, allow_nan=allow_nan)
    return X


def as_sparse(layout: type, X: Any, *, allow_nan: bool) -> Any:
    """Return a sparse matrix as a float64 array of that layout, sorted and without duplicates."""
    X = layout(
        check_array(X, accept_sparse=["csr", "csc"], dtype=np.float64, ensure_all_finite=False)
    )
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    check_features(X, None, allow_nan=allow_nan)
    return X


def as_vector(values: Any, name: str, n_rows: int | None = None) -> NDArray[np.float64]:
    """Return one finite number per row, contiguous; a single column is flattened."""
    values = as_shaped(values, name)
    shape = tuple(values.shape)
    if not shape or shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} should be a 1d array, got an array of shape {shape} instead.")
    if n_rows is not None and shape[0] != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {name} has {shape[0]} values, "
            f"but there are {n_rows} rows."
        )
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "kind", "O") not in "biuf" or hasattr(dtype, "pyarrow_dtype"):
        # Asked for floats at once, a library would count the seconds, and a gap as -2**63.
        values = values if np.ma.isMaskedArray(values) else as_numpy(values)
        if holds_times(values):
            raise ValueError(f"{name} must hold real numbers, not dates or times.")
    if not _are_plain_numbers(values):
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


def check_features(X: Any, names: Any, *, allow_nan: bool) -> None:
    """As `check_finite`, for a dense or sparse matrix. The message names the column."""
    is_dense = isinstance(X, np.ndarray)
    values = X if is_dense else X.data
    if values.size and (fault := _find_fault(values, allow_nan=allow_nan)):
        is_bad = np.isnan(values) if fault is _NAN else np.isinf(values)
        position = int(is_bad.any(axis=0).argmax() if is_dense else X.tocoo().col[is_bad].min())
        column = position if names is None else names[position]
        raise ValueError(f"Input X contains {fault[0]}, in column {column!r}. {fault[1]}")


def check_finite(values: NDArray[np.float64], name: str, *, allow_nan: bool) -> None:
    """Refuse infinity, and NaN unless it is allowed."""
    if fault := _find_fault(values, allow_nan=allow_nan):
        raise ValueError(f"Input {name} contains {fault[0]}. {fault[1]}")


def _find_fault(values: NDArray[np.float64], *, allow_nan: bool) -> tuple[str, str] | None:
    """It makes no temporary of the array's size."""
    if are_finite(values):
        return None
    # fmin and fmax skip NaN; minimum and maximum pass it on.
    lowest, highest = (np.fmin, np.fmax) if allow_nan else (np.minimum, np.maximum)
    low, high = lowest.reduce(values, None), highest.reduce(values, None)
    if math.isinf(low) or math.isinf(high):
        return _INFINITY
    return _NAN if not allow_nan and math.isnan(low) else None


def as_shaped(values: Any, name: str) -> Any:
    """Make an array of anything that has no shape; leave frames and sparse matrices alone."""
    refuse_dask_frames(values, name)
    if hasattr(values, "shape"):
        return values
    try:
        array = as_numpy(values)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from error
    # One string turns a whole list into text, its numbers and gaps too.
    return np.asarray(values, dtype=object) if array.dtype.kind in "SU" else array


def _are_plain_numbers(values: Any) -> bool:
    """Whether scikit-learn's checks, which are slow beside a small fit, have nothing to find."""
    return type(values) is np.ndarray and values.dtype.kind in "biuf" and values.size > 0


def _unmask(values: Any) -> Any:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values))
    return values


def check_limits(n_rows: int, n_features: int) -> None:
    """Refuse an X that has more rows or features than the engine can index."""
    if n_rows > MAX_ROWS:
        raise ValueError(f"X has {n_rows} rows, more than the limit of {MAX_ROWS}.")
    if n_features > MAX_FEATURES:
        raise ValueError(f"X has {n_features} features, more than the limit of {MAX_FEATURES}.")


def densify(X: Any) -> Any:
    """Make a sparse matrix or frame dense, if it is not too large; return any other as it is."""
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
