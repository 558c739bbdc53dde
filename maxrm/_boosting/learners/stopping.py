"""When chains stop, and how many of their rounds are kept."""

import math

from maxrm._boosting.plan import Plan

_LEAST_GAIN = 1e-4  # as a part of the loss


class Stopping:
    """Early stopping on an out-of-fold loss."""

    def __init__(self, plan: Plan, most_rounds: int, least_size: float) -> None:
        self._plan, self._most_rounds, self._least_size = plan, most_rounds, least_size
        self._best, self._best_round = math.inf, 0

    def rounds_left(self, n_rounds: int, loss: float, size: float) -> int:
        """Note the loss after that many rounds. ``size`` is the yardstick of its gains."""
        if loss < self._best - _LEAST_GAIN * size - self._least_size:
            self._best, self._best_round = loss, n_rounds
        if not size > self._least_size:
            return 0
        last = max(self._best_round + self._plan.patience, self.rounds_to_keep)
        return max(min(last, self._most_rounds) - n_rounds, 0)

    @property
    def rounds_to_keep(self) -> int:
        return math.ceil(self._plan.overshoot * self._best_round)
