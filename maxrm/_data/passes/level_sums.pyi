from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxrm._utils.types import Floats

def tally(
    codes: NDArray[np.int64], n_values: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def sum_targets(
    cell: NDArray[np.int64], target: Floats, weight: Floats, n_cells: int
) -> Floats: ...
def class_moments(table: Any, scale: Floats, say: Floats) -> tuple[Floats, Floats]: ...
