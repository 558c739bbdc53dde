"""``strategy="oob"``: one mixture for all trees, chosen on the forest's out-of-bag risks.

docs/strategies.md describes the method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from maxrm._forest.evaluation.risk_scorer import Score
from maxrm._risk.noisy_maximum import margins
from maxrm._risk.objective import DAMPING
from maxrm._utils.types import Floats

# The number of updates in a full search, which starts at the pooled mixture.
N_UPDATES = 25
_STEP_GROWTH = 1.2

# When the trees are grown again, the rows' weights move this share of the way to the mixture.
_REGROWTH = 0.8

# No multiplier falls below this over the number of environments, so each can still recover in time.
_LEAST_MULTIPLIER = 1e-3


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """The state of a search that moves weight toward the environments of high risk.

    Where the leaves cannot help an environment no mixture beats the first, but ``mixture``, the
    last one, still shows who needs better splits.
    """

    share: Floats  # each environment's part of the weight
    rho: float
    multiplier: Floats  # the mixture's part that follows the worst risks
    mixture: Floats
    can_move: bool

    @classmethod
    def pooled(cls, share: Floats, rho: float) -> Self:
        """The start of a search, at which every row counts the same."""
        return cls(share, rho, share, share, rho > 0 and bool(np.count_nonzero(share) > 1))

    def run(
        self, score_of: Callable[[Floats], Score], n_updates: int
    ) -> tuple[Floats, Score, Self]:
        """Update the mixture. Return the best one met, its score, and the search's last state."""
        search, score = self, score_of(self.mixture)
        best, step, last = (self.mixture, score), 1.0, np.zeros_like(self.share)
        for _ in range(n_updates if self.can_move else 0):
            if score.size == 0:
                break
            excess = search._excess(score)
            if last.any():
                step *= _STEP_GROWTH if np.sum(search.multiplier * excess * last) > 0 else 0.5
            search = search._moved(step * excess)
            last, score = excess, score_of(search.mixture)
            if score.is_expected_to_beat(best[1]):
                best = search.mixture, score
        return *best, search

    def _excess(self, score: Score) -> Floats:
        """How much more weight each environment calls for than it has, as a relative risk."""
        pull = score.risks - margins(self.multiplier, score.noise)
        level = np.average(pull, weights=self.multiplier * score.present)
        return np.where(score.present, (pull - level) / score.size, 0.0)

    def _moved(self, step: Floats) -> Self:
        share, rho = self.share, DAMPING * self.rho
        least = _LEAST_MULTIPLIER / np.count_nonzero(share)
        multiplier = self.multiplier * np.exp(np.clip(step, -1, 1))
        multiplier = np.maximum(multiplier / multiplier.sum(), least)
        multiplier = multiplier * (share > 0) / multiplier[share > 0].sum()
        return replace(self, multiplier=multiplier, mixture=rho * multiplier + (1 - rho) * share)


def split_weights(mixture: Floats, share: Floats, scale: Floats) -> Floats:
    """Factors of the rows' weights that take the splits toward the mixture."""
    target = mixture * scale / np.sum(mixture * scale)
    target = _REGROWTH * target + (1 - _REGROWTH) * share
    return np.divide(target, share, out=np.ones_like(share), where=share > 0)
