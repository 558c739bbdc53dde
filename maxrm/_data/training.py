"""The checked arguments of ``fit``, which every estimator starts from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.checks.traps import warn_of_outliers
from maxrm._data.environments import Environments, read_environments
from maxrm._data.read.arrays import as_vector, as_weight
from maxrm._data.read.features import learn_features
from maxrm._data.read.labels import encode_labels, label_list, name_envs
from maxrm._utils.caching import cached_property
from maxrm._utils.warn import warn
from maxrm.exceptions import MissingEnvWarning, SmallEnvironmentWarning

MIN_ENV_ROWS = 5


@dataclass(frozen=True, eq=False)
class TrainingData:
    """Checked training rows. The arrays may be the caller's own, and read-only: never write."""

    X: Any  # float64, aligned and native, in any strides; or a CSC array, if that was asked for
    y: NDArray[np.float64]  # contiguous
    env: NDArray[np.int32]  # each row's index into envs: its cell, if environments overlap
    envs: NDArray[Any]  # the sorted labels
    weight: NDArray[np.float64]  # contiguous
    cluster: NDArray[np.int32] | None = None  # each row's, from 0 up and without gaps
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


def read_numbers(y: Any, n_rows: int) -> tuple[NDArray[np.float64], int]:
    """A regressor's targets, and their number of classes: none."""
    return as_vector(y, "y", n_rows), 0


def check_training_data(
    estimator: Any,
    X: Any,
    y: Any,
    env: Any,
    sample_weight: Any,
    cluster: Any = None,
    *,
    allow_nan: bool,
    is_robust: bool,
    encode_targets: Callable[[Any, int], tuple[NDArray[np.float64], int]] = read_numbers,
) -> TrainingData:
    """Check the arguments of ``fit``, and record in the estimator what the columns are."""
    name = type(estimator).__name__
    if y is None:
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    matrix = learn_features(estimator, X, allow_nan=allow_nan)
    n_rows = matrix.shape[0]
    targets, n_classes = encode_targets(y, n_rows)
    weight = as_weight(sample_weight, n_rows)
    overlap = bool(getattr(estimator, "overlap", False))
    envs = read_environments(
        np.zeros(n_rows, np.int64) if env is None else env, n_rows, overlap=overlap
    )
    labels = envs.labels
    clusters = None if cluster is None else _encode_clusters(cluster, n_rows)

    check_aligned(X=X, y=y, env=env, sample_weight=sample_weight, cluster=cluster)
    if env is None and is_robust:
        warn(
            f"{name} was fitted without env, so all rows form one environment and the result is "
            "a plain, pooled model. Pass the labels as fit(X, y, env=...).",
            MissingEnvWarning,
        )
    if len(labels) > 1:
        warn_of_suspect_labels(label_list(labels), "env")
        warn_of_small_envs(envs, weight)
        if is_robust and not n_classes:
            for codes in envs.by_grouping():
                warn_of_outliers(targets, codes, labels, weight)
    return TrainingData(
        matrix,
        targets,
        envs.cell,
        envs.label_cells(),
        weight,
        clusters,
        n_classes,
        overlapping=envs if overlap else None,
        has_own_clusters=cluster is not None,
    )


def warn_of_small_envs(envs: Environments, weight: NDArray[np.float64]) -> None:
    labels, sizes = envs.labels, envs.sum_rows(weight > 0).astype(np.intp)
    if len(labels) > 1 and sizes.min() < MIN_ENV_ROWS:
        warn(_describe_small_envs(labels, sizes), SmallEnvironmentWarning)


def warn_of_lone_clusters(data: TrainingData) -> None:
    """Warn of environments whose rows are all in the bag, or all out of it."""
    if data.cluster is None:
        return
    rows = data.weight > 0
    span = int(data.cluster.max()) + 1
    envs = data.environments
    pairs = np.unique(envs.by_grouping()[:, rows].astype(np.int64) * span + data.cluster[rows])
    n_clusters = np.bincount(pairs // span, minlength=len(envs.labels))
    has_enough_rows = envs.sum_rows(rows) >= MIN_ENV_ROWS
    if (is_lone := (n_clusters == 1) & has_enough_rows).any():
        warn(
            f"These environments consist of one cluster each: {name_envs(envs.labels[is_lone])}. "
            "Such an environment is judged only by trees that saw none of it, so choices made out "
            "of bag cannot help it. Make the clusters smaller than the environments.",
            SmallEnvironmentWarning,
        )


def _encode_clusters(cluster: Any, n_rows: int) -> NDArray[np.int32]:
    codes, labels = encode_labels(cluster, "cluster", n_rows)
    if labels.dtype.kind in "OSU":
        warn_of_suspect_labels(label_list(labels), "cluster")
    return codes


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
