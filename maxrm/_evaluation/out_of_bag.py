"""The out-of-bag objective, by which forests that share their bootstrap draws are compared."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from maxrm._evaluation.held_out import measure_risk_terms
from maxrm._evaluation.noisy_maximum import noisy_maximum
from maxrm._inputs.training import TrainingData
from maxrm._losses.objective import blend, objective
from maxrm._utils.types import Floats
from maxrm._utils.warn import warn
from maxrm.engine.common import Bootstrap
from maxrm.engine.prediction import LossMoments
from maxrm.engine.records import SortedData, TreeConfig
from maxrm.exceptions import FewTreesWarning

# Objectives closer than this, relative to the worst mean loss, differ by rounding error alone.
_TIE = 1e-9

# The part of the rows that may be expected in every tree's bag without a warning.
_MOST_UNSEEN = 0.02


class OutOfBagScore(NamedTuple):
    """What an `OutOfBagScorer` makes of one forest, in multiples of the data's ``y_unit**2``."""

    objective: float  # up to a constant
    expected: float  # the same, with the maximum that the risks' noise leads one to expect
    risks: Floats  # up to the same constant; 0 for an environment without out-of-bag rows
    noise: Floats  # the standard error of each risk
    size: float  # the worst scaled mean loss: a yardstick, as risks may be zero or negative

    def as_expected(self) -> "OutOfBagScore":
        """The score with the expected objective, which a slightly wrong mixture upsets less."""
        return self._replace(objective=self.expected)

    def beats(self, other: "OutOfBagScore") -> bool:
        return self.objective < other.objective - _TIE * other.size

    def is_expected_to_beat(self, other: "OutOfBagScore", by: float = _TIE) -> bool:
        """``by`` is the least gain that counts, as a part of the other's ``size``."""
        return self.expected < other.expected - by * other.size


class OutOfBagScorer:
    """A judge of forests by their rows' out-of-bag losses. Only the ``seen`` rows take part."""

    def __init__(
        self,
        train: TrainingData,
        data: SortedData,
        config: TreeConfig,
        seen: NDArray[np.bool_],
        regret: Floats | None,
    ) -> None:
        self.data, self.seen = data, seen
        self.terms = measure_risk_terms(train, seen, config, regret, data.y_unit)
        self.present = self.terms.share > 0
        self.rho = blend(config.robustness)
        weight = np.where(seen, data.weight, 0.0)
        total = np.bincount(data.env, weight, data.n_envs).take(data.env)
        np.divide(weight, total, out=weight, where=seen)
        # The rows of a cluster in one environment err together, so they count as one for the noise.
        unit = None
        if data.cluster is not None:
            pair = data.cluster.astype(np.int64) * data.n_envs + data.env
            unit = np.unique(pair, return_inverse=True)[1].astype(np.int64)
        self._moments = LossMoments(data.env, weight, data.n_envs, unit)
        # Without their common part, the offsets cost the losses no digits.
        offset = self.terms.scale * self.terms.offset
        self._offset = offset - (offset[self.present].min() if seen.any() else 0)

    def __call__(self, losses: Floats) -> OutOfBagScore:
        """Score the rows' losses, which are in multiples of the data's ``y_unit**2``."""
        n_envs, present, scale = self.data.n_envs, self.present, self.terms.scale
        if not present.any():
            return OutOfBagScore(0.0, 0.0, np.zeros(n_envs), np.zeros(n_envs), 0.0)
        mean = self._moments.means(losses)
        variance = self._moments.variances(losses, mean)
        risks, size = (
            np.where(present, scale * mean - self._offset, 0.0),
            float(np.max(scale * mean)),
        )
        noise = np.maximum(scale * np.sqrt(variance), _TIE * size)
        expected = value = objective(risks, self.terms.share, self.rho)
        if _TIE * size > 0:
            worst = risks[present].max()
            expected += self.rho * noisy_maximum(risks[present] - worst, noise[present])
        return OutOfBagScore(value, expected, risks, noise, size)

    def risks(self, losses: Floats) -> Floats:
        """The risks themselves, in the same units; NaN for an environment without such rows."""
        mean = self._moments.means(losses)
        return np.where(self.present, self.terms.scale * (mean - self.terms.offset), np.nan)


def ever_out_of_bag(seeds: Sequence[int], data: SortedData, n_draws: int) -> NDArray[np.bool_]:
    """Which rows some tree does not draw."""
    seen, bootstrap = np.zeros(len(data.y), bool), Bootstrap(len(data.y), data.cluster)
    for seed in seeds:
        seen |= bootstrap.counts(seed, n_draws) == 0
        if seen.all():
            break
    return seen


def warn_of_few_trees(n_trees: int, n_units: int, n_draws: int, purpose: str) -> None:
    """Warn by the expected part of the rows, so that the warning does not depend on the seed."""
    in_bag = 1 - (1 - 1 / n_units) ** n_draws
    if n_units == 1 or in_bag**n_trees <= _MOST_UNSEEN:
        return
    advice = "Lower max_samples"
    if in_bag < 0.999:
        needed = math.ceil(math.log(_MOST_UNSEEN) / math.log(in_bag))
        advice = f"Raise n_estimators to at least {needed}, and better to ten times that"
    warn(
        f"n_estimators={n_trees} is too few trees for {purpose}: about {in_bag**n_trees:.0%} of "
        f"the rows are never out of bag, and the risks of the others are noisy. {advice}.",
        FewTreesWarning,
    )
