"""From the rows' losses to the environments' risks, their noise, and the objective over them."""

from typing import NamedTuple

import numpy as np

from maxrm._risk.noisy_maximum import noisy_maximum
from maxrm._risk.objective import objective, rho_of
from maxrm._utils.types import Codes, Floats, Mask
from maxrm.engine.prediction import LossMoments

# Objectives closer than this, relative to the worst mean loss, differ by rounding error alone.
_TIE = 1e-9


class Score(NamedTuple):
    """What a `RiskScorer` makes of one set of losses, in their unit."""

    objective: float  # up to a constant
    expected: float  # the same, with the maximum that the risks' noise leads one to expect
    risks: Floats  # up to the same constant; 0 for an environment that is not present
    noise: Floats  # the standard error of each risk
    present: Mask  # by environment: whether it has rows that count
    size: float  # the worst scaled mean loss: a yardstick, as risks may be zero or negative

    def as_expected(self) -> "Score":
        """The score with the expected objective, which a slightly wrong mixture upsets less."""
        return self._replace(objective=self.expected)

    def beats(self, other: "Score") -> bool:
        return self.objective < other.objective - _TIE * other.size

    def is_expected_to_beat(self, other: "Score", by: float = _TIE) -> bool:
        """``by`` is the least gain that counts, as a part of the other's ``size``."""
        return self.expected < other.expected - by * other.size


class RiskScorer:
    """Scores a model by its losses on rows that it did not see.

    An environment's risk is ``scale * (mean loss - offset)``. Only the ``seen`` rows, by default
    all, take part, and their weights must be positive.
    """

    def __init__(
        self,
        env: Codes,
        weight: Floats,
        n_envs: int,
        robustness: float,
        *,
        cluster: Codes | None = None,
        seen: Mask | None = None,
        offset: Floats | None = None,
        scale: Floats | None = None,
    ) -> None:
        self.seen = np.ones(len(env), bool) if seen is None else seen
        self.offset = np.zeros(n_envs) if offset is None else offset
        self.scale = np.ones(n_envs) if scale is None else scale
        self.rho = rho_of(robustness)
        weight = np.where(self.seen, weight, 0.0)
        total = np.bincount(env, weight, n_envs)
        self.share, self.present = total / (total.sum() or 1.0), total > 0
        np.divide(weight, total.take(env), out=weight, where=self.seen)
        # The rows of a cluster in one environment err together, so they count as one for the noise.
        group = None
        if cluster is not None:
            pair = cluster.astype(np.int64) * n_envs + env
            group = np.unique(pair, return_inverse=True)[1].astype(np.int64)
        self._moments = LossMoments(env, weight, n_envs, group)
        # The offsets' common part is dropped, since a large one would round the losses away.
        shift = self.scale * self.offset
        self._shift = shift - (shift[self.present].min() if self.present.any() else 0)

    def __call__(self, losses: Floats) -> Score:
        present, scale = self.present, self.scale
        if not present.any():
            return Score(0.0, 0.0, np.zeros(len(scale)), np.zeros(len(scale)), present, 0.0)
        mean = self._moments.means(losses)
        variance = self._moments.variances(losses, mean)
        risks = np.where(present, scale * mean - self._shift, 0.0)
        size = float(np.max(scale * mean))
        noise = np.maximum(scale * np.sqrt(variance), _TIE * size)
        expected = value = objective(risks, self.share, self.rho)
        if _TIE * size > 0:
            worst = risks[present].max()
            expected += self.rho * noisy_maximum(risks[present] - worst, noise[present])
        return Score(value, expected, risks, noise, present, size)

    def risks(self, losses: Floats) -> Floats:
        """The risks themselves; NaN for an environment that is not present."""
        mean = self._moments.means(losses)
        return np.where(self.present, self.scale * (mean - self.offset), np.nan)
