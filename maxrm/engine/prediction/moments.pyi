import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

class LossMoments:
    def __init__(
        self,
        env: NDArray[np.int32],
        weight: Floats,
        n_envs: int,
        group: NDArray[np.int64] | None = None,
    ) -> None: ...
    def means(self, losses: Floats) -> Floats: ...
    def variances(self, losses: Floats, mean: Floats) -> Floats: ...
