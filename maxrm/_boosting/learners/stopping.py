"""When chains stop, and how many of their rounds are kept."""

import math

from maxrm._boosting.plan import Plan


class Stopping:
    """Early stopping on an out-of-fold loss."""

    def __init__(self, plan: Plan, most_rounds: int, least_size: float) -> None:
        self._plan, self._most_rounds, self._least_size = plan, most_rounds, least_size
        self._best, self._best_round = math.inf, 0
        self._losses: dict[int, float] = {}  # by round

    def rounds_left(self, n_rounds: int, loss: float, size: float) -> int:
        """Note the loss after that many rounds. ``size`` is the yardstick of its gains."""
        self._losses[n_rounds] = loss
        if loss < self._best - self._plan.least_gain * size - self._least_size:
            self._best, self._best_round = loss, n_rounds
        if not size > self._least_size:
            return 0
        last = max(self._best_round + self._plan.patience, self.rounds_to_keep)
        return max(min(last, self._most_rounds) - n_rounds, 0)

    @property
    def least_loss(self) -> float:
        return min(self._losses.values())

    @property
    def rounds_to_keep(self) -> int:
        further = math.ceil((self._plan.overshoot - 1) * self._best_round)
        return self._best_round + min(further, self._plan.most_overshoot)

    def is_outrun_by(self, other: "Stopping") -> bool:
        """Whether these chains are so far behind that doubling their rounds would not catch up."""
        n_rounds = max(self._losses)
        if n_rounds < 2 * self._plan.patience:
            return False
        halfway = self._losses[max(each for each in self._losses if 2 * each <= n_rounds)]
        hoped = 2 * self._losses[n_rounds] - halfway
        return hoped > self._plan.outrun * other._best
