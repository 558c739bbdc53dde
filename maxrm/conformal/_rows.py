"""The checked arguments of ``fit`` and ``calibrate``. X is left for the estimator to read."""

from collections.abc import Callable, Sized
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.read.arrays import as_weight
from maxrm._data.read.features import Table
from maxrm._data.read.labels import encode_envs, encode_labels, label_list
from maxrm._utils.types import Codes, Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows with their targets, environments, weights and clusters."""

    X: Any  # as it was given
    y: NDArray[Any]  # numbers, or the labels of classes
    env: Codes
    envs: NDArray[Any] | None  # the sorted labels, or None if the rows came without
    weight: Floats
    cluster: Codes | None
    is_weighted: bool  # whether the weights are the user's

    @property
    def n_envs(self) -> int:
        return 1 if self.envs is None else len(self.envs)

    def metadata(self) -> dict[str, NDArray[Any]]:
        """Those of ``env``, ``sample_weight`` and ``cluster`` that were given."""
        arguments = {
            "env": None if self.envs is None else self.envs[self.env],
            "sample_weight": self.weight if self.is_weighted else None,
            "cluster": self.cluster,
        }
        return {name: values for name, values in arguments.items() if values is not None}


def read_rows(
    read_targets: Callable[[Any, int], NDArray[Any]],
    X: Any,
    y: Any,
    env: Any,
    sample_weight: Any = None,
    cluster: Any = None,
) -> Rows:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    n_rows = _count_rows(X)
    targets, weight = read_targets(y, n_rows), as_weight(sample_weight, n_rows)
    codes, labels = np.zeros(n_rows, np.int32), None
    if env is not None:
        codes, labels = encode_envs(env, n_rows)
        warn_of_suspect_labels(label_list(labels), "env")
    clusters = None
    if cluster is not None:
        clusters, names = encode_labels(cluster, "cluster", n_rows)
        if names.dtype.kind in "OSU":
            warn_of_suspect_labels(label_list(names), "cluster")
    check_aligned(X=X, y=y, env=env, sample_weight=sample_weight, cluster=cluster)
    return Rows(X, targets, codes, labels, weight, clusters, sample_weight is not None)


def _count_rows(X: Any) -> int:
    """X need be no table: a pipeline may take a list of texts."""
    if getattr(getattr(X, "dtype", None), "kind", None) == "c":
        raise ValueError("Complex data not supported in X.")
    if isinstance(X, Sized) and not hasattr(X, "shape") and not isinstance(X, dict):
        shape: tuple[Any, ...] = (len(X),)
    else:
        shape = tuple(getattr(X, "shape", ()))
        if not shape or not isinstance(shape[0], Integral):
            shape = Table(X).shape  # which says what is wrong with it
    if not shape or not shape[0]:
        raise ValueError(f"X must have at least one row, got shape {shape}.")
    return int(shape[0])
