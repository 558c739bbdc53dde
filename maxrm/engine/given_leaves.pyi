from threading import Event

import numpy as np
from numpy.typing import NDArray

from .records import GrownTree, Targets, TreeConfig

def fit_given_leaves(
    data: Targets,
    config: TreeConfig,
    first_row: NDArray[np.int64],
    scatter: NDArray[np.float64],
    stop: Event | None = None,
) -> GrownTree: ...
