"""The squared error, and the risks that are built on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from maxrm._risk.losses.base import Kernel, Loss
from maxrm._risk.objective import env_means
from maxrm._utils.types import Floats


@dataclass(frozen=True)
class SquaredError(Loss):
    """``(y - prediction) ** 2``. Its link is the identity."""

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        return (y - prediction) ** 2

    def derivatives(self, y: Floats, raw: Floats) -> tuple[Floats, Floats]:
        return 2 * (raw - y), np.full(len(y), 2.0)

    def best_constant(self, y: Floats, weight: Floats) -> Floats:
        return np.asarray(y[0] + np.average(y - y[0], weights=weight))  # exact for a constant y

    def _kernel(self) -> Kernel:
        return Kernel("squared", factor=2, degree=2)

    def nrw_offsets(
        self, y: Floats, env: NDArray[np.integer], weight: Floats, n_envs: int, zero: float = 0.0
    ) -> Floats:
        """What the negative reward subtracts: each environment's loss if 0 were predicted.

        If y was shifted, ``zero`` is where its 0 went. The square of that, which all environments
        have in common and which would cost the rest its digits, is left out.
        """
        return env_means(y * (y - 2 * zero), env, weight, n_envs)
