from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

EXCHANGE_RATE: float

class Value(NamedTuple):
    value: float
    by_cell: Floats

class Objective:
    @property
    def n_cells(self) -> int: ...
    def __call__(self, sums: Floats) -> Value: ...

class PooledLoss(Objective):
    def __init__(self, n_cells: int, unit: float) -> None: ...

class WorstRisk(Objective):
    def __init__(
        self,
        env_of_cell: NDArray[np.intp],
        weight: Floats,
        offset: Floats,
        trust: Floats,
        noise: Floats,
        means: Floats,
        rho: float | None,
    ) -> None: ...
    def with_noise_at(self, sums: Floats) -> Self: ...
    def mixture(self, sums: Floats) -> Floats: ...
