"""The out-of-bag objective, by which forests that share their bootstrap draws are compared."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._held_out import measure_risk_terms
from maxrm._risks import blend, objective
from maxrm._validation import TrainingData
from maxrm.engine.records import Recipe, SortedData
from maxrm.engine.sample import bootstrap_counts
from maxrm.engine.views import Floats

# Objectives closer than this, relative to the worst MSE, differ by rounding error alone.
_TIE = 1e-9

# The part of the rows that may be expected in every tree's bag without a warning.
_MOST_UNSEEN = 0.02


class Verdict(NamedTuple):
    """What a `Judge` makes of one forest, in multiples of the data's ``unit**2``."""

    objective: float  # up to a constant
    risks: Floats  # up to the same constant; 0 for an environment without out-of-bag rows
    size: float  # the worst scaled MSE: a yardstick, as risks may be zero or negative

    def beats(self, other: "Verdict") -> bool:
        return self.objective < other.objective - _TIE * other.size


class Judge:
    """Rows that no tree leaves out of its bag take no part."""

    def __init__(
        self,
        train: TrainingData,
        data: SortedData,
        recipe: Recipe,
        seen: NDArray[np.bool_],
        regret: Floats | None,
    ) -> None:
        self.data, self.seen = data, seen
        self.terms = measure_risk_terms(train, seen, recipe, regret, data.unit)
        self.present = self.terms.share > 0
        self.rho = blend(recipe.robustness)
        self._env, weight = data.env[seen].astype(np.intp), data.weight[seen]
        self._weight = weight / np.bincount(self._env, weight)[self._env]
        # Without their common part, the offsets cost the MSEs no digits.
        offset = self.terms.scale * self.terms.offset
        self._offset = offset - (offset[self.present].min() if seen.any() else 0)

    def __call__(self, error: Floats) -> Verdict:
        """Judge the rows' out-of-bag errors, which are in multiples of the data's ``unit``."""
        if not self.present.any():
            return Verdict(0.0, np.zeros(self.data.n_envs), 0.0)
        loss = self._weight * error[self.seen] ** 2
        mse = self.terms.scale * np.bincount(self._env, loss, self.data.n_envs)
        risks = np.where(self.present, mse - self._offset, 0.0)
        return Verdict(objective(risks, self.terms.share, self.rho), risks, float(mse.max()))


def ever_out_of_bag(seeds: Sequence[int], n_rows: int, n_draws: int) -> NDArray[np.bool_]:
    seen = np.zeros(n_rows, bool)
    for seed in seeds:
        seen |= bootstrap_counts(seed, n_rows, n_draws) == 0
        if seen.all():
            break
    return seen


def warn_of_few_trees(n_trees: int, n_rows: int, n_draws: int, purpose: str) -> None:
    """Warn by the expected part of the rows, so that the warning does not depend on the seed."""
    in_bag = 1 - (1 - 1 / n_rows) ** n_draws
    if n_rows == 1 or in_bag**n_trees <= _MOST_UNSEEN:
        return
    advice = "Lower max_samples"
    if in_bag < 0.999:
        needed = math.ceil(math.log(_MOST_UNSEEN) / math.log(in_bag))
        advice = f"Raise n_estimators to at least {needed}, and better to ten times that"
    warnings.warn(
        f"n_estimators={n_trees} is too few trees for {purpose}: about {in_bag**n_trees:.0%} of "
        f"the rows are never out of bag, and the risks of the others are noisy. {advice}.",
        UserWarning,
        stacklevel=4,
    )
