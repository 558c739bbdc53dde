"""The squared error, and the risks that are built on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from maxrm._losses.objective import env_means
from maxrm._utils.types import Floats


@dataclass(frozen=True)
class SquaredError:
    """The regressors' loss."""

    def row_losses(self, y: Floats, prediction: Floats) -> Floats:
        return (y - prediction) ** 2

    def nrw_offsets(
        self, y: Floats, env: NDArray[np.integer], weight: Floats, n_envs: int, zero: float = 0.0
    ) -> Floats:
        """What the negative reward subtracts: each environment's loss if 0 were predicted.

        If y was shifted, ``zero`` is where its 0 went. The square of that, which all environments
        have in common and which would cost the rest its digits, is left out.
        """
        return env_means(y * (y - 2 * zero), env, weight, n_envs)
