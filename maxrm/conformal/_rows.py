"""The checked arguments of ``fit`` and ``calibrate``. X is left for the estimator to read."""

from collections.abc import Callable, Iterator, Sized
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.environments import read_environments
from maxrm._data.read.arrays import as_weight, check_limits
from maxrm._data.read.features import Table
from maxrm._data.read.labels import encode_labels, label_list
from maxrm.conformal._calibration import Sample, one_environment


@dataclass(frozen=True, eq=False)
class GivenRows:
    """Rows with their targets, environments, weights and clusters."""

    X: Any  # as it was given
    y: NDArray[Any]  # numbers, or the labels of classes
    sample: Sample
    metadata: dict[str, Any]  # those of env, sample_weight and cluster that were given

    @property
    def labels(self) -> NDArray[Any] | None:
        """Those of the environments, or None if the rows came without."""
        return self.sample.environments.labels if "env" in self.metadata else None


def read_rows(
    read_targets: Callable[[Any, int], NDArray[Any]],
    X: Any,
    y: Any,
    env: Any,
    sample_weight: Any,
    cluster: Any,
    *,
    overlap: bool,
) -> GivenRows:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    n_rows = _count_rows(X)
    check_limits(n_rows, 1)
    targets, weight = read_targets(y, n_rows), as_weight(sample_weight, n_rows)
    metadata: dict[str, Any] = {} if sample_weight is None else {"sample_weight": weight}
    envs = one_environment(n_rows)
    if env is not None:
        metadata["env"] = list(env) if isinstance(env, Iterator) else env
        envs = read_environments(metadata["env"], n_rows, overlap=overlap)
        warn_of_suspect_labels(label_list(envs.labels), "env")
    if cluster is not None:
        metadata["cluster"], names = encode_labels(cluster, "cluster", n_rows)
        if names.dtype.kind in "OSU":
            warn_of_suspect_labels(label_list(names), "cluster")
    check_aligned(X=X, y=y, env=env, sample_weight=sample_weight, cluster=cluster)
    return GivenRows(X, targets, Sample(envs, weight, metadata.get("cluster")), metadata)


def _count_rows(X: Any) -> int:
    """X need not be a table: a pipeline may take a list of texts."""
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
