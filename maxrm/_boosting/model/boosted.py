"""A fitted boosted model: parts that are added up on the scale of a link."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maxrm._boosting.model.chains import Chains
from maxrm._boosting.model.stages import Stages
from maxrm._forest.model.trees import Trees
from maxrm._risk.losses.classes import LogLoss, raise_to_floor
from maxrm._risk.losses.links import INVERSE_LINKS
from maxrm._utils.types import Floats


class ClassForest(NamedTuple):
    """A forest of class probabilities, as a part of a sum of logits."""

    trees: Trees
    weight: float

    def predict(self, X: Floats, n_jobs: int | None) -> Floats:
        mean = self.trees.predict(X, np.full(len(self.trees), 1 / len(self.trees)), n_jobs)
        return self.weight * logits_of(self.trees, mean)


def logits_of(trees: Trees, mean: Floats) -> Floats:
    """From the mean of a class forest's trees to the link's scale."""
    floor = trees.arrays["floor"]
    return LogLoss(floor).link(raise_to_floor(mean, floor))


@dataclass(frozen=True, eq=False)
class BoostedModel:
    """The inverse link of an intercept plus the parts, any of which may be absent."""

    link: str  # a key of INVERSE_LINKS
    intercept: Floats  # by output: one, or under the softmax one for each class
    importances: Floats  # by feature
    chains: Chains | None = None
    stages: Stages | None = None
    class_forest: ClassForest | None = None

    def predict(self, X: Floats, n_jobs: int | None) -> Floats:
        raw = np.tile(self.intercept, (len(X), 1))
        for part in (self.chains, self.stages, self.class_forest):
            if part is not None:
                raw += part.predict(X, n_jobs).reshape(raw.shape)
        return INVERSE_LINKS[self.link](raw if self.link == "softmax" else raw[:, 0])

    def weighted_trees(self) -> list[tuple[Trees, Floats]]:
        """The forests of the stages, each with its trees' weights."""
        return [] if self.stages is None else self.stages.weighted_trees()
