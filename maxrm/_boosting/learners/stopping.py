"""When chains stop, and how many of their rounds are kept."""

import math

# A chain's loss is best where it starts to fit noise. The model is the mean of several chains, in
# which much of that noise cancels, so it gains from going on for this many times as long.
_OVERSHOOT = 1.6
_PATIENCE = 20  # rounds without a gain
_LEAST_GAIN = 1e-4  # as a part of the loss


class Stopping:
    """A watch on an out-of-fold loss. ``least_size`` is a loss so small that it counts as none."""

    def __init__(self, max_rounds: int, least_size: float) -> None:
        self._max_rounds, self._least_size = max_rounds, least_size
        self._best, self._best_round = math.inf, 0

    def rounds_left(self, n_rounds: int, loss: float, size: float) -> int:
        """Note the loss after that many rounds. ``size`` is the yardstick of its gains."""
        if loss < self._best - _LEAST_GAIN * max(size, self._least_size):
            self._best, self._best_round = loss, n_rounds
        if size <= self._least_size * _LEAST_GAIN:
            return 0
        last = max(self._best_round + _PATIENCE, self.rounds_to_keep)
        return max(min(last, self._max_rounds) - n_rounds, 0)

    @property
    def rounds_to_keep(self) -> int:
        return math.ceil(_OVERSHOOT * self._best_round)
