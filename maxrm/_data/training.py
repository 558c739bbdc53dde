"""The checked arguments of ``fit``, which every estimator starts from."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.copies import ComparedRows, find_clusters
from maxrm._data.checks.targets import (
    TargetSummary,
    check_targets,
    split_envs_by_class,
    warn_of_missing_env,
)
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.encode.columns import Columns, name_key
from maxrm._data.environments import Environments, read_environments
from maxrm._data.read.arrays import as_vector, as_weight
from maxrm._data.read.classes import encode_classes
from maxrm._data.read.features import learn_features
from maxrm._data.read.labels import encode_labels
from maxrm._utils.caching import cached_property


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Checked training rows. The arrays may be the caller's own, and read-only: never write."""

    X: Any  # float64, aligned and native, in any strides; or a CSC array, if that was asked for
    y: NDArray[np.float64]  # contiguous
    env: NDArray[np.int32]  # each row's index into envs: its cell, if environments overlap
    envs: NDArray[Any]  # the sorted labels
    weight: NDArray[np.float64]  # contiguous
    cluster: NDArray[np.int32] | None = None  # from 0 up; the user's, and sets of copies
    n_classes: int = 0  # if positive, y holds each row's class, from 0 up
    # For each column of X that is cross-fitted: the places of the rows' own levels, as at predict.
    own_places: dict[int, NDArray[np.float64]] = field(default_factory=dict)
    overlapping: Environments | None = None  # None if the cells are the environments
    has_own_clusters: bool = False  # the user passed ``cluster``, which is then not just copies

    @cached_property
    def environments(self) -> Environments:
        """The environments of these rows, whether they overlap or not."""
        if self.overlapping is None:
            return Environments.disjoint(self.env, self.envs)
        return replace(self.overlapping, cell=self.env)

    @property
    def n_clusters(self) -> int:
        """How many things a bootstrap draws among. Without clusters, each row is its own."""
        return len(self.y) if self.cluster is None else int(self.cluster.max()) + 1

    def take(self, rows: NDArray[Any]) -> "TrainingData":
        """Return the given rows (indices or a mask). Only the clusters are numbered anew."""
        cluster = None
        if self.cluster is not None:
            cluster = np.unique(self.cluster[rows], return_inverse=True)[1].astype(np.int32)
        X, y, env, weight = self.X[rows], self.y[rows], self.env[rows], self.weight[rows]
        places = {position: column[rows] for position, column in self.own_places.items()}
        return replace(self, X=X, y=y, env=env, weight=weight, cluster=cluster, own_places=places)


class Expectations(NamedTuple):
    """What an estimator asks of the arguments of its ``fit``."""

    model_name: str  # for messages
    categorical_features: Any = None
    allow_nan: bool = True
    keep_sparse: bool = False
    has_classes: bool = False
    overlap: bool = False
    by_class: bool = False
    needs_env: bool = False  # without ``env``, the model would not be what its parameters ask for


class FitInputs(NamedTuple):
    """The rows to fit, and what a model must remember of how they were read."""

    data: TrainingData
    columns: Columns
    names: list[Any] | None  # of a frame's columns
    classes: NDArray[Any] | None


def read_training_data(
    expected: Expectations, X: Any, y: Any, env: Any, sample_weight: Any, cluster: Any
) -> FitInputs:
    """Check the arguments of ``fit``, and turn them into arrays."""
    if y is None:
        raise ValueError(
            f"{expected.model_name} requires y to be passed, but the target y is None."
        )
    matrix, columns, names = learn_features(
        X,
        expected.categorical_features,
        allow_nan=expected.allow_nan,
        keep_sparse=expected.keep_sparse,
    )
    n_rows, has_env = matrix.shape[0], env is not None
    label, classes = encode_classes(y, n_rows) if expected.has_classes else (None, None)
    targets = as_vector(y, "y", n_rows) if label is None else label.astype(np.float64)
    weight = as_weight(sample_weight, n_rows)
    envs = read_environments(
        env if has_env else np.zeros(n_rows, np.int64), n_rows, overlap=expected.overlap
    )
    clusters = None if cluster is None else _encode_clusters(cluster, n_rows)
    check_aligned(X=X, y=y, env=env, sample_weight=sample_weight, cluster=cluster)

    compared = ComparedRows(matrix, targets, envs.by_grouping()[0], weight, expected.has_classes)
    if expected.by_class and label is not None and classes is not None:
        envs = split_envs_by_class(envs, label, classes, has_env=has_env)
    if expected.needs_env and not has_env:
        warn_of_missing_env(expected.model_name)
    summary = TargetSummary.of(envs.cell, targets, weight, has_classes=expected.has_classes)
    check_targets(summary, envs, is_robust=expected.needs_env)
    data = TrainingData(
        matrix,
        targets,
        envs.cell,
        envs.label_cells(),
        weight,
        find_clusters(compared, clusters),
        0 if classes is None else len(classes),
        overlapping=envs if expected.overlap else None,
        has_own_clusters=cluster is not None,
    )
    return FitInputs(data, columns, names, classes)


def _encode_clusters(cluster: Any, n_rows: int) -> NDArray[np.int32]:
    codes, labels = encode_labels(cluster, "cluster", n_rows)
    if labels.dtype.kind not in "OSU":
        return codes
    names = labels.tolist()
    warn_of_suspect_labels(names, "cluster")
    if not isinstance(names[0], str):
        return codes
    # The folds follow the codes, which therefore must not depend on the spelling that is shown.
    order = sorted(range(len(names)), key=lambda code: name_key(names[code]))
    return np.argsort(order).astype(np.int32).take(codes)
