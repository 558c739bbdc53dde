"""``strategy="oob"``: one mixture for all trees, chosen on the forest's out-of-bag risks.

docs/strategies.md describes the method.
"""

from copy import copy

import numpy as np

from maxrm._evaluation.noisy_maximum import margins
from maxrm._evaluation.out_of_bag import OutOfBagScore, OutOfBagScorer
from maxrm._steps.mixable import MixableForest
from maxrm._utils.types import Floats

N_UPDATES = 25
_STEP_GROWTH = 1.2

# The worst risks' greatest part of the mixture. The rest keeps every environment's rows in use.
_DAMPING = 0.9

# How far the regrowth takes the splits from the pooled weights to the mixture.
_REGROWTH = 0.8

# Times the number of environments. From lower down, a multiplier could not rise in time.
_LEAST_MULTIPLIER = 1e-3


class MixtureSearch:
    """A walk from the pooled mixture that moves weight to the environments of high risk.

    Where the leaves cannot help an environment no mixture beats the first, but ``mixture``, the
    last one, still shows who needs better splits.
    """

    def __init__(self, scorer: OutOfBagScorer, share: Floats) -> None:
        self._scorer, self._share = scorer, share
        self.mixture = self._multiplier = share
        self.can_move = scorer.rho > 0 and bool(np.count_nonzero(share) > 1)

    def held(self) -> "MixtureSearch":
        """A search that stays where this one is."""
        twin = copy(self)
        twin.can_move = False
        return twin

    def copy(self, scorer: OutOfBagScorer | None = None) -> "MixtureSearch":
        """A search that goes on from here, perhaps under another scorer."""
        twin = copy(self)
        twin._scorer = scorer or self._scorer
        return twin

    def run(
        self, forest: MixableForest, n_updates: int = N_UPDATES
    ) -> tuple[Floats, OutOfBagScore]:
        """Walk on from where the last run ended. Return the best mixture met, and its score."""
        score = self._scorer(forest.losses(forest.mix(self.mixture)))
        best, step, last = (self.mixture, score), 1.0, np.zeros_like(self._share)
        for _ in range(n_updates if self.can_move else 0):
            if score.size == 0:
                break
            excess = self._excess(score)
            if last.any():
                step *= _STEP_GROWTH if np.sum(self._multiplier * excess * last) > 0 else 0.5
            self._move(step * excess)
            last, score = excess, self._scorer(forest.losses(forest.mix(self.mixture)))
            if score.is_expected_to_beat(best[1]):
                best = self.mixture, score
        return best

    def _excess(self, score: OutOfBagScore) -> Floats:
        """How much more weight each environment calls for than it has, as a relative risk."""
        present = self._scorer.present
        pull = score.risks - margins(self._multiplier, score.noise)
        level = np.average(pull, weights=self._multiplier * present)
        return np.where(present, (pull - level) / score.size, 0.0)

    def _move(self, step: Floats) -> None:
        share, rho = self._share, _DAMPING * self._scorer.rho
        least = _LEAST_MULTIPLIER / np.count_nonzero(share)
        multiplier = self._multiplier * np.exp(np.clip(step, -1, 1))
        multiplier = np.maximum(multiplier / multiplier.sum(), least)
        self._multiplier = multiplier * (share > 0) / multiplier[share > 0].sum()
        self.mixture = rho * self._multiplier + (1 - rho) * share


def split_weights(mixture: Floats, share: Floats, scale: Floats) -> Floats:
    """Factors of the rows' weights that take the splits toward the mixture."""
    target = mixture * scale / np.sum(mixture * scale)
    target = _REGROWTH * target + (1 - _REGROWTH) * share
    return np.divide(target, share, out=np.ones_like(share), where=share > 0)
