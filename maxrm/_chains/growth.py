"""The two ways in which chains grow: on all rows alike, and tilted toward the worst risks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maxrm._chains.cross_fit import CrossFit, Task, grow_side_by_side
from maxrm._chains.stopping import Stopping
from maxrm._evaluation.noisy_maximum import noisy_maximum_and_gradient
from maxrm._evaluation.scorer import RiskScorer
from maxrm._utils.progress import Progress
from maxrm._utils.types import Codes
from maxrm.engine.chains import TreeShape

# A pooled batch has this many rounds at least, and later this part of those before it.
_LEAST_BATCH, _BATCH_FRACTION = 5, 0.1
# A chain that still gains has little noise to fear, so its step grows by its first size in every
# so many rounds, up to a limit.
_ROUNDS_PER_STEP, _MOST_STEP = 200, 0.4
# While a round takes this part off the loss, some effect dwarfs all others. A node that did not
# draw its feature would fit that effect's chance imbalances, so nodes draw all features until then.
_STEEP_FALL = 0.05

# After every batch of a tilted chain, the multipliers move this part of the way to their target.
_TILTED_BATCH, _PACE = 2, 0.2
# The worst risks' greatest part of the mixture. The rest keeps every environment's rows in use.
_DAMPING = 0.9


@dataclass(frozen=True)
class ChainGrower:
    """What all the chains of a fit share."""

    max_rounds: int
    least_size: float  # as in `Stopping`
    n_threads: int
    progress: Progress

    def grow_pooled(self, all_chains: Sequence[CrossFit]) -> None:
        """Grow each until its pooled loss stops falling. They run together to fill the threads."""
        watches = {chains: Stopping(self.max_rounds, self.least_size) for chains in all_chains}
        earlier = dict.fromkeys(all_chains, (0, math.inf))  # the rounds and loss a batch ago
        while watches:
            plans: dict[CrossFit, list[Task]] = {}
            for chains, watch in list(watches.items()):
                done, loss = chains.n_rounds, chains.pooled_loss()
                if n_left := watch.rounds_left(done, loss, loss):
                    n_rounds = min(max(_LEAST_BATCH, int(_BATCH_FRACTION * done)), n_left)
                    shape = _shape_after(chains.shape, done, loss, *earlier[chains])
                    plans[chains] = chains.plan(n_rounds, chains.folds.weight, shape)
                    earlier[chains] = done, loss
                else:
                    chains.keep(watches.pop(chains).rounds_to_keep, self.n_threads)
            self.progress.advance(grow_side_by_side(plans, self.n_threads))

    def grow_tilted(self, chains: CrossFit, scorer: RiskScorer, env: Codes) -> None:
        """Grow them until the expected worst risk stops falling."""
        folds, share, present = chains.folds, scorer.share, scorer.present
        watch, multiplier = Stopping(self.max_rounds, self.least_size), share.copy()
        while True:
            score = scorer(folds.loss.raw_losses(folds.y, folds.out_of_fold(chains.scores)))
            if not (n_left := watch.rounds_left(chains.n_rounds, score.expected, score.size)):
                break
            _, target = noisy_maximum_and_gradient(score.risks[present], score.noise[present])
            multiplier[present] += _PACE * (target - multiplier[present])
            rho = _DAMPING * scorer.rho
            tilt = np.divide(multiplier, share, out=np.zeros_like(share), where=present)
            weight = folds.weight * (rho * tilt + 1 - rho).take(env)
            plan = chains.plan(min(_TILTED_BATCH, n_left), weight, chains.shape)
            self.progress.advance(grow_side_by_side({chains: plan}, self.n_threads))
        chains.keep(watch.rounds_to_keep, self.n_threads)


def _shape_after(
    first: TreeShape, n_rounds: int, loss: float, earlier_rounds: int, earlier_loss: float
) -> TreeShape:
    """That of a pooled chain's next batch."""
    shape = first._replace(step=min(first.step * (1 + n_rounds / _ROUNDS_PER_STEP), _MOST_STEP))
    is_steep = loss < earlier_loss * (1 - _STEEP_FALL) ** (n_rounds - earlier_rounds)
    return shape._replace(feature_fraction=1.0) if is_steep else shape
