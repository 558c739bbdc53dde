"""The two ways in which chains grow: on all rows alike, and tilted toward the worst risks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maxrm._boosting.learners.cross_fit import CrossFit, Task, grow_side_by_side
from maxrm._boosting.learners.stopping import Stopping
from maxrm._risk.noisy_maximum import noisy_maximum_and_gradient
from maxrm._risk.objective import DAMPING
from maxrm._risk.scorer import RiskScorer
from maxrm._utils.progress import Progress
from maxrm._utils.types import Codes

# A pooled batch has this many rounds at least, and later this part of those before it.
_LEAST_BATCH, _BATCH_FRACTION = 5, 0.1
# A chain that still gains has little noise to fear, so its step grows by its first size in every
# so many rounds, up to a limit.
_ROUNDS_PER_STEP, _MOST_STEP = 200, 0.4
# If the loss falls by the first factor, some effect may dwarf all others, and a node that did not
# draw its feature has fitted its chance imbalances. The chains then begin again, and try all
# features and cuts while a round takes the second part off the loss. Always trying them all
# would cost accuracy.
_HUGE_FALL, _STEEP_FALL = 50, 0.05

# After every batch of a tilted chain, the multipliers move this part of the way to their target.
_TILTED_BATCH, _PACE = 2, 0.2


@dataclass(frozen=True)
class ChainGrower:
    """What all the chains of a fit share."""

    max_rounds: int
    least_size: float  # as in `Stopping`
    n_threads: int
    progress: Progress

    def grow_pooled(self, all_chains: Sequence[CrossFit]) -> None:
        """Grow each until its pooled loss stops falling. They run together to fill the threads."""
        runs = [_PooledRun(chains, self) for chains in all_chains]
        while runs:
            plans = {run.chains: plan for run in runs if (plan := run.plan())}
            runs = [run for run in runs if run.chains in plans]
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
            rho = DAMPING * scorer.rho
            tilt = np.divide(multiplier, share, out=np.zeros_like(share), where=present)
            weight = folds.weight * (rho * tilt + 1 - rho).take(env)
            plan = chains.plan(min(_TILTED_BATCH, n_left), weight, chains.shape)
            self.progress.advance(grow_side_by_side({chains: plan}, self.n_threads))
        chains.keep(watch.rounds_to_keep, self.n_threads)


class _PooledRun:
    """The schedule of one shape's pooled chains."""

    _watch: Stopping
    _before: tuple[int, float]  # the rounds and the loss, a batch ago

    def __init__(self, chains: CrossFit, grower: ChainGrower) -> None:
        self.chains, self._grower, self._first_loss = chains, grower, chains.pooled_loss()
        self._begin(has_huge_effect=False)

    def plan(self) -> list[Task]:
        """The next batch. At the end there is none, and the chains keep their best rounds."""
        chains, grower = self.chains, self._grower
        if not self._has_huge_effect and chains.pooled_loss() < self._first_loss / _HUGE_FALL:
            chains.keep(0, grower.n_threads)
            self._begin(has_huge_effect=True)
        done, loss = chains.n_rounds, chains.pooled_loss()
        if not (n_left := self._watch.rounds_left(done, loss, loss)):
            chains.keep(self._watch.rounds_to_keep, grower.n_threads)
            return []
        step = min(chains.shape.step * (1 + done / _ROUNDS_PER_STEP), _MOST_STEP)
        shape, (n_before, loss_before) = chains.shape._replace(step=step), self._before
        if self._has_huge_effect and loss < loss_before * (1 - _STEEP_FALL) ** (done - n_before):
            shape = shape._replace(feature_fraction=1.0, most_cuts=0)
        self._before = done, loss
        n_rounds = min(max(_LEAST_BATCH, int(_BATCH_FRACTION * done)), n_left)
        return chains.plan(n_rounds, chains.folds.weight, shape)

    def _begin(self, *, has_huge_effect: bool) -> None:
        self._has_huge_effect, self._before = has_huge_effect, (0, math.inf)
        self._watch = Stopping(self._grower.max_rounds, self._grower.least_size)
