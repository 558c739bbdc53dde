"""The input checks that every estimator's ``fit`` and ``predict`` share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted, validate_data

from maxrm._inputs.arrays import (
    MAX_ROWS,
    as_matrix,
    as_vector,
    as_weight,
    check_finite,
)
from maxrm._inputs.labels import encode_envs, name_envs
from maxrm._utils.warn import warn
from maxrm.exceptions import MissingEnvWarning, SmallEnvironmentWarning

MIN_ENV_ROWS = 5


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Checked training rows. The arrays may be the caller's own, and read-only: never write."""

    X: NDArray[np.float64]  # aligned and native, in any strides
    y: NDArray[np.float64]  # contiguous
    env: NDArray[np.int32]  # each row's index into envs
    envs: NDArray[Any]  # the sorted labels
    weight: NDArray[np.float64]  # contiguous
    cluster: NDArray[np.int32] | None = None  # each row's, from 0 up and without gaps
    n_classes: int = 0  # if positive, y holds each row's class, from 0 up

    @property
    def n_units(self) -> int:
        """How many things a bootstrap draws among: clusters, or else rows."""
        return len(self.y) if self.cluster is None else int(self.cluster.max()) + 1

    def take(self, rows: NDArray[Any]) -> "TrainingData":
        """Return the given rows (indices or a mask). Only the clusters are numbered anew."""
        cluster = None
        if self.cluster is not None:
            cluster = np.unique(self.cluster[rows], return_inverse=True)[1].astype(np.int32)
        X, y, env, weight = self.X[rows], self.y[rows], self.env[rows], self.weight[rows]
        return replace(self, X=X, y=y, env=env, weight=weight, cluster=cluster)


def read_numbers(y: Any, n_rows: int) -> tuple[NDArray[np.float64], int]:
    """A regressor's targets, and their number of classes: none."""
    return as_vector(y, "y", n_rows), 0


def check_training_data(
    estimator: Any,
    X: Any,
    y: Any,
    env: Any,
    sample_weight: Any,
    *,
    allow_nan: bool,
    warn_without_env: bool,
    encode_targets: Callable[[Any, int], tuple[NDArray[np.float64], int]] = read_numbers,
) -> TrainingData:
    """Check the arguments of ``fit``, and record the features' number and names."""
    name = type(estimator).__name__
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    matrix = as_matrix(X, allow_nan=allow_nan)
    n_rows = len(matrix)
    y, n_classes = encode_targets(y, n_rows)
    weight = as_weight(sample_weight, n_rows)
    if env is None:
        codes, labels = np.zeros(n_rows, np.int32), np.zeros(1, np.int64)
    else:
        codes, labels = encode_envs(env, n_rows)
    validate_data(estimator, X, skip_check_array=True, reset=True)

    if env is None and warn_without_env:
        warn(
            f"{name} was fitted without env, so all rows form one environment and the result is "
            "a plain, pooled model. Pass the labels as fit(X, y, env=...).",
            MissingEnvWarning,
        )
    sizes = np.bincount(codes[weight > 0], minlength=len(labels))
    if len(labels) > 1 and sizes.min() < MIN_ENV_ROWS:
        warn(_describe_small_envs(labels, sizes), SmallEnvironmentWarning)
    return TrainingData(matrix, y, codes, labels, weight, n_classes=n_classes)


def check_predict_data(estimator: Any, X: Any, *, allow_nan: bool) -> NDArray[np.float64]:
    """Check that the estimator is fitted and that X has the features it was fitted on."""
    state = vars(estimator)
    # scikit-learn's checks take longer than predicting a row, so a ready array goes round them.
    if (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.dtype == np.float64
        and X.flags.aligned
        and 0 < len(X) <= MAX_ROWS
        and X.shape[1] == state.get("n_features_in_")
        and "feature_names_in_" not in state
    ):
        check_finite(X, "X", allow_nan=allow_nan)
        return X
    check_is_fitted(estimator)
    # A frame's wrong names come first: selecting absent columns is how it comes to hold NaN.
    is_frame = hasattr(X, "columns")
    if is_frame:
        validate_data(estimator, X, skip_check_array=True, reset=False)
    matrix = as_matrix(X, allow_nan=allow_nan)
    if not is_frame:
        validate_data(estimator, matrix, skip_check_array=True, reset=False)
    return matrix


def _describe_small_envs(labels: NDArray[Any], sizes: NDArray[np.intp]) -> str:
    small, weightless = labels[(sizes > 0) & (sizes < MIN_ENV_ROWS)], labels[sizes == 0]
    sentences = []
    if len(small):
        sentences.append(
            f"These environments have fewer than {MIN_ENV_ROWS} rows of positive weight, so "
            f"their noise may decide the maximum risk: {name_envs(small)}. Consider merging them."
        )
    if len(weightless):
        sentences.append(
            f"These environments have only zero weights and take no part: {name_envs(weightless)}."
        )
    return " ".join(sentences)
