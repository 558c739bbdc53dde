"""The checked arguments of a fit, which both kinds of estimator start from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as da
import numpy as np
from dask.delayed import Delayed

from maxrm._data.checks.targets import check_targets, split_envs_by_class, warn_of_missing_env
from maxrm._data.encode.columns import Columns
from maxrm._data.environments import Environments
from maxrm._data.read.arrays import as_weight
from maxrm._data.read.classes import check_classes
from maxrm._data.read.names import are_text, find_columns
from maxrm._data.training import Expectations
from maxrm.dask._partitions import as_collection, line_up, on_each
from maxrm.dask._running import Runner
from maxrm.dask.survey.coding import Coding, EnvsByClass
from maxrm.dask.survey.columns import ColumnSurvey
from maxrm.dask.survey.first_pass import Survey, survey


@dataclass(frozen=True, eq=False)
class Dataset:
    """All the training rows, which are read anew for each pass over them."""

    partitions: list[Delayed]  # one for each of the survey's places
    found: Survey
    envs: Environments  # those to fit for. Its rows are the survey's pools.
    coding: Coding
    columns: Columns  # as the model keeps them, once the levels are in order
    names: list[Any] | None
    n_features: int

    @classmethod
    def read(cls, expected: Expectations, runner: Runner, X: Any, y: Any, **others: Any) -> Self:
        """Run the checks of an ordinary fit. ``others`` are ``env`` and the further arguments."""
        X, y = as_collection(X, "X"), as_collection(y, "y")
        if X.ndim != 2:
            raise ValueError("X must be a 2D table of rows and columns, even if it has one column.")
        if np.isscalar(weight := others["sample_weight"]) and not isinstance(weight, str):
            as_weight(weight, 1)
            others["sample_weight"] = None  # equal weights change nothing
        partitions = line_up(X=X, y=y, **others)
        names = None if isinstance(X, da.Array) else list(X.columns)
        are_text(names)  # which refuses a mixture of text and other names
        n_features = X.shape[1] if names is None else len(names)
        declared = find_columns(expected.categorical_features, names, n_features)
        has_env = others["env"] is not None
        overlap = expected.overlap and has_env and others["env"].ndim == 2

        by_column = ColumnSurvey(names, n_features, declared)
        found = survey(partitions, by_column, runner, expected._replace(overlap=overlap))
        columns = by_column.result()
        envs, by_class = _check_survey(expected, found, has_env=has_env)
        partitions = [partitions[place.partition] for place in found.places]
        coding = Coding(
            columns, found.largest_weight, overlap, by_class, others["cluster"] is not None
        )
        return cls(partitions, found, envs, coding, columns, names, n_features)

    @property
    def has_clusters(self) -> bool:
        """Whether some rows must share a fold."""
        return self.coding.reads_clusters or bool(self.coding.tied)

    @property
    def n_classes(self) -> int:
        return 0 if self.found.classes is None else len(self.found.classes)

    @property
    def n_rows(self) -> int:
        """Those that have weight."""
        return sum(place.n_with_weight for place in self.found.places)

    def on_each(self, work: Callable[..., Any], *shared: Any) -> list[Delayed]:
        """``work(place, partition, coding, *shared)`` for each partition that has rows."""
        return on_each(work, self.found.places, self.partitions, self.coding, *shared)

    def describe_to(self, estimator: Any) -> None:
        """Set the fitted attributes that say what the columns and the classes are."""
        estimator._keep_columns(self.columns, self.names, self.n_features)
        estimator._keep_classes(self.found.classes)


def _check_survey(
    expected: Expectations, found: Survey, *, has_env: bool
) -> tuple[Environments, EnvsByClass | None]:
    pools = found.targets.pools
    envs, by_class = replace(found.envs, cell=pools.env.astype(np.int32)), None
    if found.classes is not None:
        check_classes(found.classes, found.n_rows)
        if expected.by_class:
            label, n_classes = pools.label.astype(np.int32), len(found.classes)
            envs = split_envs_by_class(envs, label, found.classes, has_env=has_env)
            by_class = EnvsByClass(n_classes, np.unique(pools.env * n_classes + pools.label))
    if expected.needs_env and not has_env:
        warn_of_missing_env(expected.model_name)
    summary = found.targets._replace(pools=pools._replace(env=envs.cell.astype(np.int64)))
    check_targets(summary, envs, is_robust=expected.needs_env)
    return envs, by_class
