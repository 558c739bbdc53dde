"""The losses, each with its targets, row losses and offsets, and the objective over their risks."""

from typing import Protocol

from maxrm._utils.types import Floats


class Loss(Protocol):
    """What a wrong prediction costs."""

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        """Each row's loss. ``y`` is as in `TrainingData`, and the prediction is the trees' mean."""
