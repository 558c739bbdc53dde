from threading import Event

import numpy as np
from numpy.typing import NDArray

from .records import GrownTree, SortedData, TreeConfig

def fit_given_leaves(
    data: SortedData,
    config: TreeConfig,
    first_row: NDArray[np.int64],
    scatter: NDArray[np.float64],
    stop: Event | None = None,
) -> GrownTree: ...
