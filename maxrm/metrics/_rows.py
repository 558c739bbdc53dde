"""The checked arguments that all the metrics share."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from maxrm._data.checks.alignment import check_aligned
from maxrm._data.checks.text_checks import warn_of_suspect_labels
from maxrm._data.environments import Environments, read_environments
from maxrm._data.parameters import FLAG, check_kinds
from maxrm._data.read.arrays import as_weight
from maxrm._data.read.labels import encode_labels, label_list
from maxrm._risk.comparison.means import EnvMeans
from maxrm._utils.caching import cached_property
from maxrm._utils.types import Codes, Floats
from maxrm.metrics._classes import TrueClasses
from maxrm.metrics._measure import CLASS_RISKS, Measure
from maxrm.metrics._responses import TrueResponses


@dataclass(frozen=True, eq=False)
class RowGroups:
    """Each row's environments, weight and cluster."""

    environments: Environments
    weight: Floats
    cluster: Codes | None
    given: dict[str, Any]  # the caller's own arguments, for their pandas indexes

    @classmethod
    def read(cls, n_rows: int, env: Any, sample_weight: Any, cluster: Any, overlap: bool) -> Self:
        check_kinds({"overlap": overlap}, {"overlap": [FLAG]})
        given = {"env": env, "sample_weight": sample_weight, "cluster": cluster}
        weight = as_weight(sample_weight, n_rows)
        environments = read_environments(env, n_rows, overlap=overlap)
        warn_of_suspect_labels(label_list(environments.labels), "env")
        codes = None if cluster is None else encode_labels(cluster, "cluster", n_rows)[0]
        return cls(environments, weight, codes, given)

    @cached_property
    def by_env(self) -> EnvMeans:
        return EnvMeans(self.environments, self.weight, self.cluster)

    @cached_property
    def pooled(self) -> EnvMeans:
        return EnvMeans.pooled(self.weight, self.cluster)


class Outcome(NamedTuple):
    """How one model did on each row."""

    losses: Floats  # 0 where a row has no weight
    terms: Floats  # what the risk is the mean of: the losses, less y ** 2 for the negative reward
    predicted: Floats  # what adds up to a total, as `JudgedRows.actual` does


@dataclass(frozen=True, eq=False)
class JudgedRows:
    """The rows by which predictions are judged, and the risk that they are judged by."""

    measure: Measure
    y_true: Any  # as it was given
    truth: TrueResponses | TrueClasses
    groups: RowGroups

    @classmethod
    def read(
        cls,
        y_true: Any,
        measure: Measure,
        *,
        env: Any,
        sample_weight: Any,
        classes: Any,
        overlap: bool,
        cluster: Any = None,
    ) -> Self:
        truth: TrueResponses | TrueClasses
        if measure.is_for_classes:
            truth = TrueClasses(y_true, classes)
        elif classes is None:
            truth = TrueResponses(y_true, measure)
        else:
            raise ValueError(
                f"classes applies only to the risks {CLASS_RISKS}, got risk={measure.risk!r}."
            )
        groups = RowGroups.read(len(truth), env, sample_weight, cluster, overlap)
        return cls(measure, y_true, truth, groups)

    def split_by_class(self) -> Self:
        """With each class of each environment as an environment, labelled by that pair."""
        truth = TrueClasses(self.y_true, None)
        labels = np.fromiter(truth.labels, object)
        environments = self.groups.environments.split_by_class(truth.codes, labels)
        return replace(self, groups=replace(self.groups, environments=environments))

    def with_classes(self, classes: Any) -> Self:
        """For a model whose columns of probabilities belong to these classes, if there are any."""
        if classes is None or not self.measure.is_for_classes:
            return self
        return replace(self, truth=TrueClasses(self.y_true, classes))

    @cached_property
    def offsets(self) -> Floats:
        """By environment that has weight."""
        return self.measure.offsets_of(self.groups.by_env.labels)

    @property
    def actual(self) -> Floats:
        """y itself; of two classes, whether it is the second; of more, NaN."""
        return self.truth.values

    def judge(self, y_pred: Any, name: str) -> Outcome:
        """``name`` is that of the argument, for messages."""
        check_aligned(y_true=self.y_true, **self.groups.given, **{name: y_pred})
        kept = self.groups.weight > 0
        if isinstance(self.truth, TrueClasses):
            losses, predicted = self.truth.judge(str(self.measure.loss), y_pred, name)
            losses = np.where(kept, losses, 0.0)
        else:
            losses, predicted = self.truth.judge(y_pred, name, kept)
        return Outcome(losses, self.terms(losses), predicted)

    def terms(self, losses: Floats) -> Floats:
        if self.measure.risk != "nrw":
            return losses
        return losses - np.where(self.groups.weight > 0, self.actual, 0.0) ** 2

    def risks(self, terms: Floats) -> Floats:
        """By environment that has weight."""
        return self.groups.by_env(terms) - self.offsets
